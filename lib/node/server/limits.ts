/**
 * With port 0, TCP picks the number, which UDP may not have. Windows hands out numbers in order, and reserves UDP ports
 * in blocks of 100, often a dozen or more in a row.
 */
export const MAX_PORT_ATTEMPTS = 4096;

/** As `quic.maxBidirectionalStreams`. Node's own default for HTTP/2 is no limit. */
export const MAX_HTTP2_STREAMS = 100;

/** How long browsers remember HTTP/3, in seconds. It is RFC 7838's default, stated for clients that need it. */
export const ALT_SVC_MAX_AGE = 24 * 60 * 60;

/** How long an HTTP/2 connection without requests stays open, in milliseconds. As `quic.idleTimeout`. */
export const HTTP2_IDLE_TIMEOUT = 30_000;

/** How long a client has to close an HTTP/2 connection that we have ended, in milliseconds. */
export const HTTP2_LINGER = 2000;

/** How long `closeAllConnections` lets an HTTP/2 response that has ended go out, in milliseconds. */
export const HTTP2_LAST_WRITES = 250;

/** The most that node:http2 is handed at once. It refuses a connection's new requests while it holds over 10 MB. */
export const HTTP2_WRITE_SIZE = 32 * 1024;

/**
 * `res.write` returns false after this much in one turn of the event loop. A live transport pushes back sooner, but
 * one that has just failed drops all that it gets, and a loop that writes until it is told to wait would never end.
 */
export const MAX_BYTES_PER_TURN = 128 * 1024;

/** Bytes on a socket that have gone on this long without ending a head are not one. Browsers take no more either. */
export const MAX_RAW_HEAD_LENGTH = 256 * 1024;

/** How long `listening` waits for a closing server's UDP port, in milliseconds. Then TCP is served until it is free. */
export const MAX_HANDOVER_WAIT = 500;
