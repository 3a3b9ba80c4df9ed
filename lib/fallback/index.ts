import { WebTransportSession } from '../webtransport/w3c/index.js';
import { type ConnectOptions, connectWith, sessionOptions } from './connect.js';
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
export { WebTransportError } from '../webtransport/w3c/index.js';
export type { ConnectOptions, WebTransportSession };

interface Browser extends Partial<EventTarget> {
  readonly location?: { readonly href: string };
  readonly WebTransport?: new (url: string | URL, options: object) => WebTransportSession;
  readonly WebSocket: new (url: string, protocols: string[]) => Socket;
}

/** Firefox keeps the session of a closed tab open for minutes, and its server cannot tell. */
function closeWithPage<Session extends WebTransportSession>(session: Session): Session {
  const page = globalThis as unknown as Browser;
  // The inner listener is added during the event, so the page's own run first, and can still say goodbye.
  const closeLast = (): unknown => page.addEventListener?.('pagehide', () => session.close());
  const forget = (): unknown => page.removeEventListener?.('pagehide', closeLast, true);
  page.addEventListener?.('pagehide', closeLast, true);
  session.closed.then(forget, forget);
  return session;
}

/**
 * Resolves to a ready session: native WebTransport where that gets through, else the same interface on a WebSocket,
 * with `reliability: 'reliable-only'`.
 */
export async function connect(url: string | URL, options: ConnectOptions = {}): Promise<WebTransportSession> {
  const { WebTransport, WebSocket, location } = globalThis as unknown as Browser;
  const whole = new URL(url, location?.href).href;
  const own = sessionOptions(options);
  const overSocket = (href: string): WebTransportSession =>
    new WebTransportSession(new SocketConnector((subprotocols) => new WebSocket(href, subprotocols), own), own);
  return closeWithPage(await connectWith(whole, own, overSocket, WebTransport && (() => new WebTransport(whole, own))));
}
