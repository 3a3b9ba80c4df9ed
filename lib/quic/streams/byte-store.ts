import { Queue } from '../../bytes/index.js';

const MIN_BLOCK_SIZE = 256;
const FULL_BLOCK_SIZE = 32 * 1024;
const MAX_SPARE_BLOCKS = 128;
const RECENT_BLOCKS = 3;
/** Up to here a loop costs less than making a view. */
const MAX_BYTEWISE_COPY = 128;

/** Full-size blocks are used again: each new one is a malloc, and drives the collector by its size. */
const spareBlocks: Uint8Array[] = [];

interface Block {
  readonly offset: number;
  readonly bytes: Uint8Array;
  /** `bytes.buffer`, which costs as much to get as a view does to make. */
  readonly memory: ArrayBufferLike;
}

/** A copy of a stream's bytes, appended at one end and released at the other. Holds no memory while empty. */
export class ByteStore {
  end = 0;
  private readonly blocks = new Queue<Block>();

  append(bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length; ) {
      const block = this.blockWithRoom(bytes.length - done);
      const at = this.end - block.offset;
      const length = Math.min(bytes.length - done, block.bytes.length - at);
      block.bytes.set(length === bytes.length ? bytes : bytes.subarray(done, done + length), at);
      done += length;
      this.end += length;
    }
  }

  /** Assumes that the range is held. */
  copyTo(target: Uint8Array, at: number, offset: number, length: number): void {
    for (let index = this.indexOf(offset), done = 0; done < length; index++) {
      const block = this.blocks.at(index);
      if (block === undefined) throw new RangeError('stream data was released before it was sent');
      const start = offset + done - block.offset;
      const count = Math.min(length - done, block.bytes.length - start);
      const { bytes } = block;
      if (count > MAX_BYTEWISE_COPY)
        target.set(new Uint8Array(block.memory, bytes.byteOffset + start, count), at + done);
      else for (let i = 0; i < count; i++) target[at + done + i] = bytes[start + i];
      done += count;
    }
  }

  releaseBefore(offset: number): void {
    for (let block = this.blocks.at(0); block !== undefined; block = this.blocks.at(0)) {
      if (offset < Math.min(this.end, block.offset + block.bytes.length)) return;
      this.blocks.shift();
      if (block.bytes.length === FULL_BLOCK_SIZE && spareBlocks.length < MAX_SPARE_BLOCKS)
        spareBlocks.push(block.bytes);
    }
  }

  private blockWithRoom(wanted: number): Block {
    const last = this.blocks.length > 0 ? this.blocks.at(this.blocks.length - 1) : undefined;
    if (last !== undefined && this.end < last.offset + last.bytes.length) return last;
    const size = Math.max(wanted, MIN_BLOCK_SIZE, 2 * (last?.bytes.length ?? 0));
    const bytes =
      size > FULL_BLOCK_SIZE / 4
        ? (spareBlocks.pop() ?? Buffer.allocUnsafe(FULL_BLOCK_SIZE))
        : Buffer.allocUnsafe(size);
    const block = { offset: this.end, bytes, memory: bytes.buffer };
    this.blocks.push(block);
    return block;
  }

  private indexOf(offset: number): number {
    let high = this.blocks.length - 1;
    // All but lost data is in the last few blocks.
    let low = Math.max(0, high - RECENT_BLOCKS);
    if ((this.blocks.at(low)?.offset ?? Infinity) > offset) low = 0;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((this.blocks.at(middle)?.offset ?? Infinity) <= offset) low = middle;
      else high = middle - 1;
    }
    return low;
  }
}
