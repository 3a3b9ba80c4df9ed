import { AsyncResource } from 'node:async_hooks';
import { responseHasContent, type ServerExchange } from '../../h3/index.js';
import { http } from '../builtins.js';
import { callApart, codedError } from '../errors.js';
import {
  type ExchangeSocket,
  fieldOf,
  type HeadEncoding,
  hasField,
  headFields,
  statusOf,
  trailerFields,
  type WriteCallback,
} from '../message/index.js';
import { setImmediate } from '../timers.js';
import { MAX_BYTES_PER_TURN } from './limits.js';
import { type NodeResponse, nodeSymbol } from './node-internals.js';
import { RawResponse } from './raw-response.js';

export type ResponseSink = Pick<ServerExchange, 'respond' | 'write' | 'end' | 'flush' | 'abort'>;

const WRITER = Symbol('quillon.writer');
const NEED_DRAIN = nodeSymbol(new http.OutgoingMessage(), 'kNeedDrain');
const inherited = http.ServerResponse.prototype as NodeResponse;

type Response = NodeResponse & { [WRITER]: ResponseWriter };

// These become own properties of each response, so they outlive a change of its prototype. They lie beneath all that
// middleware wraps.

function storeHeader(this: Response, statusLine: string, headers: unknown): void {
  inherited._storeHeader.call(this, statusLine, headers);
  this[WRITER].wouldBeChunked = this.chunkedEncoding;
  this.chunkedEncoding = false;
}

function send(
  this: Response,
  data: string | Uint8Array,
  encoding?: BufferEncoding | null,
  callback?: WriteCallback | null,
): boolean {
  const writer = this[WRITER];
  if (!this._headerSent) {
    // Over HTTP/1.1 the head is joined to the first string, which for a chunk is its size, in Latin-1.
    const joinsUtf8 = typeof data === 'string' && (encoding || 'utf8') === 'utf8';
    writer.sendHead(joinsUtf8 && (data === '' || !writer.wouldBeChunked) ? 'utf8' : 'latin1');
  }
  return writer.send(typeof data === 'string' && data !== '' ? Buffer.from(data, encoding || 'utf8') : data, callback);
}

function writeRaw(
  this: Response,
  data: string,
  encoding?: BufferEncoding | WriteCallback,
  callback?: WriteCallback,
): boolean {
  return this[WRITER].sendInterim(data, encoding, callback);
}

function finish(this: Response): void {
  this[WRITER].end();
  inherited._finish.call(this);
}

/** Older versions of Node put these fields into the head unchecked. */
function writeEarlyHints(this: Response, hints: Record<string, string | string[]>, callback?: () => void): void {
  for (const [name, value] of Object.entries(hints ?? {})) {
    http.validateHeaderName(name);
    http.validateHeaderValue(name, String(value));
  }
  Object.getPrototypeOf(this).writeEarlyHints.call(this, hints, callback);
}

let warnedOfLength = false;

/** Takes what Node's ServerResponse would write to a socket, and sends it as frames. */
export class ResponseWriter {
  /** Whether the end of the response has been handed over. */
  ended = false;
  /** Whether the transport holds bytes for which it has no room yet. */
  blocked = false;
  /** Whether HTTP/1.1 would send the content in chunks. */
  wouldBeChunked = false;
  readonly #res: NodeResponse;
  readonly #socket: ExchangeSocket;
  readonly #sink: ResponseSink;
  readonly #altSvc: string | undefined;
  /** The declared content-length, and what is left of it. */
  #length = Number.POSITIVE_INFINITY;
  #remaining = Number.POSITIVE_INFINITY;
  /** Who wrote the final head: the ServerResponse, or the app on its socket. */
  #headBy: 'response' | 'socket' | undefined;
  #raw: RawResponse | undefined;
  #callbacks: WriteCallback[] = [];
  #flushScheduled = false;
  #uncorkScheduled = false;
  /** The async context of the write that blocked, in which its callback and `drain` run. */
  #blockedContext: AsyncResource | undefined;

