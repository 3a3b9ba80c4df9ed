/** The longest close reason, in bytes (draft-ietf-webtrans-http3-16 §6). */
export const MAX_CLOSE_REASON = 1024;

/** The most that one read hands over. Large enough to spread the cost of a Web stream's chunk over many packets. */
export const MAX_CHUNK = 131_072;

/**
 * How many incoming streams may wait for the application before those that hold no data are dropped. The others are
 * bounded by stream credit; a stream that is empty or reset gives its credit back, and could pile up for ever.
 */
export const MAX_WAITING_STREAMS = 1024;

/** The default length of each datagram queue: a burst of one turn of the event loop, and about 190 KB at most. */
export const BUFFERED_DATAGRAMS = 128;

/** What one place in the incoming queue holds. A capsule can bring a larger datagram, which takes several. */
export const DATAGRAM_PLACE = 1500;

/** How long a datagram waits to be sent when `outgoingMaxAge` is null, in ms. Later than this it is of no use. */
export const OUTGOING_MAX_AGE = 1000;

/** What `maxDatagramSize` says before the path is known. It fits QUIC's smallest packet. */
export const INITIAL_DATAGRAM_SIZE = 1024;
