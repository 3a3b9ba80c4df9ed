import { Queue, RangeSet } from '../../bytes/index.js';
import { STREAM_SEND_BUFFER } from '../limits.js';
import type { PacketBuilder } from '../wire/packet-builder.js';
import { ByteStore } from './byte-store.js';

/** How far ahead of the sender a large write is copied: a few packets, as a stream may wait long for its next turn. */
const COPY_STEP = 8192;

/**
 * The bytes of a stream from `write` until they are acknowledged, and which of them need sending. A write is copied
 * only a little ahead of the sender, so one large buffer can feed many connections.
 */
export class SendBuffer {
  /** The stream's length so far. */
  written = 0;
  /** Everything below this has been sent at least once. */
  sent = 0;
  /** Everything below this has been acknowledged. */
  acked = 0;
  private readonly store = new ByteStore();
  /** The writer's own bytes, not yet copied, each with the length that it had when it was written. */
  private borrowed: Queue<{ readonly bytes: Uint8Array; readonly length: number }> | undefined = undefined;
  private borrowedOffset = 0;
  private ackedIslands: RangeSet | undefined = undefined;
  private lost: RangeSet | undefined = undefined;

  get unsent(): number {
    return Math.max(0, this.written - this.sent);
  }

  get hasLost(): boolean {
    return this.lost !== undefined && this.lost.size > 0;
  }

  /** The offset and length of the next run to send: lost data first. */
  get nextOffset(): number {
    return this.lost !== undefined && this.lost.size > 0 ? this.lost.start(0) : this.sent;
  }

  get nextLength(): number {
    return this.lost !== undefined && this.lost.size > 0 ? this.lost.end(0) - this.lost.start(0) : this.unsent;
  }

  write(bytes: Uint8Array): void {
    this.written += bytes.length;
    if (this.borrowed === undefined && this.unsent < STREAM_SEND_BUFFER) {
      this.store.append(bytes);
      return;
    }
    this.borrowed ??= new Queue();
    this.borrowed.push({ bytes, length: bytes.length });
  }

  /** Copies the first `length` bytes of the next run into the packet. */
  emit(builder: PacketBuilder, length: number): void {
    const offset = this.nextOffset;
    const end = offset + length;
    // With half a buffer left to send, the writer is told that its bytes are free.
    if (this.written - end <= STREAM_SEND_BUFFER / 2) this.copyBorrowed(this.written);
    else if (this.store.end < end) this.copyBorrowed(end + COPY_STEP);
    if (this.store.end < end) throw new RangeError('a buffer was transferred or resized before its write had finished');
    this.store.copyTo(builder.buffer, builder.skip(length), offset, length);
    if (offset < this.sent) this.lost?.delete(offset, end);
    else this.sent = end;
  }

  onAcked(start: number, end: number): void {
    // A frame can carry just a FIN.
    if (end <= this.acked || start === end) return;
    this.lost?.delete(start, end);
    if (start <= this.acked && this.ackedIslands === undefined) this.acked = end;
    else {
      this.ackedIslands ??= new RangeSet();
      const islands = this.ackedIslands;
      islands.add(start, end);
      if (islands.start(0) > this.acked) return;
      this.acked = islands.end(0);
      islands.delete(0, this.acked);
      if (islands.size === 0) this.ackedIslands = undefined;
    }
    this.store.releaseBefore(this.acked >= this.written ? Infinity : this.acked);
  }

  onLost(start: number, end: number): void {
    const from = Math.max(start, this.acked);
    const to = Math.min(end, this.written);
    if (from >= to) return;
    this.lost ??= new RangeSet();
    this.lost.add(from, to);
    const islands = this.ackedIslands;
    if (islands === undefined) return;
    for (let i = islands.firstEndingAfter(from); i < islands.size && islands.start(i) < to; i++) {
      this.lost.delete(islands.start(i), islands.end(i));
    }
  }

  /** Gives up everything from `size` on. No more may be written. */
  truncate(size: number): void {
    this.copyBorrowed(size);
    this.borrowed = undefined;
    this.written = size;
    this.lost?.delete(size, Infinity);
    if (this.acked >= size) this.store.releaseBefore(Infinity);
  }

  /** Counts everything as never sent. Assumes that nothing has been acknowledged. */
  rewind(): void {
    this.sent = 0;
    this.lost = undefined;
  }

  private copyBorrowed(upTo: number): void {
    for (let next = this.borrowed?.at(0); next !== undefined; next = this.borrowed?.at(0)) {
      const { bytes, length } = next;
      // Its bytes are gone, and nothing else may be sent in their place.
      if (bytes.length !== length) return;
      const end = Math.min(bytes.length, this.borrowedOffset + upTo - this.store.end);
      if (end > this.borrowedOffset) this.store.append(bytes.subarray(this.borrowedOffset, end));
      this.borrowedOffset = Math.max(end, this.borrowedOffset);
      if (this.borrowedOffset < bytes.length) return;
      this.borrowed?.shift();
      this.borrowedOffset = 0;
    }
    this.borrowed = undefined;
  }
}
