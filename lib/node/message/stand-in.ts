import { EventEmitter } from 'node:events';
import { TLSSocket } from 'node:tls';

/**
 * The base of what Node's API presents as a socket where there is none. It passes `instanceof TLSSocket`, by which
 * apps tell HTTPS from HTTP, but inherits only an EventEmitter's behaviour: the rest needs a handle and stream state.
 */
export class SocketStandIn extends EventEmitter {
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

const mask: object = Object.create(TLSSocket.prototype);
for (let source: object = TLSSocket.prototype; source !== EventEmitter.prototype; ) {
  for (const key of Reflect.ownKeys(source)) {
    Object.defineProperty(mask, key, { value: Reflect.get(EventEmitter.prototype, key), writable: true });
  }
  source = Object.getPrototypeOf(source);
}
Object.setPrototypeOf(SocketStandIn.prototype, mask);
