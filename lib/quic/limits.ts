// Everything that a peer can grow, and the constants that trade memory or time. Options are in options.ts.

/** Every path must carry this much, and a client's Initial must fill it (RFC 9000 §14). */
export const MIN_DATAGRAM_SIZE = 1200;
/** A 1,500-byte Ethernet frame less the IPv6 and UDP headers. */
export const MAX_DATAGRAM_SIZE = 1452;
/** What may be sent to an unproven address, per byte from it (RFC 9000 §8). */
export const AMPLIFICATION_FACTOR = 3;

/** How far CRYPTO data may run ahead of what TLS has taken. Holds a long certificate chain that arrives backwards. */
export const MAX_CRYPTO_BUFFER: number = 64 * 1024;
/** Packets kept until their keys arrive: a first flight that overtook its Initial. */
export const MAX_PACKETS_AWAITING_KEYS = 16;
/** How often a repeated ClientHello makes a server resend its flight ahead of the timer (RFC 9002 §6.2.3). */
export const MAX_EARLY_RETRANSMISSIONS = 3;

/** Ranges of received packet numbers that are remembered. Anything older counts as a duplicate. */
export const MAX_ACK_RANGES = 64;
/** The max_ack_delay that we promise: the default of RFC 9000 §18.2. */
export const MAX_ACK_DELAY = 25;
/** We aim below the promise, as timers fire late. */
export const ACK_DELAY: number = MAX_ACK_DELAY - 5;
/** After this many ACK-only packets one carries a PING, so that old ranges can be dropped (RFC 9000 §13.2.4). */
export const ACK_ONLY_PACKETS_PER_PING = 32;
/** ACK-only packets are outside congestion control, so a peer that never acknowledges could pile them up. */
export const MAX_TRACKED_ACK_ONLY_PACKETS = 128;
/** Lost packets that are remembered in case they were only late. A round with more losses than this is never undone. */
export const MAX_REMEMBERED_LOSSES = 256;
/** Skipped packet numbers that are watched for optimistic ACKs (RFC 9000 §21.4). */
export const MAX_SKIPPED_PACKET_NUMBERS = 8;

/** Node's streams take up to this much before the application reads anything, so less does not show a reader. */
export const READER_BUFFER_SIZE: number = 256 * 1024;
/** With this share of `maxUnreadBytes` in use, windows shrink, so that honest peers stay clear of the limit. */
export const UNREAD_PRESSURE_SHARE: number = 1 / 2;
/** Finding the connections that hold the most takes a sort, so each sort frees a good part of `maxUnreadBytes`. */
export const UNREAD_SHARE_AFTER_SHEDDING: number = 7 / 8;
/** How long the credit for a few closed streams waits for a packet that leaves anyway, before it gets its own. */
export const STREAM_GRANT_DELAY = 25;

/** A STREAM frame of this length fills a packet, so its reader is told only at the end of the turn. */
export const BULK_FRAME_SIZE = 1000;
/** Gaps in one stream. Each costs an entry in a sorted list. */
export const MAX_STREAM_GAPS = 1024;
/** A window allows one more gap for this many bytes: an overflowing queue can drop every other packet. */
export const WINDOW_BYTES_PER_GAP = 2048;
/** Gaps in all streams of a connection together. */
export const MAX_CONNECTION_GAPS = 4096;
/** Unsent bytes that a stream copies before `write` asks the writer to wait. */
export const STREAM_SEND_BUFFER: number = 64 * 1024;
/** Sent stream data kept for retransmission, per connection: a peer could leave one byte unacknowledged for ever. */
export const MAX_RETAINED_SEND_DATA: number = 32 * 1024 * 1024;
/** Unsent datagrams per connection: what an application may write in one turn of the event loop. */
export const MAX_QUEUED_DATAGRAMS = 512;

