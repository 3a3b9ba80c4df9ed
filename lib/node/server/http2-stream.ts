import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { Readable } from 'node:stream';
import { Queue } from '../../bytes/index.js';
import type { ExchangeHandler, Fields, RequestHead } from '../../h3/index.js';
import { codedError } from '../errors.js';
import { setImmediate } from '../timers.js';
import { HTTP2_WRITE_SIZE } from './limits.js';
import type { RequestStream } from './transaction.js';

/** RFC 9113 §8.2.2. */
const CONNECTION_SPECIFIC = new Set([
  'connection',
  'http2-settings',
  'keep-alive',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
]);

/** Node's ServerResponse has added Date already, unless the app turned that off. */
const RESPONSE_OPTIONS = { waitForTrailers: true, sendDate: false };

function toHeaders(fields: Fields): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.create(null);
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i].toLowerCase();
    if (CONNECTION_SPECIFIC.has(name)) continue;
    const value = fields[i + 1].replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, '');
    const earlier = headers[name];
    // node:http2 refuses a second line of many fields, so lines are joined where RFC 9110 §5.3 allows it.
    if (name === 'set-cookie') headers[name] = [...(earlier ?? []), value];
    else headers[name] = earlier === undefined ? value : `${earlier}, ${value}`;
  }
  return headers;
}

function withoutPseudoFields(raw: readonly string[]): string[] {
  let start = 0;
  while (raw[start]?.startsWith(':')) start += 2;
  return raw.slice(start);
}

/**
 * Presents a stream of node:http2 as an HTTP/3 exchange. Node's own `(req, res)` for HTTP/2 are of other classes than
 * those of HTTP/1.1, and break under Express.
 */
export class Http2RequestStream implements RequestStream {
  readonly head: RequestHead;
  readonly early = false;
  readonly stream = { bytesRead: 0, bytesWritten: 0, bytesSent: 0 };
  handler: ExchangeHandler | undefined;
  readEnded: boolean;
  trailers: string[] | undefined;
  readonly #source: ServerHttp2Stream;
  readonly #unsent = new Queue<Uint8Array>();
  #ownTrailers: Fields = [];
  #ended = false;
  #endSent = false;
  #stopped = false;
  #cutOff = false;

  constructor(source: ServerHttp2Stream, headers: IncomingHttpHeaders, raw: readonly string[]) {
    this.#source = source;
    this.readEnded = source.endAfterHeaders;
    this.head = {
      method: String(headers[':method']),
      authority: headers[':authority'] ?? headers.host,
      path: headers[':path'],
      fields: withoutPseudoFields(raw),
    };
    this.#watchForCutOff();
    source.on('trailers', (_trailers: unknown, _flags: number, rawTrailers?: string[]) => {
      this.trailers = rawTrailers;
    });
    source.on('readable', () => this.#onReadable());
    source.on('end', () => this.#onEnd());
    source.on('drain', () => this.#feed() && this.handler?.onWritable?.());
    source.on('wantTrailers', () => this.#sendEnd());
    // `close` follows, and tells the handler.
    source.on('error', () => {});
    source.on('aborted', () => source.destroy());
    source.on('close', () => this.#onClose());
  }

  /** Whether the whole response has been handed over. */
  get ended(): boolean {
    return this.#ended;
  }

  read(): Uint8Array | null {
    const chunk: Buffer | null = this.#source.read();
    this.stream.bytesRead += chunk?.length ?? 0;
    return chunk;
  }

  /** node:http2 has no way to write ahead of its own turn. */
  flush(): void {}

  stopReading(): void {
    this.#stopped = true;
    this.#onReadable();
    if (this.#endSent) this.#closeSoon();
  }

  respond(status: number, fields: Fields): void {
    const source = this.#source;
    if (source.destroyed || source.closed) return;
    const headers = toHeaders(fields);
    headers[':status'] = status;
    try {
      if (status < 200) source.additionalHeaders(headers);
      else source.respond(headers, RESPONSE_OPTIONS);
    } catch (error) {
      // Such as a status over 599, which node:http2 refuses.
      source.destroy(error as Error);
    }
    // Node ends a response that can have no content along with its head.
    this.#endSent = source.writableEnded;
  }

  write(bytes: Uint8Array): boolean {
    if (!this.#source.writable) return true;
    this.stream.bytesWritten += bytes.length;
    for (let at = 0; at < bytes.length; at += HTTP2_WRITE_SIZE) {
      this.#unsent.push(bytes.subarray(at, at + HTTP2_WRITE_SIZE));
    }
    return this.#feed();
  }

  end(trailers: Fields = []): void {
    this.#ownTrailers = trailers;
    this.#ended = true;
    this.#feed();
  }

  abort(): void {
    this.#source.destroy(codedError('ECONNRESET', 'aborted'));
  }

  /** Node ends the readable side of a stream that was reset too, and with NO_ERROR only the order tells them apart. */
  #watchForCutOff(): void {
    const source = this.#source;
    let ended: boolean = Reflect.get(source, '_readableState').ended;
    source.push = (chunk: Buffer | null): boolean => {
      if (chunk === null && !ended) {
        ended = true;
        this.#cutOff = source.closed || source.destroyed;
      }
      return Readable.prototype.push.call(source, chunk);
    };
  }

  /** Returns whether there is room for more. The end waits for that too, as an ended stream emits no `drain`. */
  #feed(): boolean {
    const source = this.#source;
    while (!source.writableNeedDrain) {
      const piece = this.#unsent.shift();
      if (piece === undefined) break;
      this.stream.bytesSent += piece.length;
      // A copy: node:http2 keeps its bytes until they are sent, which is after the app may reuse them.
      source.write(Buffer.from(piece));
    }
    if (source.writableNeedDrain) return false;
    if (this.#ended) source.end();
    return true;
  }

  #onReadable(): void {
    if (this.#stopped || this.readEnded) while (this.#source.read() !== null);
    else this.handler?.onReadable?.();
  }

  #onEnd(): void {
    if (this.readEnded || this.#cutOff || this.#source.aborted || this.#source.rstCode) return;
    this.readEnded = true;
    this.handler?.onReadable?.();
  }

  #sendEnd(): void {
    this.#source.sendTrailers(toHeaders(this.#ownTrailers));
    this.#endSent = true;
    if (this.#stopped) this.#closeSoon();
  }

  /** RFC 9113 §8.1. The reset must follow the trailers, which Node sends in an immediate of its own. */
  #closeSoon(): void {
    setImmediate(() => setImmediate(() => this.#source.close()));
  }

  #onClose(): void {
    const code = this.#source.rstCode;
    const complete = this.#endSent && !code && (this.readEnded || this.#stopped);
    this.handler?.onClose?.(complete ? undefined : { kind: 'reset', code, reason: '' });
  }
}
