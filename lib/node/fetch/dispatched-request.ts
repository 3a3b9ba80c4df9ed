import type { ClientRequest, IncomingMessage, InformationEvent } from 'node:http';
import type { Socket } from 'node:net';
import { Stream } from 'node:stream';
import { callApart } from '../errors.js';
import { MAX_TIMER_DELAY } from '../limits.js';
import { clearTimeout, setTimeout } from '../timers.js';
import { asUndiciError, undiciError } from './errors.js';
import { type Controller, type Handler, toHeaders, toRawHeaders } from './handler.js';
import { BODY_TIMEOUT, HEADERS_TIMEOUT } from './limits.js';
import type { DispatchOptions } from './options.js';
import { type UploadObserver, upload } from './upload.js';

/** One ClientRequest, told to a handler of undici. It is that handler's controller too. */
export class DispatchedRequest implements Controller, UploadObserver {
  aborted = false;
  paused = false;
  reason: unknown = null;
  rawHeaders: Buffer[] | null = null;
  rawTrailers: Buffer[] | null = null;
  /** Whether the handler has had its last call. */
  settled = false;
  readonly #options: DispatchOptions;
  readonly #handler: Handler;
  readonly #onSettled: () => void;
  #req: ClientRequest | undefined;
  #res: IncomingMessage | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(options: DispatchOptions, handler: Handler, onSettled: () => void) {
    this.#options = options;
    this.#handler = handler;
    this.#onSettled = onSettled;
  }

  /** What `open` throws goes to the handler. */
  start(open: () => ClientRequest, connectTimeout: number): void {
    this.#tell(() => {
      const { body } = this.#options;
      if (body instanceof Stream) body.on('error', (error: Error) => this.#fail(error));
      // undici calls this once it has a connection. Sooner lets an abort reach a request that is still connecting.
      this.#handler.onRequestStart(this, null);
      if (!this.settled) this.#send(open(), connectTimeout);
    });
  }

  abort(reason?: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    this.#fail(reason ?? undiciError('UND_ERR_ABORTED', 'Request aborted'));
  }

  pause(): void {
    this.paused = true;
    this.#res?.pause();
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    if (this.#res === undefined) return;
    this.#timer?.refresh();
    this.#res.resume();
  }

  onBodySent(chunk: Uint8Array): void {
    if (this.#res === undefined && !this.#req?.socket?.connecting) this.#timer?.refresh();
    this.#tell(() => this.#handler.onBodySent?.(chunk));
  }

  #send(req: ClientRequest, connectTimeout: number): void {
    this.#req = req;
    req.on('socket', (socket) => this.#onSocket(socket, connectTimeout));
    req.on('information', (head) => this.#onHead(head));
    req.on('response', (res) => this.#onResponse(res));
    req.on(req.method === 'CONNECT' ? 'connect' : 'upgrade', (res, socket, rest) => this.#onUpgrade(res, socket, rest));
    // A server may answer in full and then refuse the rest of the request.
    req.on('error', (error) => this.#res?.complete || this.#fail(asUndiciError(error)));
    upload(req, this.#options.body, this).then(
      () => this.#tell(() => this.#handler.onRequestSent?.()),
      (error: unknown) => this.#fail(error),
    );
  }

  #onSocket(socket: Socket, timeout: number): void {
    if (!socket.connecting) {
      this.#awaitHead();
      return;
    }
    socket.once('encrypted' in socket ? 'secureConnect' : 'connect', () => this.#awaitHead());
    const message = `No connection to ${this.#options.origin} came up within ${timeout} ms`;
    this.#limit(timeout, () => this.#fail(undiciError('UND_ERR_CONNECT_TIMEOUT', message)));
  }

  #awaitHead(): void {
    this.#limit(this.#options.headersTimeout ?? HEADERS_TIMEOUT, () => {
      const waitsForOwnBody = !this.#req?.writableEnded && !this.#req?.writableNeedDrain;
      if (waitsForOwnBody) this.#timer?.refresh();
      else this.#fail(undiciError('UND_ERR_HEADERS_TIMEOUT', 'Headers Timeout Error'));
    });
  }

  /** One limit applies at a time. 0 is none. */
  #limit(timeout: number, onExpiry: () => void): void {
    clearTimeout(this.#timer);
    const applies = timeout > 0 && !this.settled;
    this.#timer = applies ? setTimeout(onExpiry, Math.min(timeout, MAX_TIMER_DELAY)).unref() : undefined;
  }

  #onHead({ statusCode = 0, statusMessage = '', rawHeaders }: InformationEvent | IncomingMessage): void {
    this.rawHeaders = toRawHeaders(rawHeaders);
    this.#tell(() => this.#handler.onResponseStarted?.());
    this.#tell(() => this.#handler.onResponseStart?.(this, statusCode, toHeaders(rawHeaders), statusMessage));
  }

  #onResponse(res: IncomingMessage): void {
    this.#res = res;
    this.#limit(this.#options.bodyTimeout ?? BODY_TIMEOUT, () => {
      if (!this.paused) this.#fail(undiciError('UND_ERR_BODY_TIMEOUT', 'Body Timeout Error'));
    });
    res.on('error', (error) => this.#fail(asUndiciError(error)));
    res.on('end', () => this.#onEnd(res));
    res.on('data', (chunk: Buffer) => {
      this.#timer?.refresh();
      this.#tell(() => this.#handler.onResponseData?.(this, chunk));
    });
    if (this.paused) res.pause();
    this.#onHead(res);
  }

  #onEnd({ rawTrailers }: IncomingMessage): void {
    this.rawTrailers = toRawHeaders(rawTrailers);
    // As in undici, a whole response ends an upload that is still going on.
    if (!this.#req?.writableEnded) this.#req?.destroy();
    this.#finish(() => this.#handler.onResponseEnd?.(this, toHeaders(rawTrailers)));
  }

  #onUpgrade({ statusCode = 0, rawHeaders }: IncomingMessage, socket: Socket, rest: Buffer): void {
    if (this.settled || !(this.#options.upgrade || this.#options.method === 'CONNECT')) {
      socket.destroy();
      this.#fail(undiciError('UND_ERR_SOCKET', 'bad upgrade'));
      return;
    }
    this.rawHeaders = toRawHeaders(rawHeaders);
    // An agent's timeout is for requests.
    socket.setTimeout(0).unshift(rest);
    this.#finish(() => this.#handler.onRequestUpgrade?.(this, statusCode, toHeaders(rawHeaders), socket));
  }

  /** As in undici, what a handler throws fails its request. */
  #tell(call: () => void): void {
    try {
      if (!this.settled) call();
    } catch (error) {
      this.#fail(error);
    }
  }

  #finish(lastCall: () => void): void {
    if (!this.#settle()) return;
    try {
      lastCall();
    } catch (error) {
      callApart(() => this.#handler.onResponseError?.(this, error));
    }
  }

  #fail(error: unknown): void {
    if (!this.#settle()) return;
    this.#req?.destroy();
    callApart(() => this.#handler.onResponseError?.(this, error));
  }

  /** Returns false if that has happened before. */
  #settle(): boolean {
    if (this.settled) return false;
    this.settled = true;
    this.#limit(0, () => {});
    const { body } = this.#options;
    // A stream that is waiting for data would never learn that it is no longer read.
    if (body instanceof Stream && !this.#req?.writableEnded) Reflect.get(body, 'destroy')?.call(body);
    this.#onSettled();
    return true;
  }
}
