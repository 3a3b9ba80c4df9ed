import { EventEmitter } from 'node:events';
import { TLSSocket } from 'node:tls';
import { checkFunction } from '../checks.js';
import { codedError, codedRangeError, invalidType } from '../errors.js';

export type WriteCallback = (error?: Error | null) => void;

export function rawWriteError(): Error {
  return codedError(
    'ERR_HTTP_NO_SOCKET_MANIPULATION',
    'Over HTTP/2 and HTTP/3, only the socket of a request takes raw bytes, and only those of an HTTP/1.1 response. ' +
      'Write to the response instead',
  );
}

/**
 * For a request's socket that has closed. Apps keep sockets in maps, and expect one for each connection, so this one
 * may stay there for good. It must then not hold its request.
 */
export function forgetMessage(socket: EventEmitter & { errored: Error | null }): void {
  socket.removeAllListeners();
  // Until it is read, a stack holds the objects of its frames.
  const { errored } = socket;
  void [errored?.stack, (errored?.cause as Error | undefined)?.stack];
  const message: object | null | undefined = Reflect.get(socket, '_httpMessage');
  if (!message) return;
  // A message that is ended after the close still looks for itself here.
  const weak = new WeakRef(message);
  Object.defineProperty(socket, '_httpMessage', { get: () => weak.deref() ?? null, set() {} });
}

/** The arguments of `socket.setTimeout`. */
export function checkTimeout(timeout: number, callback: (() => void) | undefined): void {
  if (typeof timeout !== 'number') throw invalidType('msecs', 'a number', timeout);
  if (timeout < 0 || !Number.isFinite(timeout)) {
    throw codedRangeError('ERR_OUT_OF_RANGE', `"msecs" must be a finite number from 0 up, not ${timeout}`);
  }
  checkFunction('callback', callback);
}

/**
 * The base of what Node's API presents as a socket where there is none. It passes `instanceof TLSSocket`, by which
 * apps tell HTTPS from HTTP, but inherits only an EventEmitter's behaviour: the rest needs a handle and stream state.
 */
export class SocketStandIn extends EventEmitter {
  get connecting(): boolean {
    return false;
  }

  get pending(): boolean {
    return false;
  }

  get allowHalfOpen(): boolean {
    return false;
  }

  // There are no raw bytes to read. Over HTTP/1.1, Node's parser takes them all as well.

  get readableLength(): number {
    return 0;
  }

  read(): null {
    return null;
  }

  unpipe(): this {
    return this;
  }

  setEncoding(): never {
    throw codedError('ERR_HTTP_SOCKET_ENCODING', 'The encoding of an HTTP socket cannot change. Set it on the request');
  }

  asTlsSocket(): TLSSocket {
    return this as unknown as TLSSocket;
  }

  // These tune TCP, or the event loop's hold on a handle. Middleware calls them without asking.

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

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }
}

/** Puts `TLSSocket` among the ancestors of `subclass`, hidden so that all behaviour still comes from `base`. */
export function passForTlsSocket(subclass: { prototype: object }, base: { prototype: object }): void {
  const mask: object = Object.create(TLSSocket.prototype);
  for (let source: object = TLSSocket.prototype; source !== base.prototype; source = Object.getPrototypeOf(source)) {
    for (const key of Reflect.ownKeys(source)) {
      Object.defineProperty(mask, key, { value: Reflect.get(base.prototype, key), writable: true });
    }
  }
  Object.setPrototypeOf(subclass.prototype, mask);
}

passForTlsSocket(SocketStandIn, EventEmitter);
