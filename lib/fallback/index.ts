import { WebTransportSession } from '../webtransport/w3c/index.js';
import { type ConnectOptions, connectWith } from './connect.js';
import { SocketConnector } from './connector.js';
import type { Socket } from './wire.js';

export type {
  WebTransportBidirectionalStream,
  WebTransportCloseInfo,
  WebTransportCongestionControl,
  WebTransportConnectionStats,
  WebTransportDatagramDuplexStream,
  WebTransportDatagramStats,
  WebTransportDatagramsWritable,
  WebTransportErrorOptions,
  WebTransportErrorSource,
  WebTransportHash,
  WebTransportReceiveStream,
  WebTransportReceiveStreamStats,
  WebTransportReliabilityMode,
  WebTransportSendGroup,
  WebTransportSendOptions,
  WebTransportSendStream,
  WebTransportSendStreamOptions,
  WebTransportSendStreamStats,
  WebTransportWriter,
} from '../webtransport/w3c/index.js';
export type { ConnectOptions, WebTransportSession };

interface Browser {
  readonly location?: { readonly href: string };
  readonly WebTransport?: new (url: string | URL, options: object) => WebTransportSession;
  readonly WebSocket: new (url: string, protocols: string[]) => Socket;
}

/**
 * Resolves to a ready session: native WebTransport where that gets through, else the same interface on a WebSocket,
 * with `reliability: 'reliable-only'`.
 */
export async function connect(url: string | URL, options: ConnectOptions = {}): Promise<WebTransportSession> {
  const { WebTransport, WebSocket, location } = globalThis as unknown as Browser;
  const whole = new URL(url, location?.href).href;
  const overSocket = (href: string): WebTransportSession =>
    new WebTransportSession(new SocketConnector((subprotocols) => new WebSocket(href, subprotocols), options), options);
  return connectWith(whole, options, overSocket, WebTransport && (() => new WebTransport(whole, options)));
}
