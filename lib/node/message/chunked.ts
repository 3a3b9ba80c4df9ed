import { rawTrailerFields } from './head.js';
import { rawWriteError } from './stand-in.js';

const LINE_FEED = 0x0a;
const CHUNK_SIZE = /^[\da-f]+(?:;|\r\n)/i;

export interface ContentSink {
  onContent(bytes: Buffer): void;
  onContentEnd(trailers?: string[]): void;
}

/** Undoes the chunked coding (RFC 9112 §7.1), cut anywhere. */
export class ChunkedDecoder {
  private remaining = 0;
  private line = '';
  /** Defined after the last chunk. */
  private trailers: string | undefined;

  constructor(private readonly sink: ContentSink) {}

  push(bytes: Buffer): void {
    for (let at = 0, end = 0; at < bytes.length; at = end) {
      if (this.remaining > 0) {
        end = Math.min(bytes.length, at + this.remaining);
        this.remaining -= end - at;
        this.sink.onContent(bytes.subarray(at, end));
      } else {
        end = bytes.indexOf(LINE_FEED, at) + 1 || bytes.length;
        this.line += bytes.toString('latin1', at, end);
        if (bytes[end - 1] === LINE_FEED) this.onLine();
      }
    }
  }

  private onLine(): void {
    const { line, trailers } = this;
    this.line = '';
    if (trailers !== undefined) {
      if (line === '\r\n') this.sink.onContentEnd(rawTrailerFields(trailers));
      else this.trailers += line;
    } else if (line !== '\r\n') {
      if (!CHUNK_SIZE.test(line)) throw rawWriteError();
      this.remaining = Number.parseInt(line, 16);
      if (this.remaining === 0) this.trailers = '';
    }
  }
}
