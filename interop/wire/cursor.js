// This folder reads QUIC without any of lib/, so that its evidence is not the stack agreeing with itself.

/** Reads a Buffer from front to back. Throws past its end. */
export class Cursor {
  constructor(buffer, offset = 0) {
    this.buffer = buffer;
    this.offset = offset;
  }

  get remaining() {
    return this.buffer.length - this.offset;
  }

  take(length = this.remaining) {
    if (length > this.remaining) throw new RangeError('Cut off');
    this.offset += length;
    return this.buffer.subarray(this.offset - length, this.offset);
  }

  uint(size) {
    return this.take(size).reduce((value, byte) => value * 256 + byte, 0);
  }

  /** Exact below 2^53. */
  varint() {
    const first = this.uint(1);
    return this.take((1 << (first >> 6)) - 1).reduce((value, byte) => value * 256 + byte, first & 0x3f);
  }

  /** Bytes behind a length of `size` bytes, or behind a varint. */
  vector(size) {
    return this.take(size ? this.uint(size) : this.varint());
  }
}

/** Applies `read` until the bytes run out. An item that is cut off is left out. */
export function readAll(buffer, read) {
  const cursor = new Cursor(buffer);
  const items = [];
  try {
    while (cursor.remaining > 0) items.push(read(cursor));
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  return items;
}
