/** An ordered channel keeps a stream for good, and peers allow about 100: the rest are for the other deliveries. */
export const MAX_CHANNELS = 64;

/** The largest layout in a greeting: room for `MAX_CHANNELS` with long names. */
export const MAX_LAYOUT_SIZE = 16_384;

/** So that one channel cannot take all of the session's streams. Past it, messages share a stream. */
export const MAX_STREAMS_PER_CHANNEL = 16;

/** Streams being read at once. Further ones stay with the session, whose flow control then holds the peer. */
export const MAX_INCOMING_STREAMS = 256;

/** Split messages being put together on one channel. The oldest gives way: by then a part of it was lost. */
export const MAX_PARTIAL_MESSAGES = 8;

/** How far an `unreliable` message may be overtaken and still be told from a duplicate. */
export const REORDER_WINDOW = 1024;

/** The keys of a `latest` channel whose newest message is remembered. Past it, they share one mark. */
export const MAX_KEYS = 4096;

/** So that remembered keys take 2 MiB at most. */
export const MAX_KEY_LENGTH = 256;

/** Datagrams that the session should hold for us. Chromium's default of one loses the parts of a split message. */
export const INCOMING_DATAGRAMS = 256;

/** Datagrams that the session may queue. Few, so that a backlog stays here, where priority and `latest` apply. */
export const OUTGOING_DATAGRAMS = 8;

/** How long they may wait there. Chromium's default of about a round trip loses the parts of a split message. */
export const OUTGOING_MAX_AGE = 1000;

/** What a waiting message costs beside its bytes, so that a bound on bytes also bounds many empty messages. */
export const MESSAGE_OVERHEAD = 128;

/** Compressed bytes inflated in one step. Deflate expands about 1,000-fold, so a bomb overshoots by 4 MB at most. */
export const INFLATE_STEP = 4096;
