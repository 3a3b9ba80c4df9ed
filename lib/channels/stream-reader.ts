import { EMPTY_BYTES, Reader, varintSizeFromPrefix } from '../bytes/index.js';
import { ignore } from './callbacks.js';
import { protocolError } from './errors.js';

/** Thrown when the stream itself fails: it was reset, or its session ended. */
export const STREAM_FAILED: object = {};

/** Reads fields from an incoming stream. One that ends in the middle of a field is malformed. */
export class StreamReader {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  #chunk = EMPTY_BYTES;

  constructor(stream: ReadableStream<Uint8Array>) {
    this.#reader = stream.getReader();
  }

  /** Waits for at least one byte. Returns false at the end of the stream. */
  async more(): Promise<boolean> {
    while (this.#chunk.length === 0) {
      const result = await this.#reader.read().catch(ignore);
      if (!result) throw STREAM_FAILED;
      if (result.done) return false;
      this.#chunk = result.value;
    }
    return true;
  }

  /** The next `length` bytes, in memory of their own. */
  async bytes(length: number): Promise<Uint8Array> {
    const bytes = new Uint8Array(length);
    for (let offset = 0; offset < length; ) {
      if (!(await this.more())) throw protocolError();
      const part = this.#chunk.subarray(0, length - offset);
      bytes.set(part, offset);
      offset += part.length;
      this.#chunk = this.#chunk.subarray(part.length);
    }
    return bytes;
  }

  async varint(): Promise<number> {
    if (!(await this.more())) throw protocolError();
    return new Reader(await this.bytes(varintSizeFromPrefix(this.#chunk[0]))).varint();
  }
}
