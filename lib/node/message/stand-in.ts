import { EventEmitter } from 'node:events';
import { TLSSocket } from 'node:tls';
import { checkFunction } from '../checks.js';
import { codedRangeError, invalidType } from '../errors.js';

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
