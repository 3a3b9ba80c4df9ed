import { RangeSet } from '../../bytes/index.js';
import { ChunkQueue } from './chunk-queue.js';

const PAGE_SIZE = 8192;

/**
 * Puts the pieces of a stream back in order. Those that arrive in order are joined into chunks. After a gap, pieces are
 * copied into pages by offset, so memory follows the flow control window, however small and scattered they are.
 */
export class ReceiveBuffer {
  /** The offset of the next byte to read. */
  consumed = 0;
  /** The end of the gapless prefix. */
  contiguous = 0;
  /** The bytes from `consumed` on. Those in pages follow them. */
  private readonly chunks = new ChunkQueue();
  private pages: Map<number, Uint8Array> | undefined = undefined;
  /** What has arrived beyond `contiguous`. */
  private islands: RangeSet | undefined = undefined;

  get gaps(): number {
    return this.islands?.size ?? 0;
  }

  /** The memory that it holds. */
  get size(): number {
    return this.chunks.size + PAGE_SIZE * (this.pages?.size ?? 0);
  }

  /** Copies `data`. Nothing can come beyond the offset `limit` for now. */
  insert(offset: number, data: Uint8Array, limit: number = Infinity): void {
    const end = offset + data.length;
    if (end <= this.contiguous || data.length === 0) return;
    const start = Math.max(offset, this.contiguous);
    const fresh = start === offset ? data : data.subarray(start - offset);
    if (start === this.contiguous && this.pages === undefined) this.chunks.append(fresh, limit - start);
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
    const chunk = this.chunks.length > 0 ? this.chunks.read(length) : this.readPage(length);
    this.consumed += chunk.length;
    if (this.consumed === this.contiguous && this.islands === undefined) this.pages = undefined;
    return chunk;
  }

  /** Drops all that is unread. */
  clear(): void {
    this.chunks.clear();
    this.pages = this.islands = undefined;
    this.contiguous = this.consumed;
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
