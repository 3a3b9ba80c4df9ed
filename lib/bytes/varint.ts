/**
 * The largest variable-length integer, 2^62 - 1 (RFC 9000 §16), as the nearest double. Values are plain numbers, so
 * those above 2^53 are rounded: no counter gets that far, and an identifier that large is only ever skipped.
 */
export const MAX_VARINT: number = 2 ** 62;

/** The bytes that `value` takes in its shortest encoding. */
export function varintSize(value: number): number {
  if (value < 0x40) return 1;
  if (value < 0x4000) return 2;
  return value < 0x4000_0000 ? 4 : 8;
}

/** The bytes of the integer that starts with `firstByte`. */
export function varintSizeFromPrefix(firstByte: number): number {
  return 1 << (firstByte >> 6);
}
