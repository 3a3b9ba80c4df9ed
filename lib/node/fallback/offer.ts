import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { WebSocket } from 'ws';
import { decodeUtf8, fromHex } from '../../bytes/index.js';
import { type Answer, CapsuleTransport, NORMAL_CLOSURE, PROTOCOL_PREFIX } from '../../fallback/internal.js';
import type { Fields } from '../../h3/index.js';
import { type SessionHandler, WT_DRAIN_SESSION } from '../../webtransport/w3c/index.js';
import type { SessionOffer } from '../webtransport/service.js';
import { asSocket } from './socket.js';

/**
 * The WebSocket's own fields, and cookies. A browser sends no cookie with WebTransport, so one that came only over
 * the fallback would let another site's page act as the user wherever `allowedOrigins` is wide.
 */
const HIDDEN_FIELDS = /^(connection|upgrade|cookie|sec-websocket-.*)$/;

export function subprotocolsOf(request: IncomingMessage): string[] {
  return request.headers['sec-websocket-protocol']?.split(',').map((token) => token.trim()) ?? [];
}

function protocolsOf(request: IncomingMessage): string[] {
  return subprotocolsOf(request)
    .filter((token) => token.startsWith(PROTOCOL_PREFIX))
    .map((token) => token.slice(PROTOCOL_PREFIX.length))
    .filter((hex) => /^([2-6][0-9a-f]|7[0-9a-e])+$/.test(hex)) // Printable ASCII, as in WT-Available-Protocols.
    .map((hex) => decodeUtf8(fromHex(hex)));
}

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

  constructor(request: IncomingMessage, webSocket: WebSocket) {
    this.url = request.url ?? '/';
    this.authority = request.headers.host ?? '';
    this.headers = Object.fromEntries(Object.entries(request.headers).filter(([name]) => !HIDDEN_FIELDS.test(name)));
    this.protocols = protocolsOf(request);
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
    this.#transport?.sendControl(WT_DRAIN_SESSION);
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
