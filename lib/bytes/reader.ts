/** Input ended early or is malformed. Each layer turns it into the error that its RFC names. */
export class DecodeError extends Error {
  override name = 'DecodeError';
}

/** A cursor over big-endian fields. Reading past `end` throws `DecodeError`; slices are views, not copies. */
export class Reader {
  constructor(
    readonly buffer: Uint8Array,
    public offset: number = 0,
    readonly end: number = buffer.length,
  ) {}

  get remaining(): number {
    return this.end - this.offset;
  }

  uint8(): number {
    return this.buffer[this.skip(1)];
  }

  uint16(): number {
    const at = this.skip(2);
    return (this.buffer[at] << 8) | this.buffer[at + 1];
  }

  uint24(): number {
    return (this.uint8() << 16) | this.uint16();
  }

  uint32(): number {
    return this.uint16() * 0x1_0000 + this.uint16();
  }

  varint(): number {
    const first = this.uint8();
    if (first < 0x40) return first;
    if (first < 0x80) return ((first & 0x3f) << 8) | this.uint8();
    const high = ((first & 0x3f) << 24) | this.uint24();
    return first < 0xc0 ? high : high * 2 ** 32 + this.uint32();
  }

  bytes(length: number): Uint8Array {
    const at = this.skip(length);
    return this.buffer.subarray(at, at + length);
  }

  rest(): Uint8Array {
    return this.bytes(this.remaining);
  }

  /** Moves on by `length` bytes and returns where they start. */
  skip(length: number): number {
    const at = this.offset;
    if (length > this.end - at) throw new DecodeError('the input ends in the middle of a field');
    this.offset = at + length;
    return at;
  }
}
