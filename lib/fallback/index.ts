import type { WebTransportSession } from '../webtransport/w3c/index.js';
import { type ConnectOptions, connectWith } from './connect.js';
import type { Socket } from './wire.js';

export type { ConnectOptions, WebTransportSession };

interface Browser {
  readonly WebTransport?: new (url: string, options: object) => WebTransportSession;
  readonly WebSocket: new (url: string, protocols: string[]) => Socket;
}

/**
 * Resolves to a ready session: native WebTransport where that gets through, else the same interface on a WebSocket,
 * with `reliability: 'reliable-only'`.
 */
export function connect(url: string | URL, options: ConnectOptions = {}): Promise<WebTransportSession> {
  const { WebTransport, WebSocket } = globalThis as unknown as Browser;
  return connectWith(url, options, {
    openNative: WebTransport && ((href) => new WebTransport(href, options)),
    openSocket: (href, subprotocols) => new WebSocket(href, subprotocols),
  });
}
