import type { WebTransportSession } from '../webtransport/w3c/index.js';
import { type ConnectOptions, connectWith } from './connect.js';
import type { Socket } from './wire.js';

export type { ConnectOptions, WebTransportSession };

interface Browser {
  readonly WebTransport?: new (url: string | URL, options: object) => WebTransportSession;
  readonly WebSocket: new (url: string, protocols: string[]) => Socket;
}

/**
 * Resolves to a ready session: native WebTransport where that gets through, else the same interface on a WebSocket,
 * with `reliability: 'reliable-only'`.
 */
export function connect(url: string | URL, options: ConnectOptions = {}): Promise<WebTransportSession> {
  const { WebTransport, WebSocket } = globalThis as unknown as Browser;
  const openSocket = (href: string, subprotocols: string[]): Socket => new WebSocket(href, subprotocols);
  return connectWith(url, options, openSocket, WebTransport && (() => new WebTransport(url, options)));
}
