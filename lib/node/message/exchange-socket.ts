import type { TLSSocket } from 'node:tls';
import { isUint8Array } from 'node:util/types';
import type { QuicStream } from '../../quic/index.js';
import { callApart, codedError, invalidType } from '../errors.js';
import { MAX_TIMER_DELAY } from '../limits.js';
import { clearTimeout, setImmediate, setTimeout } from '../timers.js';
import type { ConnectionSocket } from './connection-socket.js';
import { checkTimeout, forgetMessage, SocketStandIn, type WriteCallback } from './stand-in.js';

/** What an `ExchangeSocket` passes its users' wishes to. */
export interface SocketOwner {
  /** The consumer of the incoming message wants more, or no more for now. */
  resume(): void;
  pause(): void;
  /** The socket was destroyed, or with `gently` ended: cancel the exchange. The socket closes by itself. */
  cancel(error: Error | undefined, gently: boolean): void;
  /** The app has written HTTP/1.1 to the socket. Returns false if it should wait for `drain`. */
  write(bytes: Buffer, callback: WriteCallback | undefined): boolean;
  /** Comes just before the socket's `error` event. */
  onSocketError?(error: Error): void;
  /** Comes just before the socket's `close` event. */
  onSocketClose?(): void;
  /** Comes just before the socket's `timeout` event. */
  onSocketTimeout?(): void;
}

export type StreamCounters = Pick<QuicStream, 'bytesRead' | 'bytesWritten' | 'bytesSent'>;

/**
 * `req.socket` of one exchange among many on a connection. Questions about the peer and TLS go to the connection.
 * Timeouts, `destroy` and `close` concern this exchange alone, as they would on a TCP connection of its own.
 */
export class ExchangeSocket extends SocketStandIn {
  /** The connection's socket. */
  readonly parent: ConnectionSocket | TLSSocket;
  readable = true;
  writable = true;
  destroyed = false;
  closed = false;
  errored: Error | null = null;
  timeout: number | undefined = undefined;
  /** Kept by the owner: what it has been given and not yet called back for. */
  writableLength = 0;
  /** Kept by the owner too. */
  writableNeedDrain = false;
  readonly readableHighWaterMark: number;
  readonly writableHighWaterMark: number;
  /** Node's OutgoingMessage reaches into this. Corking is only counted: all writes of one turn share packets anyway. */
  readonly _writableState = { corked: 0 };
  /** Undefined once the socket has closed. */
  #owner: SocketOwner | undefined;
  #counters: StreamCounters;
  #paused = false;
  #destroyedByApp = false;
  #timer: NodeJS.Timeout | undefined;
  #bytesSentAtTouch = 0;

  constructor(
    parent: ConnectionSocket | TLSSocket,
    owner: SocketOwner,
    counters: StreamCounters,
    highWaterMark: number,
  ) {
    super();
    this.parent = parent;
    this.readableHighWaterMark = highWaterMark;
    this.writableHighWaterMark = highWaterMark;
    this.#owner = owner;
    this.#counters = counters;
  }

  get bytesRead(): number {
    return this.#counters.bytesRead;
  }

  get bytesWritten(): number {
    return this.#counters.bytesWritten;
  }

  get readyState(): string {
    return this.destroyed ? 'closed' : 'open';
  }

  get bufferSize(): number {
    return this.writableLength;
  }

  get readableEnded(): boolean {
    return this.closed && !this.#destroyedByApp && this.errored === null;
  }

  get writableEnded(): boolean {
    return this.readableEnded;
  }

  get writableFinished(): boolean {
    return this.readableEnded;
  }

  get writableCorked(): number {
    return this._writableState.corked;
  }

  cork(): void {
    this._writableState.corked++;
  }

  uncork(): void {
    if (this._writableState.corked > 0) this._writableState.corked--;
  }

  resume(): this {
    this.#paused = false;
    this.#owner?.resume();
    return this;
  }

  pause(): this {
    this.#paused = true;
    this.#owner?.pause();
    return this;
  }

  isPaused(): boolean {
    return this.#paused;
  }

  setTimeout(timeout: number, callback?: () => void): this {
    checkTimeout(timeout, callback);
    if (this.destroyed) return this;
    this.timeout = timeout;
    this.stopTimer();
    if (timeout > 0) this.#timer = setTimeout(() => this.#onTimer(), Math.min(timeout, MAX_TIMER_DELAY)).unref();
    this.touch();
    if (callback && timeout > 0) this.once('timeout', callback);
    else if (callback) this.off('timeout', callback);
    return this;
  }

