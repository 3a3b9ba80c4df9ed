import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { MAX_MESSAGE_SIZE, type Socket } from '../../fallback/internal.js';

/** Below the minute after which proxies commonly drop a quiet connection. Two silent intervals end the session. */
const PING_INTERVAL = 15_000;

/** The options of `ws` for both roles. */
export const SOCKET_OPTIONS = {
  maxPayload: MAX_MESSAGE_SIZE,
  perMessageDeflate: false,
  autoPong: false,
  /** How long the peer may take to answer our Close frame. */
  closeTimeout: 10_000,
};

/** The types of `ws` describe its events more narrowly than `Socket` does; the shape is the same. */
export function asSocket(webSocket: WebSocket): Socket {
  return Object.assign(webSocket, { callsBack: true }) as unknown as Socket;
}

/** Keeps a quiet session open and ends one whose peer has vanished, as QUIC does. `connection` is the one beneath. */
export function watchLiveness(webSocket: WebSocket, connection: Duplex): void {
  let silentIntervals = 0;
  connection.on('data', () => {
    silentIntervals = 0;
  });
  const timer = setInterval(() => {
    if (++silentIntervals > 2) webSocket.terminate();
    else webSocket.ping();
  }, PING_INTERVAL).unref();
  webSocket.once('close', () => clearInterval(timer));
  // Only the latest ping needs an answer (RFC 6455 §5.5.3), so a peer that never reads cannot pile them up.
  let unanswered: Buffer | undefined;
  let answering = false;
  const answer = (): void => {
    answering = unanswered !== undefined;
    if (unanswered) webSocket.pong(unanswered, undefined, answer);
    unanswered = undefined;
  };
  webSocket.on('ping', (payload) => {
    unanswered = payload;
    if (!answering) answer();
  });
}
