import {
  type ClientExchange,
  type ClientExchangeHandler,
  type Failure,
  type H3ClientConnection,
  responseHasContent,
} from '../../h3/index.js';
import { http } from '../builtins.js';
import { codedError } from '../errors.js';
import { MAX_CHUNK_LENGTH } from '../limits.js';
import { addFields, ChunkedDecoder, type ContentSink } from '../message/index.js';
import { setImmediate } from '../timers.js';
import type { Carrier, CarrierOwner } from './carrier.js';
import { failureError } from './errors.js';
import type { NodeClientRequest } from './node-internals.js';
import type { ParsedHead } from './request-parser.js';
import { guardResponses } from './response-guard.js';

export interface H3CarrierOwner extends CarrierOwner {
  readonly req: NodeClientRequest;
  readonly canReplay: boolean;
  /** The server has answered, so the request will not be sent again. */
  onAnswer(): void;
  /** The exchange failed before its final response. */
  onFailure(failure: Failure): void;
}

const CRLF = Buffer.from('\r\n');
/** Without a length, Node would take a response for one that ends with its connection. */
const FRAMING = { chunked: 'Transfer-Encoding: chunked\r\n', complete: 'Content-Length: 0\r\n', raw: '' };
/** RFC 8470 §5.2. */
const TOO_EARLY: Failure = { kind: 'rejected', code: 0, reason: 'the server wants it after the handshake' };

/** Node's parser refuses a content-length among trailers, where it means nothing. */
function lastChunk(trailers: readonly string[] = []): Buffer {
  let text = '0\r\n';
  for (let i = 0; i < trailers.length; i += 2) {
    if (trailers[i] !== 'content-length') text += `${trailers[i]}: ${trailers[i + 1]}\r\n`;
  }
  return Buffer.from(`${text}\r\n`, 'latin1');
}

/**
 * Translates between HTTP/1.1 and an HTTP/3 exchange. Node's parser gets only a status line and framing of our own
 * making; the server's fields, which HTTP/3 has checked, are put on the message that comes out of it.
 */
export class H3Carrier implements Carrier, ClientExchangeHandler, ContentSink {
  private readonly exchange: ClientExchange | null;
  private readonly chunks: ChunkedDecoder | undefined;
  private readonly sentEarly: boolean;
  private headToSkip: number;
  private contentLeft: number;
  private requestEnded = false;
  private blocked = false;
  private stopped = false;
  /** Set as soon as content goes nowhere, which can be before `onStopSending` or `onClose` says why. */
  private dropping = false;
  /** The fields of each head that is on its way through the parser. */
  private readonly heads: string[][] = [];
  private parserIsHooked = false;
  private response: 'awaited' | 'chunked' | 'raw' | 'complete' = 'awaited';
  private paused = false;
  private pumping = false;

  /** Sends the head at once, if `started`. The head's bytes must still be written. */
  constructor(
    private readonly owner: H3CarrierOwner,
    connection: H3ClientConnection,
    private readonly request: ParsedHead,
  ) {
    const { head, size, framing } = request;
    this.sentEarly = !connection.quic.handshakeComplete;
    this.headToSkip = size;
    this.contentLeft = typeof framing === 'number' ? framing : Number.POSITIVE_INFINITY;
    this.chunks = framing === 'chunked' ? new ChunkedDecoder(this) : undefined;
    this.exchange = connection.request(head, this);
  }

  get started(): boolean {
    return this.exchange !== null;
  }

  get progress(): number {
    return this.blocked && this.exchange ? this.exchange.stream.bytesAcknowledged : 0;
  }

  private get isTunnel(): boolean {
    return this.request.head.method === 'CONNECT';
  }

  private get hasContent(): boolean {
    return this.response === 'chunked' || this.response === 'raw';
  }

  // The request.

  write(chunk: Buffer): boolean {
    const bytes = this.headToSkip === 0 ? chunk : chunk.subarray(this.headToSkip);
    const wasEnded = this.requestEnded;
    this.headToSkip = 0;
    if (this.stopped && this.isTunnel && this.response !== 'awaited' && bytes.length > 0) {
      this.owner.socket.destroy(codedError('EPIPE', 'The server no longer reads from this tunnel'));
      return false;
    }
    if (this.chunks) {
      this.chunks.push(bytes);
    } else if (bytes.length > this.contentLeft) {
      this.failLength('longer');
    } else {
      this.contentLeft -= bytes.length;
      this.onContent(bytes);
      if (this.contentLeft === 0) this.onContentEnd();
    }
    if (this.blocked) return false;
    // What the server no longer wants is dropped, but slowly enough for its response to get through. And `finish`
    // waits for this turn's packets to leave, as an app may take it for the moment to exit.
    const waitsATurn = this.dropping || (this.requestEnded && !wasEnded);
    if (waitsATurn) setImmediate(() => this.exchange?.handler && this.owner.onDrain());
    return !waitsATurn;
  }