  /** Tells of activity, from which the timeout counts. */
  touch(): void {
    if (this.#timer === undefined) return;
    this.#bytesSentAtTouch = this.#counters.bytesSent;
    this.#timer.refresh();
  }

  stopTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #onTimer(): void {
    // As in net.Socket, one long write that makes progress is activity.
    if (this.writableLength > 0 && this.#counters.bytesSent !== this.#bytesSentAtTouch) {
      this.touch();
      return;
    }
    this.#owner?.onSocketTimeout?.();
    this.emit('timeout');
  }

  write(data: unknown, encoding?: BufferEncoding | WriteCallback, callback?: WriteCallback): boolean {
    if (typeof encoding === 'function') return this.write(data, undefined, encoding);
    if (typeof data !== 'string' && !isUint8Array(data)) throw invalidType('chunk', 'a string or a Uint8Array', data);
    if (this.destroyed || this.#owner === undefined) {
      if (callback) process.nextTick(callback, codedError('ERR_STREAM_DESTROYED', 'The socket has closed'));
      return false;
    }
    const bytes =
      typeof data === 'string' ? Buffer.from(data, encoding) : Buffer.from(data.buffer, data.byteOffset, data.length);
    return this.#owner.write(bytes, callback);
  }

  /** `end([data[, encoding]][, callback])`. */
  end(...args: unknown[]): this {
    const callback = typeof args.at(-1) === 'function' ? (args.pop() as WriteCallback) : undefined;
    if (callback && this.closed)
      process.nextTick(callback, codedError('ERR_STREAM_DESTROYED', 'The socket has closed'));
    else if (callback) this.once('close', () => callback());
    if (this.destroyed) return this;
    if (args[0]) this.write(args[0], args[1] as BufferEncoding | undefined);
    this.#owner?.cancel(undefined, true);
    return this;
  }

  destroySoon(): void {
    this.end();
  }

  resetAndDestroy(): this {
    return this.destroy();
  }

  destroy(error?: Error): this {
    if (this.destroyed) return this;
    this.#destroyedByApp = true;
    this.close(error);
    this.#owner?.cancel(error, false);
    return this;
  }

  /** For the owner: the exchange is over. The events follow when a net.Socket's would. */
  close(error?: Error): void {
    if (this.destroyed) return;
    this.destroyed = true;
    this.readable = false;
    this.writable = false;
    this.errored = error ?? null;
    this.stopTimer();
    if (error) process.nextTick(ExchangeSocket.#emitError, this, error);
    setImmediate(ExchangeSocket.#emitClose, this);
  }

  static #emitError(socket: ExchangeSocket, error: Error): void {
    socket.#owner?.onSocketError?.(error);
    // Node's HTTP server listens for errors on every socket, so an app need not.
    if (socket.listenerCount('error') > 0) socket.emit('error', error);
  }

  static #emitClose(socket: ExchangeSocket): void {
    socket.closed = true;
    if (socket.readableEnded) {
      // Some apps learn by these that the client has left.
      callApart(() => socket.emit('end'));
      callApart(() => socket.emit('finish'));
    }
    callApart(() => socket.#owner?.onSocketClose?.());
    callApart(() => socket.emit('close', socket.errored !== null));
    const { bytesRead, bytesWritten, bytesSent } = socket.#counters;
    socket.#counters = { bytesRead, bytesWritten, bytesSent };
    socket.#owner = undefined;
    forgetMessage(socket);
  }
}

const PARENT_PROPERTIES = [
  'alpnProtocol',
  'authorizationError',
  'authorized',
  'encrypted',
  'localAddress',
  'localFamily',
  'localPort',
  'remoteAddress',
  'remoteFamily',
  'remotePort',
  'server',
  'servername',
];

const PARENT_METHODS = [
  'address',
  'disableRenegotiation',
  'enableTrace',
  'exportKeyingMaterial',
  'getCertificate',
  'getCipher',
  'getEphemeralKeyInfo',
  'getFinished',
  'getPeerCertificate',
  'getPeerFinished',
  'getPeerX509Certificate',
  'getProtocol',
  'getSession',
  'getSharedSigalgs',
  'getTLSTicket',
  'getX509Certificate',
  'isSessionReused',
  'renegotiate',
  'setMaxSendFragment',
];

for (const name of PARENT_PROPERTIES) {
  Object.defineProperty(ExchangeSocket.prototype, name, {
    get(this: ExchangeSocket): unknown {
      return this.parent && Reflect.get(this.parent, name);
    },
    // Middleware for proxies overwrites these, which must not reach other requests.
    set(this: ExchangeSocket, value: unknown): void {
      Object.defineProperty(this, name, { value, writable: true, configurable: true, enumerable: true });
    },
  });
}

for (const name of PARENT_METHODS) {
  Object.defineProperty(ExchangeSocket.prototype, name, {
    writable: true,
    value(this: ExchangeSocket, ...args: unknown[]): unknown {
      return Reflect.apply(Reflect.get(this.parent, name), this.parent, args);
    },
  });
}
