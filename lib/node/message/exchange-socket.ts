import type { TLSSocket } from 'node:tls';
import type { QuicStream } from '../../quic/index.js';
import { MAX_TIMER_DELAY } from '../limits.js';
import { clearTimeout, setImmediate, setTimeout } from '../timers.js';
import { type ConnectionSocket, rawWriteError } from './connection-socket.js';
import { checkTimeout, SocketStandIn } from './stand-in.js';

/** What an `ExchangeSocket` passes its users' wishes to. */
export interface SocketOwner {
  /** The consumer of the incoming message wants more, or no more for now. */
  resume(): void;
  pause(): void;
  /** The socket was destroyed, or with `gently` ended: cancel the exchange. The socket closes by itself. */
  cancel(error: Error | undefined, gently: boolean): void;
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
  readonly readableHighWaterMark: number;
  readonly writableHighWaterMark: number;
  /** Node's OutgoingMessage reaches into this. Corking is only counted: all writes of one turn share packets anyway. */
  readonly _writableState = { corked: 0 };
  readonly #owner: SocketOwner;
  readonly #counters: StreamCounters;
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
    this.#owner.resume();
    return this;
  }

  pause(): this {
    this.#owner.pause();
    return this;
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
    this.#owner.onSocketTimeout?.();
    this.emit('timeout');
  }

  write(): boolean {
    if (this.destroyed) return false;
    throw rawWriteError();
  }

  end(data?: unknown): this {
    if (this.destroyed) return this;
    if (typeof data === 'function') this.once('close', () => data());
    else if (data) throw rawWriteError();
    this.#owner.cancel(undefined, true);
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
    this.close(error);
    this.#owner.cancel(error, false);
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
    // Node's HTTP server listens for errors on every socket, so an app need not.
    if (error) process.nextTick(() => this.listenerCount('error') > 0 && this.emit('error', error));
    setImmediate(ExchangeSocket.#emitClose, this);
  }

  static #emitClose(socket: ExchangeSocket): void {
    socket.closed = true;
    socket.#owner.onSocketClose?.();
    socket.emit('close', socket.errored !== null);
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
