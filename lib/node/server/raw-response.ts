import { ChunkedDecoder, type ContentSink, fieldOf, rawHeadFields, rawWriteError, statusOf } from '../message/index.js';
import { MAX_RAW_HEAD_LENGTH } from './limits.js';

export interface RawResponseSink extends ContentSink {
  onHead(status: number, fields: string[]): void;
}

const STATUS_LINE = /^HTTP\/1\.[01] [1-9]\d\d[ \r]/;
const ANY_STATUS_LINE = 'HTTP/1.1 200 ';

/**
 * Reads the HTTP/1.1 that an app writes to its socket, cut anywhere. Frameworks send Early Hints that way, and
 * `clientError` listeners whole responses.
 */
export class RawResponse {
  readonly #sink: RawResponseSink;
  /** What there is of a head so far. Undefined once the final one has been sent. */
  #head: string | undefined = '';
  #chunks: ChunkedDecoder | undefined;

  constructor(sink: RawResponseSink) {
    this.#sink = sink;
  }

  /** Whether there is content that has no end of its own. */
  get endsAtClose(): boolean {
    return this.#head === undefined && this.#chunks === undefined;
  }

  /** The final head has been sent, here or by the ServerResponse. */
  startContent(chunked: boolean): void {
    if (this.#head === undefined) return;
    this.#head = undefined;
    if (chunked) this.#chunks = new ChunkedDecoder(this.#sink);
  }

  /** Throws on what is not HTTP/1.1. */
  push(bytes: Buffer): void {
    let rest = bytes;
    while (this.#head !== undefined && rest.length > 0) rest = this.#readHead(this.#head, rest);
    if (rest.length === 0) return;
    if (this.#chunks) this.#chunks.push(rest);
    else this.#sink.onContent(rest);
  }

  /** Returns what follows the head. */
  #readHead(earlier: string, bytes: Buffer): Buffer {
    const text = earlier + bytes.toString('latin1', 0, MAX_RAW_HEAD_LENGTH);
    const size = text.indexOf('\r\n\r\n') + 4;
    const isWhole = size >= 4;
    this.#head = '';
    const canBeHead = STATUS_LINE.test(text + ANY_STATUS_LINE.slice(text.length));
    if (!canBeHead || (!isWhole && text.length >= MAX_RAW_HEAD_LENGTH)) throw rawWriteError();
    if (!isWhole) {
      this.#head = text;
      return bytes.subarray(bytes.length);
    }
    const status = statusOf(text);
    // RFC 9114 §4.5.
    if (status === 101) throw rawWriteError();
    const fields = rawHeadFields(text.slice(0, size));
    if (status >= 200) this.startContent(/chunked/i.test(fieldOf(fields, 'transfer-encoding') ?? ''));
    this.#sink.onHead(status, fields);
    return bytes.subarray(size - earlier.length);
  }
}
