// `quillon/fallback` in Node, which has no WebTransport of its own, and before version 22 no WebSocket.
import type { ClientRequest } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { type ClientOptions, WebSocket } from 'ws';
import {
  connectWith,
  type ConnectOptions as SharedOptions,
  type Socket,
  SocketConnector,
} from '../../fallback/internal.js';
import { WebTransportSession } from '../../webtransport/index.js';
import { checkObject } from '../checks.js';
import { codedError } from '../errors.js';
import { hashVerifier } from '../webtransport/certificate-hashes.js';
import { WebTransport } from '../webtransport/client.js';
import { connectionOptions, type WebTransportOptions } from '../webtransport/client-options.js';
import { nextTask } from '../webtransport/task.js';
import { asSocket, SOCKET_OPTIONS, watchLiveness } from './socket.js';

// The names of the browser's entry, but for those that are declared here.
export type * from '../../fallback/index.js';
export type { WebTransportSession };

/** Also takes the options of Quillon's `WebTransport`. Those of TLS hold for the WebSocket too. */
export interface ConnectOptions extends SharedOptions, WebTransportOptions {}

/** How long the WebSocket's server may stay silent before it has upgraded, in milliseconds. */
const HANDSHAKE_TIMEOUT = 30_000;

/** Unlike a browser, Node can hold a WebSocket to `serverCertificateHashes`. Nothing is sent before they match. */
function pinning(verify: ReturnType<typeof hashVerifier>): ClientOptions {
  const finishRequest = (request: ClientRequest): void => {
    request.once('socket', (socket: TLSSocket) => {
      if (!socket.encrypted) request.destroy(codedError('ERR_INVALID_URL', 'serverCertificateHashes needs a wss: URL'));
      socket.once('secureConnect', () => {
        const error = verify([socket.getPeerCertificate().raw]);
        if (error) request.destroy(error);
        else request.end();
      });
    });
  };
  return { rejectUnauthorized: false, finishRequest } as ClientOptions;
}

function openSocket(url: string, subprotocols: string[], options: WebTransportOptions): Socket {
  const hashes = [...(options.serverCertificateHashes ?? [])];
  const webSocket = new WebSocket(url, subprotocols, {
    ...(connectionOptions(options) as ClientOptions),
    ...(hashes.length > 0 && pinning(hashVerifier(hashes))),
    ...SOCKET_OPTIONS,
    handshakeTimeout: HANDSHAKE_TIMEOUT,
    headers: options.headers && Object.fromEntries(new Headers(options.headers)),
  });
  // A `data` listener must come after that of `ws`, or it would start the flow before `ws` is there to read it.
  webSocket.once('upgrade', ({ socket }) => webSocket.once('open', () => watchLiveness(webSocket, socket)));
  return asSocket(webSocket);
}

/**
 * Resolves to a ready session: over HTTP/3 where that gets through, else the same interface on a WebSocket, with
 * `reliability: 'reliable-only'`.
 */
export async function connect(url: string | URL, options: ConnectOptions = {}): Promise<WebTransportSession> {
  const { fallbackDelay: _delay, fallbackUrl: _url, ...own } = checkObject('options', options) ?? {};
  const overSocket = (href: string): WebTransportSession => {
    // Here headers can go as real fields, so the connector need not carry them.
    const wishes = { ...own, headers: undefined };
    const connector = new SocketConnector((subprotocols) => openSocket(href, subprotocols, own), wishes);
    return new WebTransportSession(Object.assign(connector, { nextTask }), own);
  };
  return connectWith(url, options, overSocket, () => new WebTransport(url, own));
}
