import { encodeUtf8, toHex } from '../bytes/index.js';
import type { SessionConnector, SessionHandler, WebTransportOptions } from '../webtransport/w3c/index.js';
import { CapsuleTransport } from './transport.js';
import { type Answer, type Socket, SUBPROTOCOL, WISHES_PREFIX, type Wishes } from './wire.js';

export const REFUSED = 'ERR_WEBTRANSPORT_REFUSED';

const UNREACHABLE = 'The server is down or unreachable, or it needs webTransport.fallback and a trusted certificate';

/** The client's half of the handshake: it opens the WebSocket and reads the server's answer. */
export class SocketConnector implements SessionConnector {
  readonly #socket: Socket;
  readonly #protocols: string[];

  constructor(openSocket: (subprotocols: string[]) => Socket, { protocols = [], headers }: WebTransportOptions) {
    const wishes: Wishes = { protocols, headers: headers ? [...new Headers(headers)] : [] };
    this.#protocols = protocols;
    this.#socket = openSocket([SUBPROTOCOL, WISHES_PREFIX + toHex(encodeUtf8(JSON.stringify(wishes)))]);
  }

  connect(handler: SessionHandler): void {
    const socket = this.#socket;
    // A browser tells a page nothing of why a WebSocket failed. Node gives an error.
    let cause: Error | undefined;
    const fail = (): void => handler.onError('ERR_WEBTRANSPORT_FALLBACK', cause?.message ?? UNREACHABLE, cause);
    socket.onerror = ({ error }): void => {
      cause = error;
    };
    socket.onclose = fail;
    socket.onmessage = ({ data }): void => {
      try {
        const { status, protocol = '', headers }: Answer = JSON.parse(data as string);
        if (status === 200 && (protocol === '' || this.#protocols.includes(protocol))) {
          handler.onReady(new CapsuleTransport(socket, handler, false, protocol), headers);
          return;
        }
        const message = `The server refused the session with status ${status}`;
        if (status >= 300)
          handler.onError(REFUSED, message, Object.assign(new Error(message), { code: REFUSED, statusCode: status }));
      } catch {
        // Not one of our servers.
      }
      fail();
      this.abort();
    };
  }

  abort(): void {
    this.#socket.onmessage = null;
    this.#socket.close();
  }

  nextTask(): Promise<void> {
    return new Promise((resolve) => setTimeout(resolve));
  }

  now(): number {
    return performance.now();
  }
}
