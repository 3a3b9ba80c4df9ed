/** The dynamic table that we keep as an encoder, however much the peer offers: more gains little on real traffic. */
export const MAX_ENCODER_CAPACITY = 4096;

/** Sections that a decoder may leave unacknowledged. Past it, sections use the static table only (RFC 9204 §7.3). */
export const MAX_UNACKNOWLEDGED_SECTIONS = 512;

/** Sections that we let risk blocking, however many the peer allows: each acknowledgment walks their list. */
export const MAX_BLOCKING_SECTIONS = 100;

/** Field lines that the encoder remembers, as hashes, to notice one that comes again. */
export const HISTORY_LENGTH = 64;

/** Field names that the encoder keeps statistics for. Above the 128 that its table can hold. */
export const MAX_TRACKED_NAMES = 256;

/** A `cookie` line whose pairs are all shorter could be guessed by probing the table (RFC 9204 §7.1.3). */
export const MIN_INDEXED_COOKIE_LENGTH = 20;

/** `cookie` lines that the table lacks, each of which may be a guess. After these, none is indexed (RFC 9204 §7.1.2). */
export const MAX_COOKIE_MISSES = 64;
