import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { WebSocket } from 'ws';
import { type Answer, CapsuleTransport, NORMAL_CLOSURE } from '../../fallback/internal.js';
import type { Fields } from '../../h3/index.js';
import type { SessionHandler } from '../../webtransport/w3c/index.js';
import type { SessionOffer } from '../webtransport/service.js';
import type { SessionRequest } from './request.js';
import { asSocket } from './socket.js';

/** A request for a session that came as a WebSocket, which is open and waits for our answer. */
export class SocketOffer implements SessionOffer {
  readonly url: string;
  readonly authority: string;
  readonly headers: IncomingHttpHeaders;
  readonly protocols: readonly string[];
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly #webSocket: WebSocket;
  #transport: CapsuleTransport | undefined;

  constructor(request: IncomingMessage, { headers, protocols }: SessionRequest, webSocket: WebSocket) {
    this.url = request.url ?? '/';
    this.authority = request.headers.host ?? '';
    this.headers = headers;
    this.protocols = protocols;
    this.remoteAddress = request.socket.remoteAddress ?? '';
    this.remotePort = request.socket.remotePort ?? 0;
    this.#webSocket = webSocket;
    // A client must wait for the answer, so nothing is ever held for a session that may be refused.
    webSocket.onmessage = (): void => webSocket.terminate();
  }

  accept(handler: SessionHandler, protocol: string, fields: Fields): void {
    this.#answer(200, protocol, fields);
    this.#transport = new CapsuleTransport(asSocket(this.#webSocket), handler, true, protocol);
    handler.onReady(this.#transport);
  }

  reject(status: number, fields: Fields): void {
    this.#answer(status, '', fields);
    this.#webSocket.close(NORMAL_CLOSURE);
  }

  drain(): void {
    this.#transport?.drain();
  }

  destroy(): void {
    this.#webSocket.terminate();
  }

  #answer(status: number, protocol: string, fields: Fields): void {
    const headers: [string, string][] = [];
    for (let i = 0; i < fields.length; i += 2) {
      // A page never gets to read these (Fetch, "forbidden response-header name").
      if (!/^set-cookie2?$/i.test(fields[i])) headers.push([fields[i], fields[i + 1]]);
    }
    const answer: Answer = { status, protocol, headers };
    this.#webSocket.send(JSON.stringify(answer));
  }
}