/** Our active_connection_id_limit, and the most ids that we issue: one for each path. */
export const MAX_CONNECTION_IDS = 4;
/** Our retired ids that still lead to the connection. A late packet would else get a stateless reset, which some obey. */
export const MAX_RETIRED_CONNECTION_IDS = 8;
/** Retirements not yet acknowledged. RFC 9000 §5.1.2 asks for at least twice the limit above. */
export const MAX_RETIRING_CONNECTION_IDS = 32;
/** Packets sent under one connection id before moving to the next, if the peer has issued one. */
export const PACKETS_PER_CONNECTION_ID = 10_000;
/** The active path, the one to fall back to, and two under test. */
export const MAX_PATHS = 4;
/** PATH_RESPONSE frames queued per path. The peer repeats a challenge that gets no answer. */
export const MAX_QUEUED_PATH_RESPONSES = 4;

/** Below the 30 s after which many NATs forget a flow (RFC 9000 §10.1.2). */
export const MAX_KEEP_ALIVE_INTERVAL = 20_000;
/** Keep-alive PINGs that are due within this much of each other go out together. */
export const KEEP_ALIVE_BEAT = 250;
/** The least time that a peer has to show that an ICMP report of its closed port is false. */
export const MIN_UNREACHABLE_WAIT = 500;
/** Caps the three probe timeouts of closing and draining, which a peer can stretch by faking a long RTT. */
export const MAX_DRAIN_TIME = 10_000;
/** Lets CONNECTION_CLOSE at all three encryption levels share one datagram. */
export const MAX_REASON_LENGTH = 300;

/** With `retry: 'auto'`, the share of `maxHandshakes` that unproven addresses may take. */
export const UNPROVEN_HANDSHAKE_SHARE: number = 1 / 4;
/**
 * With `maxHandshakes` in progress, one this old gives its place to a newcomer. Otherwise one client could lock out all
 * others by leaving a hundred handshakes a second to time out.
 */
export const STALLED_HANDSHAKE_AGE = 2000;
/** A Retry token is used at once; this allows for a few retransmissions. */
export const RETRY_TOKEN_LIFETIME = 15_000;
/** Addresses change hands, so a NEW_TOKEN token proves one for a day at most. */
export const NEW_TOKEN_LIFETIME: number = 24 * 60 * 60 * 1000;
/** Used NEW_TOKEN tokens that are remembered, to limit replay (RFC 9000 §8.1.4). */
export const MAX_USED_TOKENS = 16_384;
/**
 * A client pads its 1-RTT packets to this size, so that a server that has lost the connection can answer each with a
 * smaller stateless reset (RFC 9000 §10.3). quic-go answers none of 42 bytes or less.
 */
export const MIN_CLIENT_PACKET_SIZE = 43;
/** Longer tokens from a server would leave an Initial no room for the ClientHello. */
export const MAX_TOKEN_LENGTH = 1024;
/** Stateless resets, Version Negotiation packets and refusals, per second: each answers an unproven address. */
export const MAX_STATELESS_REPLIES_PER_SECOND = 2000;
/** Stateless replies, Retry packets included, that wait for the next poll. */
export const MAX_QUEUED_STATELESS_REPLIES = 1024;
/** Datagrams that `flush` sends at most. It holds up the caller, and the other connections' turns. */
export const DATAGRAMS_PER_FLUSH = 128;
/** A connection with more open streams than this finishes many in each turn, which are better sent together. */
export const MAX_STREAMS_FOR_FLUSH = 32;
/** How many further `flush` calls in one turn send at once. Each costs a packet that could have been shared. */
export const FLUSH_RATE = { burst: 16, perSecond: 1000 } as const;
/** A turn that is less late than this is put down to timers, and the pacer allows for that anyway. */
export const MIN_LAG = 5;
/** The longest turn whose share a sender may send at once. */
export const MAX_LAG = 250;
/** The longest wait for a nearby peer's ACKs, and the part of a turn that such a wait may waste. */
export const MAX_ACK_PATIENCE = 2;
export const ACK_PATIENCE_SHARE: number = 1 / 20;
/** How long a late turn is remembered, and how much of that time such turns take on a loop that counts as busy. */
export const LAG_MEMORY = 1000;
export const BUSY_SHARE: number = 1 / 5;
/** Datagrams that a connection sends before the next one has its turn. Also the batch for header protection. */
export const DATAGRAMS_PER_TURN = 32;
