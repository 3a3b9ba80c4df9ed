import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import type { H3Connection } from '../../h3/index.js';
import { callApart } from '../errors.js';
import { MAX_TIMER_DELAY } from '../limits.js';
import {
  ConnectionSocket,
  checkTimeout,
  forgetMessage,
  passForTlsSocket,
  type WriteCallback,
} from '../message/index.js';
import { clearTimeout, setImmediate, setTimeout } from '../timers.js';
import type { Dial } from '../udp/index.js';

export interface RequestSocketOwner {
  /** Changes as a long write advances; 0 without one. */
  readonly progress: number;
  onWrite(chunk: Buffer, callback: WriteCallback): void;
  onEnd(): void;
  /** The reader wants more. */
  onDemand(): void;
  onRefChange(): void;
  onDestroy(): void;
  /** Runs `step` in the request's async context. */
  run(step: () => void): void;
}

/**
 * `req.socket` of one request. Questions about the peer and TLS go to `parent`. Timeouts, `destroy` and `close` concern
 * this request alone, as they would on a TCP connection of its own.
 */
export class RequestSocket extends Duplex {
  readonly encrypted = true;
  /** The connection's socket, once there is one. */
  parent: ConnectionSocket | TLSSocket | undefined;
  /** What made the HTTP/3 connection. The interop matrix migrates through it. */
  dial: Dial | undefined;
  connecting = true;
  hasRef = true;
  timeout: number | undefined;
  bytesRead = 0;
  bytesWritten = 0;
  /** Undefined once the socket has closed. */
  #owner: RequestSocketOwner | undefined;
  #timer: NodeJS.Timeout | undefined;
  #progress = 0;

  constructor(owner: RequestSocketOwner, highWaterMark: number | undefined) {
    super({ allowHalfOpen: false, emitClose: false, highWaterMark });
    this.#owner = owner;
  }

  get connection(): H3Connection | undefined {
    return this.parent instanceof ConnectionSocket ? this.parent.connection : undefined;
  }

  get pending(): boolean {
    return this.parent === undefined;
  }

  get authorized(): boolean {
    return this.parent?.authorized ?? false;
  }

  get bufferSize(): number {
    return this.writableLength;
  }

  get readyState(): string {
    if (this.destroyed) return 'closed';
    return this.connecting ? 'opening' : 'open';
  }

  /** Hands Node's parser more of the response. Returns false if it has enough for now. */
  deliver(chunk: Buffer | null): boolean {
    this.bytesRead += chunk?.length ?? 0;
    this.touch();
    return this.push(chunk);
  }

  /** Tells of activity, from which the timeout counts. */
  touch(): void {
    this.#timer?.refresh();
  }

  setTimeout(timeout: number, callback?: () => void): this {
    checkTimeout(timeout, callback);
    if (this.destroyed) return this;
    this.timeout = timeout;
    clearTimeout(this.#timer);
    const delay = Math.min(timeout, MAX_TIMER_DELAY);
    this.#timer = delay > 0 ? setTimeout(() => this.#onTimer(), delay).unref() : undefined;
    if (callback && delay > 0) this.once('timeout', callback);
    else if (callback) this.off('timeout', callback);
    return this;
  }

  /** As in Node, a long write that has advanced since the last look is no silence. */
  #onTimer(): void {
    const progress = this.#owner?.progress ?? 0;
    if (progress === 0 || progress === this.#progress) this.emit('timeout');
    else this.touch();
    this.#progress = progress;
  }

  ref(): this {
    return this.#setRef(true);
  }

  unref(): this {
    return this.#setRef(false);
  }

  #setRef(hasRef: boolean): this {
    this.hasRef = hasRef;
    this.#owner?.onRefChange();
    return this;
  }

  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  setTypeOfService(): this {
    return this;
  }

  getTypeOfService(): number {
    return 0;
  }

  destroySoon(): void {
    this.end(() => this.destroy());
  }

  resetAndDestroy(): this {
    return this.destroy();
  }

  /** For a tunnel or an upgrade. `tls.connect` would look for the handle of what passes for a `net.Socket`. */
  leaveHttp(): void {
    Object.setPrototypeOf(this, PLAIN_PROTOTYPE);
  }

  override _read(): void {
    this.#owner?.onDemand();
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, callback: WriteCallback): void {
    this.bytesWritten += chunk.length;
    this.touch();
    this.#owner?.onWrite(chunk, callback);
  }

  override _final(callback: WriteCallback): void {
    this.#owner?.onEnd();
    callback();
  }

  override _destroy(error: Error | null, callback: WriteCallback): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.connecting = false;
    const owner = this.#owner;
    owner?.run(() => {
      callback(error);
      // As a TCP socket's, `close` comes in a later turn and tells whether there was an error.
      setImmediate(() => this.#emitClose(error !== null));
      owner.onDestroy();
    });
  }

  #emitClose(hadError: boolean): void {
    callApart(() => this.emit('close', hadError));
    this.#owner = undefined;
    forgetMessage(this);
  }
}

const UNCONNECTED = new ConnectionSocket({ address: '', port: 0 });

// Whatever else a connection's socket answers, this one asks of its parent.
for (const [name, { get }] of Object.entries(Object.getOwnPropertyDescriptors(ConnectionSocket.prototype))) {
  if (name in RequestSocket.prototype || ['bytesRead', 'bytesWritten', 'onClose'].includes(name)) continue;
  Object.defineProperty(RequestSocket.prototype, name, {
    configurable: true,
    get(this: RequestSocket): unknown {
      const { parent } = this;
      if (get) return parent && Reflect.get(parent, name);
      const target = parent ?? UNCONNECTED;
      return Reflect.get(target, name).bind(target);
    },
  });
}

const PLAIN_PROTOTYPE: object = Object.create(
  Duplex.prototype,
  Object.getOwnPropertyDescriptors(RequestSocket.prototype),
);
// Programs check this before they look at the certificate.
passForTlsSocket(RequestSocket, Duplex);
