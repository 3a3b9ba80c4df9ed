// The bounds that several folders of this layer share.

/** The longest delay that Node's timers take, in milliseconds. A longer one fires at once. */
export const MAX_TIMER_DELAY: number = 2 ** 31 - 1;

/** Received bytes are joined up to this length: packets carry about 1 KB, and a `data` event costs more than a copy. */
export const MAX_CHUNK_LENGTH: number = 64 * 1024;

/** Shorter chunks are copied. As a view each would keep a whole packet alive, while its stream counts its length. */
export const MIN_VIEW_LENGTH = 256;
