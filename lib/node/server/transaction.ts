import { AsyncResource } from 'node:async_hooks';
import { channel } from 'node:diagnostics_channel';
import type { TLSSocket } from 'node:tls';
import {
  type ExchangeHandler,
  type Failure,
  H3ErrorCode,
  type RequestHead,
  type ServerExchange,
} from '../../h3/index.js';
import { http } from '../builtins.js';
import { codedError, throwLater } from '../errors.js';
import { MAX_TIMER_DELAY } from '../limits.js';
import {
  addFields,
  BodyReader,
  type ConnectionSocket,
  ExchangeSocket,
  type SocketOwner,
  type StreamCounters,
  type WriteCallback,
} from '../message/index.js';
import { clearTimeout, setImmediate, setTimeout } from '../timers.js';
import { type NodeRequest, type NodeResponse, nodeSymbol } from './node-internals.js';
import type { RequestSettings } from './request-settings.js';
import { ResponseWriter } from './response-writer.js';
import { WatchedConnection } from './watched-connection.js';

/** The part of an HTTP/3 exchange that an HTTP/2 stream can play too. */
export type RequestStream = Omit<ServerExchange, 'id' | 'connection' | 'stream' | 'setPriority'> & {
  readonly stream: StreamCounters;
};

const requestStart = channel('http.server.request.start');
const responseFinish = channel('http.server.response.finish');

/** Without it, `req.signal` would abort when the socket closes after a complete response. */
const DETACH_ABORT_SIGNAL = nodeSymbol(http.IncomingMessage.prototype, 'kDetachAbortSignal');
/** Node's parser lets no other through, and routers rely on that: they look `req.method` up in plain objects. */
const KNOWN_METHODS = new Set(http.METHODS);
const TARGET = /^(?:\/[\x21-\x7e]*|\*)$/;
const CONTINUE = /(?:^|\W)100-continue(?:$|\W)/i;

/** One request and its response over HTTP/3 or HTTP/2, with the events that `node:https` emits and in their order. */
export class Transaction extends AsyncResource implements ExchangeHandler, SocketOwner {
  readonly #settings: RequestSettings;
  readonly #exchange: RequestStream;
  readonly #socket: ExchangeSocket;
  readonly #req: NodeRequest;
  readonly #res: NodeResponse;
  readonly #reader: BodyReader;
  readonly #writer: ResponseWriter;
  #requestTimer: NodeJS.Timeout | undefined;
  #announcesBody = false;
  #finished = false;
  #exchangeClosed = false;
  #closesWithExchange = false;
  #hasReportedError = false;

  /** Each runs in an async context of its own, so that `AsyncLocalStorage.enterWith` reaches no other request. */
  static serve(
    settings: RequestSettings,
    exchange: RequestStream,
    parent: ConnectionSocket | TLSSocket,
    major: 2 | 3,
  ): void {
    const status = refusalOf(exchange.head) ?? (hasTooManyFields(exchange.head, settings) ? 431 : undefined);
    if (status !== undefined) {
      refuse(exchange, status);
      return;
    }
    const transaction = new Transaction(settings, exchange, parent, major);
    exchange.handler = transaction;
    transaction.#run(transaction.#dispatch);
    transaction.#run(transaction.#startReading);
  }

