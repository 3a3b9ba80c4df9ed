import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { WebSocketServer } from 'ws';
import { SUBPROTOCOL } from '../../fallback/internal.js';
import type { WebTransportService } from '../webtransport/service.js';
import { SocketOffer } from './offer.js';
import { realWs } from './real-ws.js';
import { readSessionRequest, subprotocolsOf } from './request.js';
import { SOCKET_OPTIONS, watchLiveness } from './socket.js';
import { interceptUpgrades } from './upgrades.js';

function ignore(): void {}

/** `ws` is loaded only by servers that use it. */
async function createUpgrader(): Promise<WebSocketServer> {
  const { WebSocketServer } = realWs() ?? (await import('ws'));
  return new WebSocketServer({
    ...SOCKET_OPTIONS,
    noServer: true,
    clientTracking: false,
    handleProtocols: () => SUBPROTOCOL,
  });
}

function isFallbackRequest(request: IncomingMessage): boolean {
  const { method, headers } = request;
  const isWebSocket = method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket';
  return isWebSocket && subprotocolsOf(request).includes(SUBPROTOCOL);
}

/** Turns the WebSockets of `quillon/fallback` into offers to `service`, and leaves all other upgrades alone. */
export function attachFallback(server: EventEmitter, service: WebTransportService): void {
  const upgrader = createUpgrader();
  const upgrade = async (request: IncomingMessage, socket: Socket, head: Buffer): Promise<void> => {
    socket.on('error', ignore);
    (await upgrader).handleUpgrade(request, socket, head, (webSocket) => {
      const offer = new SocketOffer(request, readSessionRequest(request), webSocket);
      // Every error is followed by `close`, which tells the session.
      webSocket.on('error', ignore).once('close', () => service.release(offer));
      watchLiveness(webSocket, socket);
      service.offer(offer);
    });
  };
  interceptUpgrades(server, { wants: isFallbackRequest, take: upgrade });
}
