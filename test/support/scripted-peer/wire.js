// The scripted peer shares no code with lib, so that it cannot share a mistake.

export const MAX_VARINT = 2n ** 62n - 1n;

export const concat = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');

export function uint(value, length) {
  return hex(
    value
      .toString(16)
      .padStart(2 * length, '0')
      .slice(-2 * length),
  );
}

/** Takes a number or a BigInt. */
export function varint(value, length = value < 64 ? 1 : value < 2 ** 14 ? 2 : value < 2 ** 30 ? 4 : 8) {
  const bytes = uint(BigInt(value), length);
  bytes[0] |= Math.log2(length) << 6;
  return bytes;
}

export const withLength = (bytes) => concat(varint(Buffer.from(bytes).length), bytes);

export class Cursor {
  constructor(bytes, at = 0) {
    this.source = bytes;
    this.at = at;
  }

  get left() {
    return this.source.length - this.at;
  }

  bytes(length = this.left) {
    if (length > this.left) throw new Error(`Wanted ${length} bytes, found ${this.left}`);
    this.at += length;
    return Buffer.from(this.source.subarray(this.at - length, this.at));
  }

  uint(length) {
    return this.bytes(length).readUIntBE(0, length);
  }

  /** A BigInt only where a number would not be exact. */
  varint() {
    const bytes = this.bytes(1 << (this.source[this.at] >> 6));
    bytes[0] &= 0x3f;
    const value = BigInt(`0x${bytes.toString('hex')}`);
    return value > Number.MAX_SAFE_INTEGER ? value : Number(value);
  }
}
