// `quillon/fallback` in Node, which has no WebTransport of its own, and before version 22 no WebSocket.
import type { ClientRequest } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { type ClientOptions, WebSocket } from 'ws';
import {
  connectWith,
  type ConnectOptions as SharedOptions,
  type Socket,
  SocketConnector,
  sessionOptions,
} from '../../fallback/internal.js';
import { WebTransportSession } from '../../webtransport/index.js';
import { checkBoolean, checkObject } from '../checks.js';
import { codedError, invalidType } from '../errors.js';
import { hashVerifier } from '../webtransport/certificate-hashes.js';
import { WebTransport } from '../webtransport/client.js';
import { connectionOptions, toList, type WebTransportOptions } from '../webtransport/client-options.js';
import { nextTask } from '../webtransport/task.js';
import { realWs } from './real-ws.js';
import { asSocket, SOCKET_OPTIONS, watchLiveness } from './socket.js';

// The names of the browser's entry, but for those that are declared here.
export type * from '../../fallback/index.js';
export { WebTransportError } from '../../webtransport/index.js';
export type { WebTransportSession };

/** Also takes the options of Quillon's `WebTransport`. Those of TLS hold for the WebSocket too. */
export interface ConnectOptions extends SharedOptions, Omit<WebTransportOptions, 'serverCertificateHashes'> {}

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

/** Gives the WebSocket's error a code if it has none, and a message that names the cure. */
function explain(error: NodeJS.ErrnoException, url: string): void {
  const { host } = new URL(url);
  if (error.code === 'ECONNREFUSED') error.message = `The server is down: nothing listens on ${host}`;
  const status = /^Unexpected server response: (\d+)/.exec(error.message)?.[1];
  if (status) {
    const cure =
      Number(status) >= 502 ? 'The server behind it may be down' : 'It needs the option webTransport.fallback';
    error.message = `${host} answered the WebSocket with status ${status}. ${cure}`;
  }
  error.message ||= `${host} cannot be reached: ${error.code}`;
  error.code ??= 'ERR_WEBTRANSPORT_FALLBACK';
}

function openSocket(url: string, subprotocols: string[], options: WebTransportOptions): Socket {
  const hashes = [...(options.serverCertificateHashes ?? [])];
  const webSocket = new (realWs()?.WebSocket ?? WebSocket)(url, subprotocols, {
    ...(connectionOptions(options) as ClientOptions),
    ...(hashes.length > 0 && pinning(hashVerifier(hashes))),
    ...SOCKET_OPTIONS,
    handshakeTimeout: HANDSHAKE_TIMEOUT,
    headers: options.headers && Object.fromEntries(new Headers(options.headers)),
  });
  webSocket.on('error', (error) => explain(error, url));
  // A `data` listener must come after that of `ws`, or it would start the flow before `ws` is there to read it.
  webSocket.once('upgrade', ({ socket }) => webSocket.once('open', () => watchLiveness(webSocket, socket)));
  return asSocket(webSocket);
}

/**
 * Resolves to a ready session: over HTTP/3 where that gets through, else the same interface on a WebSocket, with
 * `reliability: 'reliable-only'`.
 */
export async function connect(url: string | URL, options: ConnectOptions = {}): Promise<WebTransportSession> {
  const checked = checkObject('options', options) ?? {};
  toList('serverCertificateHashes', checked.serverCertificateHashes);
  const { fallbackDelay: _delay, fallbackUrl: _url, forceFallback, signal, ...own } = sessionOptions(checked);
  checkBoolean('forceFallback', forceFallback);
  if (signal !== undefined && typeof signal?.addEventListener !== 'function')
    throw invalidType('signal', 'an AbortSignal', signal);
  const overSocket = (href: string): WebTransportSession => {
    // Here headers can go as real fields, so the connector need not carry them.
    const wishes = { ...own, headers: undefined };
    const connector = new SocketConnector((subprotocols) => openSocket(href, subprotocols, own), wishes);
    return new WebTransportSession(Object.assign(connector, { nextTask }), own);
  };
  return connectWith(url, options, overSocket, () => new WebTransport(url, own));
}
