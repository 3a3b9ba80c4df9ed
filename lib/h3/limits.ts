import type { Rate } from '../quic/index.js';

/** Node's `maxHeaderSize`. It also bounds a HEADERS frame, which is gathered whole before it is decoded. */
export const DEFAULT_MAX_FIELD_SECTION_SIZE = 16_384;

/** Node's `headersTimeout`. */
export const DEFAULT_HEADERS_TIMEOUT = 60_000;

/** The peer's dynamic table, which we hold for as long as the connection lives. */
export const QPACK_TABLE_CAPACITY = 4096;

/**
 * Each blocked stream holds one HEADERS frame, as a stream with an unfinished one does. A server allows none: after a
 * slow handshake, curl with OpenSSL's QUIC never sends its encoder stream, and its requests would wait for it for ever.
 */
export const QPACK_BLOCKED_STREAMS = { client: 100, server: 0 } as const;

/** Frames on the control stream are gathered whole. Real ones have under 100 bytes. */
export const MAX_CONTROL_FRAME_SIZE = 4096;

/** What may wait unsent for our control stream or a QPACK stream, beyond QUIC's own buffer (RFC 9204 §7.3). */
export const MAX_CRITICAL_BACKLOG = 64 * 1024;

/** Stream Cancellations that are held back rather than opening the decoder stream for them. */
export const MAX_HELD_CANCELLATION_BYTES = 1024;

/** PRIORITY_UPDATE frames kept for requests that have not arrived (RFC 9218 §7). The oldest gives way. */
export const MAX_EARLY_PRIORITIES = 128;

/** Browsers use about 16 values of the Priority field, which are parsed once. Longer ones are not kept. */
export const MAX_CACHED_PRIORITIES = 64;
export const MAX_CACHED_PRIORITY_LENGTH = 16;

/** A request that was answered early is drained until it is silent for this long, or for Node's `requestTimeout`. */
export const MAX_DRAIN_SILENCE = 10_000;
export const MAX_UPLOAD_DRAIN_TIME = 300_000;

/**
 * What costs work but carries no message (RFC 9114 §10.5): frames and streams of unknown types, empty DATA frames,
 * control frames and interim responses. Each request and each DATA frame with content earns some back.
 */
export const OVERHEAD_RATE: Rate = { burst: 10_000, perSecond: 1000 };
export const OVERHEAD_PER_REQUEST = 16;

/**
 * Requests that the client cancels or spoils while the application works on them. Each frees its stream at once, so
 * the stream limit alone would not bound that work. Each request that completes earns one back.
 */
export const CANCELLATION_RATE: Rate = { burst: 1000, perSecond: 100 };

/** How long a server that shuts down waits for its GOAWAY to be acknowledged: some probe timeouts, within bounds. */
export const GOAWAY_PROBE_TIMEOUTS = 5;
export const MIN_GOAWAY_WAIT = 250;
export const MAX_GOAWAY_WAIT = 2000;

/** The longest that a server which shuts down waits for a client to read what it has acknowledged. */
export const DEFAULT_LINGER_TIMEOUT = 30_000;

/** The least of that wait for a response that was in flight, unless a browser asked. Node's `keepAliveTimeout`. */
export const IN_FLIGHT_LINGER = 5000;

/** A client is taken to read at least this many bytes a second. So short responses hold up no shutdown. */
export const SLOWEST_READER = 1000;

/** What Chromium keeps of a response outside its QUIC connection, at the least. Firefox keeps more. */
export const BROWSER_BUFFER: number = 512 * 1024;
/** It keeps decoded bytes, which for compressed JSON can be 16 times as many. */
export const BROWSER_BUFFER_ENCODED: number = BROWSER_BUFFER / 16;

/** How often a client that has been sent GOAWAY looks whether its unread responses have arrived whole. */
export const ARRIVAL_CHECK_INTERVAL = 250;

/** How long a server that shuts down waits for a handshake that has begun. Enough for a client's second repeat. */
export const MAX_HANDSHAKE_WAIT = 4000;