  constructor(res: NodeResponse, socket: ExchangeSocket, sink: ResponseSink, altSvc: string | undefined) {
    this.#res = res;
    this.#socket = socket;
    this.#sink = sink;
    this.#altSvc = altSvc;
    // Node then adds a Content-Length where it can, allows trailers, and writes no Connection field.
    res.useChunkedEncodingByDefault = true;
    res.shouldKeepAlive = true;
    res._removedConnection = true;
    (res as Response)[WRITER] = this;
    res._storeHeader = storeHeader;
    res._send = send;
    res._writeRaw = writeRaw;
    res._finish = finish;
    res.writeEarlyHints = writeEarlyHints;
  }

  get hasSentHead(): boolean {
    return this.#headBy !== undefined;
  }

  sendInterim(head: string, encoding?: BufferEncoding | WriteCallback, callback?: WriteCallback): boolean {
    // Older versions of Node let an interim response follow the final one, where it would be read as content.
    const isLate = this.hasSentHead && String(head).startsWith('HTTP/1.1 1');
    return !this.#socket.destroyed && this.#socket.write(isLate ? '' : head, encoding, callback);
  }

  /** Throws on what is not the next part of an HTTP/1.1 response. */
  sendRaw(bytes: Buffer, callback: WriteCallback | undefined): boolean {
    this.#raw ??= new RawResponse({
      onHead: (status, fields) => this.#sendRawHead(status, fields),
      onContent: (content) => this.#sendContent(content),
      onContentEnd: (trailers) => this.#endStream(trailers),
    });
    if (this.#headBy === 'response') this.#raw.startContent(this.wouldBeChunked);
    if (!this.ended) this.#raw.push(bytes);
    if (!this.blocked) this.#sink.flush();
    this.#afterWrite(callback);
    this.#socket.writableNeedDrain ||= !this.#hasRoom;
    return this.#hasRoom;
  }

  send(data: string | Uint8Array, callback: WriteCallback | null | undefined): boolean {
    if (this.#socket.destroyed) return false;
    if (typeof data !== 'string' && data.length > 0 && this.#headBy !== 'socket') this.#sendContent(data);
    // Of the calls without content, only that of `flushHeaders` has no callback.
    else if (!callback) this.#sink.flush();
    this.#afterWrite(callback);
    return this.#hasRoom;
  }

  get #hasRoom(): boolean {
    return !this.blocked && this.#socket.writableLength < MAX_BYTES_PER_TURN;
  }

  end(): void {
    if (this.#socket.destroyed) return;
    if (this.#remaining > 0 && this.#remaining !== Number.POSITIVE_INFINITY) {
      this.#socket.destroy(this.#lengthMismatch('shorter', 'so the client gets an error'));
      return;
    }
    const { _trailer: trailer, _hasBody: hasBody } = this.#res;
    this.#endStream(trailer && hasBody ? trailerFields(trailer) : undefined);
  }

  /** The app is closing the socket. Over HTTP/1.1, that is how a response without a length or chunks ends. */
  endIfWhole(): void {
    const endsAtClose = this.#raw?.endsAtClose && this.#remaining === Number.POSITIVE_INFINITY;
    if (this.#remaining === 0 || (endsAtClose && this.#headBy === 'socket')) this.#endStream();
  }

  #endStream(trailers?: string[]): void {
    if (this.ended) return;
    this.ended = true;
    this.#sink.end(trailers);
  }

  onWritable(): void {
    if (!this.blocked) return;
    this.blocked = false;
    this.#socket.touch();
    // The write has waited for the transport already. A further turn would halve a pipe's rate on a busy event loop.
    this.#blockedContext?.runInAsyncScope(process.nextTick, process, ResponseWriter.#flush, this);
  }

  /** The socket has closed: the writes that still wait have failed. */
  fail(): void {
    if (this.#callbacks.length === 0) return;
    // Keeps older versions of Node from emitting `finish` for a response that was cut off.
    Reflect.set(this.#socket, '_hadError', true);
    const error = this.#socket.errored ?? codedError('ERR_STREAM_DESTROYED', 'The response was cut off');
    for (const callback of this.#callbacks.splice(0)) callApart(() => callback(error));
  }

  sendHead(encoding: HeadEncoding): void {
    const res = this.#res;
    if (res._header === null) return;
    const status = statusOf(res._header);
    const fields = headFields(res._header, encoding);
    res._headerSent = true;
    if (status < 200) {
      const message = `Status ${status} cannot end a response over HTTP/2 or HTTP/3. Use writeEarlyHints() or its like`;
      this.#socket.destroy(codedError('ERR_HTTP_INVALID_STATUS_CODE', message));
    }
    if (this.#socket.destroyed || this.hasSentHead) return;
    this.#headBy = 'response';
    this.#respond(status, fields, res._hasBody);
  }

  #sendRawHead(status: number, fields: string[]): void {
    if (status < 200) {
      this.#res._sent100 ||= status === 100;
      this.#sink.respond(status, fields);
      return;
    }
    this.#headBy = 'socket';
    this.#respond(status, fields, responseHasContent(this.#res.req.method ?? '', status));
  }

  #respond(status: number, fields: string[], hasContent: boolean): void {
    const length = hasContent ? fieldOf(fields, 'content-length') : '0';
    this.#length = length === undefined ? Number.POSITIVE_INFINITY : Number(length);
    this.#remaining = this.#length;
    if (this.#altSvc && !hasField(fields, 'alt-svc')) fields.push('alt-svc', this.#altSvc);
    this.#sink.respond(status, fields);
  }

  #sendContent(data: Uint8Array): void {
    this.#socket.writableLength += data.length;
    let content = data;
    if (content.length > this.#remaining) {
      // An HTTP/1.1 client would take the declared length and no more.
      this.#lengthMismatch('longer', 'so the rest is not sent');
      content = content.subarray(0, this.#remaining);
      if (content.length === 0) return;
    }
    this.#remaining -= content.length;
    this.#socket.touch();
    // As over TCP, the writes of one tick leave together at its end, whatever blocks the event loop after that.
    if (!this.#uncorkScheduled) process.nextTick(ResponseWriter.#uncork, this);
    this.#uncorkScheduled = true;
    if (this.#sink.write(content) || this.blocked) return;
    this.blocked = true;
    this.#blockedContext = new AsyncResource('QUILLON_WRITE');
  }

  #lengthMismatch(comparison: string, consequence: string): Error {
    const error = codedError(
      'ERR_HTTP_CONTENT_LENGTH_MISMATCH',
      `A response is ${comparison} than its Content-Length of ${this.#length}, ${consequence}. ` +
        'Count bytes with Buffer.byteLength(), and set res.strictContentLength to find the place',
    );
    if (!warnedOfLength) process.emitWarning(error);
    warnedOfLength = true;
    return error;
  }

  #afterWrite(callback: WriteCallback | null | undefined): void {
    if (typeof callback === 'function') this.#callbacks.push(callback);
    this.#scheduleFlush();
  }

  #scheduleFlush(): void {
    if (this.blocked || this.#flushScheduled) return;
    this.#flushScheduled = true;
    // As after a write to a TLSSocket, callbacks come later than the ticks and promises that are due.
    setImmediate(ResponseWriter.#flush, this);
  }

  static #uncork(writer: ResponseWriter): void {
    writer.#uncorkScheduled = false;
    if (writer.#remaining === 0) writer.#endStream();
    else if (!writer.ended) writer.#sink.flush();
  }

  static #flush(writer: ResponseWriter): void {
    writer.#flushScheduled = false;
    // A response that was handed over whole is finished, even if the app destroyed its socket right after.
    if (writer.blocked || (writer.#socket.destroyed && !writer.ended)) return;
    const res = writer.#res;
    const callbacks = writer.#callbacks;
    writer.#callbacks = [];
    const socket = writer.#socket;
    socket.writableLength = 0;
    // An HTTP/1.1 client has the whole response by now, whether or not the app ends it.
    if (writer.#remaining === 0) writer.#endStream();
    if (socket.writableNeedDrain) {
      socket.writableNeedDrain = false;
      callApart(() => socket.emit('drain'));
    }
    if (res.writableNeedDrain) {
      if (NEED_DRAIN) Reflect.set(res, NEED_DRAIN, false);
      callApart(() => res.emit('drain'));
    }
    for (const callback of callbacks) callApart(() => callback(null));
  }
}
