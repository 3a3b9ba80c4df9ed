/** The most messages that Linux takes in one `sendmmsg` (UIO_MAXIOV). A broadcast is one call until it fills the send area. */
export const MESSAGES_PER_SEND = 1024;

/** Datagrams are built, sealed and sent in this much memory. It is small enough to stay in the processor's cache. */
export const SEND_AREA_SIZE: number = 256 * 1024;

/** Each slot holds all that the kernel may join into one message. */
export const RECEIVE_SLOT_SIZE = 65_536;
export const RECEIVE_SLOTS = 32;

/** Datagrams read before the event loop gets a turn, unless other work has earned more time. */
export const READS_PER_TURN = 256;
