/** Datagrams kept for a `datagram` listener that is about to be added. Older ones are dropped. */
export const MAX_UNHEARD_DATAGRAMS = 32;

/** Streams kept for a `stream` listener; more are refused. The stream limit does not count those that were reset. */
export const MAX_UNHEARD_STREAMS = 256;
