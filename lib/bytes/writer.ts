import { MAX_VARINT } from './varint.js';

/** Appends big-endian fields to a buffer, and moves to a larger one when it is full. */
export class Writer {
  buffer: Uint8Array;
  offset = 0;

  /** V8 keeps typed arrays of up to 64 bytes on its own heap, which makes the default cheap. */
  constructor(bufferOrCapacity: Uint8Array | number = 64) {
    this.buffer = typeof bufferOrCapacity === 'number' ? new Uint8Array(bufferOrCapacity) : bufferOrCapacity;
  }

  uint8(value: number): this {
    const at = this.skip(1);
    this.buffer[at] = value;
    return this;
  }

  uint16(value: number): this {
    const at = this.skip(2);
    this.buffer[at] = value >>> 8;
    this.buffer[at + 1] = value;
    return this;
  }

  uint32(value: number): this {
    return this.uint16(value >>> 16).uint16(value);
  }

  /** Assumes an integer from 0 to `MAX_VARINT`. */
  varint(value: number): this {
    if (value < 0x40) return this.uint8(value);
    if (value < 0x4000) return this.uint16(0x4000 | value);
    if (value < 0x4000_0000) return this.uint32(0x8000_0000 | value);
    if (value >= MAX_VARINT) return this.uint32(0xffff_ffff).uint32(0xffff_ffff);
    return this.uint32(0xc000_0000 | Math.floor(value / 2 ** 32)).uint32(value % 2 ** 32);
  }

  bytes(bytes: Uint8Array): this {
    const at = this.skip(bytes.length);
    this.buffer.set(bytes, at);
    return this;
  }

  /** Leaves `length` bytes for the caller to fill, and returns where they start. May replace `buffer`. */
  skip(length: number): number {
    const at = this.offset;
    this.offset = at + length;
    if (this.offset > this.buffer.length) this.#grow();
    return at;
  }

  /** A view of what was written. */
  finish(): Uint8Array {
    return this.buffer.subarray(0, this.offset);
  }

  #grow(): void {
    const larger = new Uint8Array(Math.max(this.offset, this.buffer.length * 2));
    larger.set(this.buffer);
    this.buffer = larger;
  }
}
