/** The most keying material in one export: the least that the W3C specification allows. */
export const MAX_KEYING_MATERIAL = 4096;

/** How many writes of a session may resolve at once before one waits for the event loop: a packet's worth of tiny ones. */
export const WRITES_PER_TASK = 256;

/** A chunk between these sizes is copied into a buffer that is used again. Streams share the copy of a larger one. */
export const MIN_RECYCLED_COPY = 16_384;
export const MAX_RECYCLED_COPY = 131_072;

/** How many such buffers the process keeps while no write needs them: 1 MiB. */
export const MAX_SPARE_COPIES = 8;
