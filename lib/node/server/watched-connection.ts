import type { ServerResponse } from 'node:http';
import { ConnectionSocket, type ExchangeSocket } from '../message/index.js';

const watched = new WeakMap<object, WatchedConnection>();

/**
 * Over HTTP/1.1, `req.socket` is the socket that `secureConnection` listeners saw. Where each request has its own, this
 * keeps what apps build on that. It costs nothing on a server without such a listener.
 */
export class WatchedConnection {
  readonly #socket: object;
  readonly #ownKeys: ReadonlySet<string | symbol>;
  readonly #responses = new Set<ServerResponse>();

  /** Call it before the app gets to see `socket`. */
  static watch(socket: object): void {
    if (!watched.has(socket)) watched.set(socket, new WatchedConnection(socket));
  }

  static of(socket: object): WatchedConnection | undefined {
    return watched.get(socket);
  }

  private constructor(socket: object) {
    this.#socket = socket;
    // Libraries for graceful shutdown take a socket without it for idle, and destroy it.
    Object.defineProperty(socket, '_httpMessage', {
      configurable: true,
      get: () => this.#responses.values().next().value ?? null,
    });
    this.#ownKeys = new Set(Reflect.ownKeys(socket));
  }

  /** The connection is busy until `socket` closes, and `socket` starts with what the app has put on the connection. */
  add(socket: ExchangeSocket, res: ServerResponse): void {
    this.#responses.add(res);
    socket.once('close', () => this.#responses.delete(res));
    for (const key of Reflect.ownKeys(this.#socket)) {
      if (!this.#ownKeys.has(key) && !(key in socket)) Reflect.set(socket, key, Reflect.get(this.#socket, key));
    }
    const connection = this.#socket;
    if (!(connection instanceof ConnectionSocket) || connection.timeout === undefined) return;
    socket.setTimeout(connection.timeout);
    // Another request on the connection may be anything but silent.
    socket.on('timeout', () => this.#responses.size === 1 && connection.emit('timeout'));
  }
}