  private constructor(
    settings: RequestSettings,
    exchange: RequestStream,
    parent: ConnectionSocket | TLSSocket,
    major: 2 | 3,
  ) {
    super('QUILLON_REQUEST');
    this.#settings = settings;
    this.#exchange = exchange;
    const socket = new ExchangeSocket(parent, this, exchange.stream, settings.responseOptions.highWaterMark);
    const req = new settings.IncomingMessage(socket.asTlsSocket()) as NodeRequest;
    this.#socket = socket;
    this.#req = req;
    this.#reader = new BodyReader(exchange, req);
    req.httpVersionMajor = major;
    req.httpVersionMinor = 0;
    req.httpVersion = major === 3 ? '3.0' : '2.0';
    req.method = exchange.head.method;
    req.url = exchange.head.path;
    req.upgrade = false;
    req.joinDuplicateHeaders = settings.joinDuplicateHeaders;
    addFields(req, this.#requestFields());

    const res = new settings.ServerResponse(req, settings.responseOptions) as NodeResponse;
    if (settings.uniqueHeaders) Reflect.set(res, settings.uniqueHeaders.key, settings.uniqueHeaders.names);
    this.#res = res;
    this.#writer = new ResponseWriter(res, socket, exchange, major === 2 ? settings.altSvc.value : undefined);
  }

  /** The fields as an HTTP/1.1 client would have sent them. */
  #requestFields(): string[] {
    const { head, early } = this.#exchange;
    const { authority = '', fields: received, method } = head;
    const fields = ['host', authority];
    // RFC 8470 §5.1.
    if (early) fields.push('early-data', '1');
    const limit = 2 * (this.#settings.server.maxHeadersCount || received.length + fields.length);
    let hasLength = false;
    for (let i = 0; i < received.length; i += 2) {
      const name = received[i];
      if (name === 'content-length') hasLength = true;
      else if (name === 'host' || fields.length >= limit) continue;
      fields.push(name, received[i + 1]);
    }
    this.#announcesBody = hasLength || (this.#reader.peek() ?? (method !== 'GET' && method !== 'HEAD'));
    // Body parsers skip a request that has neither field.
    if (this.#announcesBody && !hasLength) fields.push('transfer-encoding', 'chunked');
    return fields;
  }

  /** What the app throws is an uncaught exception, as in Node, but must not unwind the transport on its way. */
  #run(step: (this: Transaction) => void): void {
    try {
      this.runInAsyncScope(step, this);
    } catch (error) {
      throwLater(error);
      // A `data` listener may have cut the reading short, and the stream does not announce the same content again.
      setImmediate(() => this.onReadable());
    }
  }

  #dispatch(): void {
    const { server } = this.#settings;
    const req = this.#req;
    const res = this.#res;
    if (requestStart.hasSubscribers) requestStart.publish(this.#diagnostics());
    res.assignSocket(this.#socket.asTlsSocket());
    res.on('finish', () => this.#onFinish());
    if (server.timeout) this.#socket.setTimeout(server.timeout);
    WatchedConnection.of(this.#socket.parent)?.add(this.#socket, res);

    const { expect } = req.headers;
    if (expect === undefined) {
      server.emit('request', req, res);
    } else if (CONTINUE.test(expect)) {
      res._expect_continue = true;
      if (server.emit('checkContinue', req, res)) return;
      res.writeContinue();
      server.emit('request', req, res);
    } else if (!server.emit('checkExpectation', req, res)) {
      res.writeHead(417).end();
    }
  }

  #diagnostics(): object {
    return { request: this.#req, response: this.#res, socket: this.#socket, server: this.#settings.server };
  }

  #startReading(): void {
    this.#pump();
    const { requestTimeout } = this.#settings.server;
    if (this.#req.complete || this.#socket.destroyed || !(requestTimeout > 0)) return;
    this.#requestTimer = setTimeout(() => this.#onRequestTimeout(), Math.min(requestTimeout, MAX_TIMER_DELAY)).unref();
  }

  #pump(): void {
    if (!this.#mayRead()) return;
    // A `readable` listener asks for data only on the next tick. If the body has filled the buffer by then, it never
    // does, and the body would be thrown away as unwanted when the response ends.
    if (!this.#req._consuming && this.#req.listenerCount('readable') > 0) this.#req.read(0);
    this.#socket.touch();
    this.#reader.pump();
  }

  /** A proxy would pipe a body that the fields do not announce to HTTP/1.1 unframed, where it reads as a request. */
  #mayRead(): boolean {
    if (!this.#socket.destroyed && !this.#announcesBody && this.#reader.peek()) {
      const message = 'The body of a GET or HEAD request must come with its head, or have a Content-Length';
      this.#fail(400, codedError('ERR_HTTP_BODY_NOT_ALLOWED', message));
    }
    return !this.#socket.destroyed;
  }

  #onRequestTimeout(): void {
    if (this.#req.complete) return;
    const message = 'The request took longer than server.requestTimeout to arrive';
    const error = codedError('ERR_HTTP_REQUEST_TIMEOUT', message);
    // As in Node, a listener answers in the server's place. Once a response has begun it can only be told.
    if (this.#writer.hasSentHead || !this.#reportError(error)) this.#fail(408, error);
  }

  /** Returns whether a listener was told. */
  #reportError(error: Error): boolean {
    if (this.#hasReportedError) return false;
    this.#hasReportedError = true;
    return this.#settings.server.emit('clientError', error, this.#socket);
  }

  /** Answers in the app's place, unless the app has begun to. */
  #fail(status: number, error: Error): void {
    if (this.#writer.hasSentHead) {
      this.#socket.destroy(error);
    } else {
      refuse(this.#exchange, status);
      this.#socket.close(error);
    }
  }

  #onFinish(): void {
    const req = this.#req;
    const res = this.#res;
    if (this.#finished) return;
    this.#finished = true;
    if (responseFinish.hasSubscribers) responseFinish.publish(this.#diagnostics());
    if (DETACH_ABORT_SIGNAL) Reflect.get(req, DETACH_ABORT_SIGNAL).call(req);
    // A body that arrived whole within one tick never sets `_consuming`, though the app may have read a part of it.
    if (!req._consuming && !req.readableDidRead && !req._readableState.resumeScheduled) req._dump();
    res.detachSocket(this.#socket.asTlsSocket());
    process.nextTick(closeResponse, res);

    if (req.complete) this.#socket.stopTimer();
    else if (req.destroyed || res._last || (res._expect_continue && !res._sent100)) this.#refuseBody();
    else this.#expireWhenIdle();
    if (this.#exchangeClosed) this.#socket.close();
  }

  /** The client has its answer. Node gives what is left of such a request this long, too. */
  #expireWhenIdle(): void {
    const { keepAliveTimeout } = this.#settings.server;
    if (keepAliveTimeout > 0 && Number.isFinite(keepAliveTimeout)) this.#socket.setTimeout(keepAliveTimeout);
  }

  /** RFC 9114 §4.1: the response stays valid. */
  #refuseBody(): void {
    if (this.#req.complete) return;
    this.#exchange.stopReading();
    this.#socket.close();
  }

  onReadable(): void {
    if (!this.#req.complete) this.#run(this.#pump);
  }

  onWritable(): void {
    this.#writer.onWritable();
  }

  onClose(failure: Failure | undefined): void {
    this.#exchangeClosed = true;
    if (failure || this.#finished || (this.#closesWithExchange && !this.#res.writableEnded))
      this.#run(this.#closeSocket);
    // A response is over once it has all of its content, also without `res.end()`. The app may be waiting for the client to leave.
    else if (!this.#res.writableEnded) this.#run(this.#expireWhenIdle);
  }

  #closeSocket(): void {
    this.#socket.close();
  }

  resume(): void {
    if (!this.#mayRead()) return;
    this.#socket.touch();
    this.#reader.resume();
  }

  pause(): void {
    this.#reader.pause();
  }

  write(bytes: Buffer, callback: WriteCallback | undefined): boolean {
    return this.#writer.sendRaw(bytes, callback);
  }

  cancel(error: Error | undefined, gently: boolean): void {
    const writer = this.#writer;
    writer.endIfWhole();
    // `res.end(); req.destroy()` delivers the response over TCP, where the kernel has it by then.
    if (writer.ended && (gently || !writer.blocked)) {
      this.#exchange.stopReading();
      if (!writer.blocked) this.#socket.close();
      else this.#closesWithExchange = true;
      return;
    }
    this.#exchange.abort(error ? H3ErrorCode.H3_INTERNAL_ERROR : H3ErrorCode.H3_REQUEST_CANCELLED);
    this.#socket.close();
  }

  onSocketError(error: Error): void {
    this.#reportError(error);
  }

  onSocketClose(): void {
    clearTimeout(this.#requestTimer);
    this.#writer.fail();
    if (!this.#finished || !this.#req.complete) this.#req.destroy(codedError('ECONNRESET', 'aborted'));
  }

  onSocketTimeout(): void {
    const socket = this.#socket;
    const byRequest = !this.#req.complete && this.#req.emit('timeout', socket);
    const byResponse = !this.#finished && this.#res.emit('timeout', socket);
    const byServer = this.#settings.server.emit('timeout', socket);
    if (!byRequest && !byResponse && !byServer) socket.destroy();
  }
}

/** Apps count on what Node's parser ensures. Under a scheme other than https, HTTP/2 and HTTP/3 ensure less. */
function refusalOf({ method, authority, path }: RequestHead): number | undefined {
  if (method === 'CONNECT') return 501;
  const hasTarget = authority !== undefined && TARGET.test(path ?? '');
  return hasTarget && KNOWN_METHODS.has(method) ? undefined : 400;
}

/** Node 20 drops the fields past `maxHeadersCount`. Later versions refuse the request. */
function hasTooManyFields({ fields }: RequestHead, { server }: RequestSettings): boolean {
  if (!server.maxHeadersCount || process.versions.node.startsWith('20.')) return false;
  const besideHost = fields.filter((name, index) => index % 2 === 0 && name !== 'host').length;
  return 1 + besideHost > server.maxHeadersCount;
}

function refuse(exchange: RequestStream, status: number): void {
  exchange.respond(status, ['content-length', '0']);
  exchange.end();
  exchange.stopReading();
}

function closeResponse(res: NodeResponse): void {
  if (res._closed) return;
  res.destroyed = true;
  res._closed = true;
  res.emit('close');
}