  onContent(bytes: Buffer): void {
    const { exchange } = this;
    if (exchange === null || bytes.length === 0) return;
    const before = exchange.stream.bytesWritten;
    if (!exchange.write(bytes)) this.blocked = true;
    if (exchange.stream.bytesWritten === before) this.dropping = true;
  }

  onContentEnd(trailers?: string[]): void {
    this.requestEnded = true;
    this.exchange?.end(trailers);
  }

  endRequest(): void {
    if (this.requestEnded || this.isTunnel) return;
    if (this.request.framing === 'open') this.onContentEnd();
    else this.failLength('shorter');
  }

  endSocket(): void {
    if (this.isTunnel) this.onContentEnd();
    // Servers take the end of a TCP connection for the client's leaving.
    else if (!this.requestEnded || this.response !== 'complete') this.exchange?.abort();
  }

  private failLength(comparison: string): void {
    const message =
      `The request is ${comparison} than its Content-Length of ${this.request.framing}. ` +
      'Count bytes with Buffer.byteLength()';
    this.owner.socket.destroy(codedError('ERR_HTTP_CONTENT_LENGTH_MISMATCH', message));
  }

  onWritable(): void {
    this.blocked = false;
    this.owner.onDrain();
  }

  onStopSending(): void {
    this.stopped = true;
  }

  // The response.

  onInterim(status: number, fields: string[]): void {
    // Node would take any response to CONNECT for the final one.
    if (!this.isTunnel) this.deliverHead(status, fields, '');
  }

  onResponse(status: number, fields: string[]): void {
    if (status === 425 && this.sentEarly && this.owner.canReplay) {
      this.owner.onFailure(TOO_EARLY);
      return;
    }
    if (this.isTunnel) this.response = 'raw';
    else this.response = responseHasContent(this.request.head.method, status) ? 'chunked' : 'complete';
    this.deliverHead(status, fields, FRAMING[this.response]);
  }

  private deliverHead(status: number, fields: string[], framing: string): void {
    this.owner.onAnswer();
    this.hookParser();
    this.heads.push(fields);
    this.deliver(Buffer.from(`HTTP/1.1 ${status} ${http.STATUS_CODES[status] ?? ''}\r\n${framing}\r\n`, 'latin1'));
  }

  private hookParser(): void {
    const { req } = this.owner;
    if (this.parserIsHooked) return;
    this.parserIsHooked = true;
    guardResponses(req, (res) => {
      const fields = this.heads.shift() ?? [];
      res.httpVersion = '3.0';
      res.httpVersionMajor = 3;
      res.httpVersionMinor = 0;
      addFields(res, fields, Math.min(fields.length, 2 * (req.maxHeadersCount || fields.length)));
    });
  }

  private deliver(chunk: Buffer | null): void {
    this.owner.run(() => {
      this.paused = !this.owner.socket.deliver(chunk);
    });
  }

  resume(): void {
    this.paused = false;
    this.onReadable();
  }

  onReadable(): void {
    const { exchange } = this;
    if (this.pumping || exchange === null) return;
    this.pumping = true;
    // The end does not wait for a paused reader: it takes no room, and the exchange closes behind it.
    while ((!this.paused || exchange.readEnded) && this.hasContent && this.pump(exchange));
    this.pumping = false;
  }

  /** Returns whether there may be more. */
  private pump(exchange: ClientExchange): boolean {
    const parts: Uint8Array[] = [];
    let length = 0;
    while (length < MAX_CHUNK_LENGTH) {
      const part = exchange.read();
      if (part === null) break;
      parts.push(part);
      length += part.length;
    }
    const { readEnded } = exchange;
    const isChunked = this.response === 'chunked';
    if (readEnded) this.response = 'complete';
    if (isChunked && length > 0) {
      parts.unshift(Buffer.from(`${length.toString(16)}\r\n`));
      parts.push(CRLF);
    }
    if (isChunked && readEnded) parts.push(lastChunk(exchange.trailers));
    if (parts.length > 0) this.deliver(Buffer.concat(parts));
    if (!isChunked && readEnded) this.deliver(null);
    return length >= MAX_CHUNK_LENGTH;
  }

  onClose(failure: Failure | undefined): void {
    if (failure !== undefined && this.response === 'awaited') {
      this.owner.onFailure(failure);
      return;
    }
    if (failure !== undefined && this.response === 'raw') {
      this.owner.socket.destroy(failureError(failure, this.exchange?.connection.quic.closeReason));
      return;
    }
    // Node learns of a response that was cut off, or of a request that can go no further, as over TCP: the bytes end.
    if (!this.requestEnded || (failure !== undefined && this.response !== 'complete')) this.deliver(null);
    this.response = 'complete';
    this.stopped = true;
    if (this.blocked) this.onWritable();
  }

  close(): void {
    const { exchange } = this;
    if (exchange === null) return;
    exchange.handler = undefined;
    // After an early response, the end of a request that Node has handed over may still be on its way.
    if (this.response !== 'complete' || !this.requestEnded || this.blocked) exchange.abort();
    // A response without content is complete with its head, and the server may never end the stream.
    else exchange.stopReading();
    this.response = 'complete';
  }
}
