import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { WebSocketServer } from 'ws';
import { SUBPROTOCOL } from '../../fallback/internal.js';
import { http } from '../builtins.js';
import type { WebTransportService } from '../webtransport/service.js';
import { SocketOffer } from './offer.js';
import { readSessionRequest, subprotocolsOf } from './request.js';
import { SOCKET_OPTIONS, watchLiveness } from './socket.js';

function ignore(): void {}

/** `ws` is loaded only by servers that use it. */
async function createUpgrader(): Promise<WebSocketServer> {
  const { WebSocketServer } = await import('ws');
  return new WebSocketServer({
    ...SOCKET_OPTIONS,
    noServer: true,
    clientTracking: false,
    handleProtocols: () => SUBPROTOCOL,
  });
}

/** What Node does with an upgrade that nobody listens for, short of keeping the connection alive. */
function serveAsRequest(server: EventEmitter, request: IncomingMessage, socket: Socket): void {
  const response = new http.ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  response.once('finish', () => socket.destroySoon());
  socket.on('drain', () => response.emit('drain'));
  socket.on('error', ignore).resume();
  const { 'content-length': length = '0', 'transfer-encoding': coding } = request.headers;
  // Node's parser has let go of the connection, so a body would never reach the handler.
  if (length !== '0' || coding) response.writeHead(400).end();
  else server.emit('request', request, response);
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

  // Node emits `upgrade` only while it has a listener.
  server.on('upgrade', (request: IncomingMessage, socket: Socket) => {
    if (server.listenerCount('upgrade') === 1) serveAsRequest(server, request, socket);
  });
  // A listener could not keep ours from the application's listeners, which would answer or destroy them too.
  const emit = server.emit;
  server.emit = (event, ...args): boolean => {
    if (event !== 'upgrade' || !subprotocolsOf(args[0]).includes(SUBPROTOCOL)) return emit.call(server, event, ...args);
    upgrade(args[0], args[1], args[2]);
    return true;
  };
}
