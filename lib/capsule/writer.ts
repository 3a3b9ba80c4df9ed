import { EMPTY_BYTES, varintSize, Writer } from '../bytes/index.js';

/** RFC 9297 §3.5. */
export const DATAGRAM_CAPSULE = 0x00;

/** A capsule (RFC 9297 §3.2) whose value is `varints` followed by `bytes`. */
export function encodeCapsule(type: number, varints: readonly number[], bytes: Uint8Array = EMPTY_BYTES): Uint8Array {
  const length = varints.reduce((total, value) => total + varintSize(value), bytes.length);
  const writer = new Writer(varintSize(type) + varintSize(length) + length).varint(type).varint(length);
  for (const value of varints) writer.varint(value);
  return writer.bytes(bytes).buffer;
}
