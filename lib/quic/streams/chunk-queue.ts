import { Queue } from '../../bytes/index.js';

/** What TCP hands to Node at most. */
const MAX_BLOCK_SIZE = 64 * 1024;
/** A reader that last found no more than one packet's worth gets blocks of the exact size. */
const SINGLE_PACKET = 1500;

interface Block {
  readonly bytes: Uint8Array;
  start: number;
  end: number;
}

/**
 * Copies bytes that arrive in order into blocks, so that a reader gets those of many packets as one chunk. Blocks are
 * sized by how much gathered before the reader last caught up. It holds no memory while it is empty.
 */
export class ChunkQueue {
  length = 0;
  /** The memory that it holds. */
  size = 0;
  /** The block that is being filled, and the full ones before it. */
  private last: Block | undefined = undefined;
  private full: Queue<Block> | undefined = undefined;
  private gathered = 0;
  private gatheredBefore = 0;

  /** No more than `room` bytes can come before the next `read`, those of `data` included. */
  append(data: Uint8Array, room: number): void {
    let rest = data;
    const { last } = this;
    const fits = last === undefined ? 0 : Math.min(data.length, last.bytes.length - last.end);
    if (last !== undefined && fits > 0) {
      last.bytes.set(fits === data.length ? data : data.subarray(0, fits), last.end);
      last.end += fits;
      if (fits < data.length) rest = data.subarray(fits);
    }
    if (fits < data.length) this.addBlock(rest, room - fits);
    this.length += data.length;
    this.gathered += data.length;
  }

  /** Assumes that there is something to read. */
  read(maxLength: number): Uint8Array {
    const block = (this.full?.at(0) ?? this.last) as Block;
    const { bytes, start } = block;
    block.start = Math.min(block.end, start + maxLength);
    this.length -= block.start - start;
    if (this.length === 0) this.clear();
    else if (block.start === block.end) {
      this.full?.shift();
      this.size -= bytes.length;
    }
    return block.start - start === bytes.length ? bytes : bytes.subarray(start, block.start);
  }

  clear(): void {
    this.gatheredBefore = this.gathered;
    this.last = this.full = undefined;
    this.length = this.size = this.gathered = 0;
  }

  private addBlock(data: Uint8Array, room: number): void {
    if (this.last !== undefined) {
      this.full ??= new Queue();
      this.full.push(this.last);
    }
    const isAlone = this.gathered === 0 && this.gatheredBefore <= SINGLE_PACKET;
    const expected = isAlone ? 0 : 2 * Math.max(this.gathered, this.gatheredBefore, SINGLE_PACKET);
    const bytes = Buffer.allocUnsafe(Math.max(data.length, Math.min(expected, room, MAX_BLOCK_SIZE)));
    bytes.set(data);
    this.last = { bytes, start: 0, end: data.length };
    this.size += bytes.length;
  }
}
