/** UDP's head start, in milliseconds, before TCP is tried beside it. Longer than nearly every round trip. */
export const DEFAULT_FALLBACK_DELAY = 300;

/** How long a server that did not answer over UDP is reached over TCP alone. */
export const TCP_ONLY_PERIOD = 5 * 60_000;

/** How much of a request is kept for sending it again. The server refuses within a round trip, so little is out. */
export const MAX_REPLAY_BYTES = 1024 * 1024;

/** How often one request is sent again. More would only spin against a server that refuses everything. */
export const MAX_RETRIES = 3;

/** After this long without a free stream, waiting requests move to a new connection: the others may never end. */
export const STREAM_WAIT = 1000;

/** An idle connection holds the process this long, so that its last acknowledgment, which may be delayed, goes out. */
export const ACK_LINGER = 30;

/** Servers without a connection whose session and TLS settings are remembered, unless `maxCachedSessions` is more. */
export const MIN_DORMANT_ORIGINS = 100;

/** Packets that leave within this many milliseconds meet the same server: none fails and is replaced so fast. */
export const ONE_FLIGHT = 2;
