import { RangeSet } from '../../bytes/index.js';

const PAGE_SIZE = 8192;

/**
 * Puts the pieces of a stream back in order. A piece that arrives in order for a reader that keeps up is passed on as
 * it is. All others are copied into pages by offset, so memory follows the flow control window, however small the
 * pieces are and whatever packets they came in.
 */
export class ReceiveBuffer {
  /** The offset of the next byte to read. */
  consumed = 0;
  /** The end of the gapless prefix. */
  contiguous = 0;
  /** The bytes at `consumed`, if they are not in a page. */
  private head: Uint8Array | undefined = undefined;
  private pages: Map<number, Uint8Array> | undefined = undefined;
  /** What has arrived beyond `contiguous`. */
  private islands: RangeSet | undefined = undefined;

  get gaps(): number {
    return this.islands?.size ?? 0;
  }

  /** The memory that it holds. */
  get size(): number {
    return (this.head?.length ?? 0) + PAGE_SIZE * (this.pages?.size ?? 0);
  }

  insert(offset: number, data: Uint8Array): void {
    const end = offset + data.length;
    if (end <= this.contiguous || data.length === 0) return;
    const start = Math.max(offset, this.contiguous);
    const fresh = start === offset ? data : data.subarray(start - offset);
    if (start === this.consumed && this.islands === undefined) this.head = fresh;
    else this.store(start, fresh);

    if (start === this.contiguous && this.islands === undefined) {
      this.contiguous = end;
      return;
    }
    this.islands ??= new RangeSet();
    this.islands.add(start, end);
    if (this.islands.start(0) > this.contiguous) return;
    this.contiguous = this.islands.end(0);
    this.islands.delete(0, this.contiguous);
    if (this.islands.size === 0) this.islands = undefined;
  }

  read(maxLength: number): Uint8Array | null {
    const length = Math.min(maxLength, this.contiguous - this.consumed);
    if (length <= 0) return null;
    const chunk = this.head === undefined ? this.readPage(length) : this.readHead(this.head, length);
    this.consumed += chunk.length;
    if (this.consumed === this.contiguous && this.islands === undefined) this.pages = undefined;
    return chunk;
  }

  /** Drops all that is unread. */
  clear(): void {
    this.head = this.pages = this.islands = undefined;
    this.contiguous = this.consumed;
  }

  private readHead(head: Uint8Array, length: number): Uint8Array {
    this.head = length < head.length ? head.subarray(length) : undefined;
    return length < head.length ? head.subarray(0, length) : head;
  }

  private readPage(length: number): Uint8Array {
    const index = Math.floor(this.consumed / PAGE_SIZE);
    const start = this.consumed - index * PAGE_SIZE;
    const chunk = this.page(index).subarray(start, start + length);
    if (start + chunk.length === PAGE_SIZE) this.pages?.delete(index);
    return chunk;
  }

  private store(offset: number, data: Uint8Array): void {
    for (let done = 0; done < data.length; ) {
      const index = Math.floor((offset + done) / PAGE_SIZE);
      const start = offset + done - index * PAGE_SIZE;
      const length = Math.min(data.length - done, PAGE_SIZE - start);
      this.page(index).set(length === data.length ? data : data.subarray(done, done + length), start);
      done += length;
    }
  }

  private page(index: number): Uint8Array {
    this.pages ??= new Map();
    let page = this.pages.get(index);
    if (page === undefined) {
      page = Buffer.alloc(PAGE_SIZE);
      this.pages.set(index, page);
    }
    return page;
  }
}
