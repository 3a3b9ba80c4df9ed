import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { http } from '../builtins.js';

/** Node has `shouldUpgradeCallback` from versions 22.21 and 24.9 on. */
interface HttpServer extends EventEmitter {
  shouldUpgradeCallback?: (request: IncomingMessage) => boolean;
}

/** Earlier versions decide in this private callback, which the parser of a connection calls with each head. */
interface ParsedSocket {
  parser?: { onIncoming(request: IncomingMessage & { upgrade: boolean }, keepAlive: boolean): number } | null;
}

export interface UpgradeTaker {
  wants(request: IncomingMessage): boolean;
  take(request: IncomingMessage, socket: Socket, head: Buffer): void;
}

function ignore(): void {}

function hasBody({ headers }: IncomingMessage): boolean {
  return Number(headers['content-length'] ?? 0) !== 0 || headers['transfer-encoding'] !== undefined;
}

/** An upgrade that another server passed on, and that nobody wants. That server's parser has let go of it. */
function serveForwarded(server: EventEmitter, request: IncomingMessage, socket: Socket): void {
  socket.on('error', ignore).resume();
  if (hasBody(request)) {
    request.resume();
    socket.end('HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n', () => socket.destroy());
    return;
  }
  const response = new http.ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  response.once('finish', () => socket.destroySoon());
  socket.on('drain', () => response.emit('drain'));
  server.emit('request', request, response);
}

/**
 * Gives `taker` the upgrades that it wants, if they have no body. An `upgrade` listener would not do: Node would then
 * treat every offer to upgrade as taken, and the application's listeners would see ours too.
 */
export function interceptUpgrades(server: HttpServer, taker: UpgradeTaker): void {
  const { emit, listenerCount, shouldUpgradeCallback } = server;
  const isWanted = (request: IncomingMessage): boolean => !hasBody(request) && taker.wants(request);
  /** True from the head of a wanted request to its event, which Node emits only if it counts a listener. */
  let expecting = false;
  const expect = (request: IncomingMessage): boolean => {
    expecting = isWanted(request);
    return expecting;
  };

  if (shouldUpgradeCallback) {
    server.shouldUpgradeCallback = (request): boolean => expect(request) || shouldUpgradeCallback.call(server, request);
  }
  const watchParser = ({ parser }: ParsedSocket): void => {
    if (!parser?.onIncoming) return;
    const { onIncoming } = parser;
    parser.onIncoming = (request, keepAlive): number => {
      expecting = false;
      if (request.upgrade) expect(request);
      return onIncoming.call(parser, request, keepAlive);
    };
  };

  server.listenerCount = (event, listener): number =>
    listenerCount.call(server, event, listener) + (expecting && event === 'upgrade' ? 1 : 0);

  server.emit = (event, ...args): boolean => {
    if (event === 'upgrade') {
      expecting = false;
      if (isWanted(args[0])) taker.take(args[0], args[1], args[2]);
      else if (!emit.call(server, event, ...args)) serveForwarded(server, args[0], args[1]);
      return true;
    }
    const hadListeners = emit.call(server, event, ...args);
    if (event === 'secureConnection' && !shouldUpgradeCallback) watchParser(args[0]);
    return hadListeners;
  };
}
