// The bounds on what a peer can grow. Those of the W3C-shaped objects are in ../w3c/limits.ts.

/**
 * Streams of one connection that wait for their session (draft 16 §4.6). More than the default stream credit of one
 * kind, so that a server's first burst survives the loss of its response. Their data is bounded by QUIC's windows.
 */
export const MAX_EARLY_STREAMS = 128;

/** Datagrams of one connection that wait for their session. They are unreliable anyway. */
export const MAX_EARLY_DATAGRAMS = 32;

/** How long streams and datagrams wait for their request, and a request for SETTINGS, in ms: several retransmissions. */
export const EARLY_TIMEOUT = 5000;

/** How long resets wait for a close capsule, ours or the peer's, so that they do not overtake it, in ms. */
export const CLOSE_LEAD = 500;

/** How long the peer may take to end its side of a closed session's CONNECT stream, in ms. */
export const CLOSE_TIMEOUT = 3000;

/**
 * How long a server that is shutting down keeps a connection after its last session, in ms. Chromium reports a clean
 * close in a later task than the one that answers it, and a CONNECTION_CLOSE in between makes it "Connection lost".
 */
export const CONNECTION_CLOSE_DELAY = 100;

/** The largest DATAGRAM capsule that is gathered: the most that a UDP datagram could carry. Larger ones are skipped. */
export const MAX_DATAGRAM_CAPSULE = 65_535;

/** How much session credit one write takes at a time, so that a stalled stream cannot hold all of it. */
export const MAX_CREDIT_STEP = 65_536;

/** How soon to try again when the datagrams of other sessions fill the connection's queue, in ms. */
export const DATAGRAM_RETRY = 5;

/** Sessions on one connection. Each holds one of the connection's 100 bidirectional streams. */
export const DEFAULT_SESSIONS_PER_CONNECTION = 16;

/** Unread bytes of one session, under session flow control. About half of the connection's largest window. */
export const DEFAULT_SESSION_WINDOW = 8 * 1024 * 1024;

/** Open streams of each kind in one session, under session flow control: what the W3C asks a client to allow. */
export const DEFAULT_STREAMS_PER_SESSION = 100;

/** Bytes that fill a buffer of this size go to the reader in it, and are not joined with those that follow. */
export const MIN_UNCOPIED_CHUNK = 16_384;
