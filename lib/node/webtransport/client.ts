import type { H3ClientConnection } from '../../h3/index.js';
import {
  DRAFTS,
  SessionAttempt,
  type SessionFailure,
  type SessionTarget,
  type Terms,
  WebTransportSession,
  type WireConnection,
} from '../../webtransport/index.js';
import type { SessionConnector, SessionHandler } from '../../webtransport/w3c/index.js';
import { checkObject } from '../checks.js';
import { hashVerifier } from './certificate-hashes.js';
import { ClientConnection, type Passenger, type Route } from './client-connection.js';
import {
  connectionOptions,
  parseSessionUrl,
  sessionTarget,
  toList,
  type WebTransportOptions,
} from './client-options.js';
import { checkDrafts } from './options.js';
import { nextTask } from './task.js';

/** How long a session may take to become ready, in ms. Keep-alive would let a silent server hold it for ever. */
const READY_TIMEOUT = 60_000;

/** Takes one session from its URL to the server's answer. */
class Connector implements SessionConnector, Passenger {
  readonly nextTask = nextTask;
  private readonly route: Route;
  private readonly target: SessionTarget;
  /** Whether the session is trying a shared connection. If that has no room, it gets one of its own. */
  private sharing: boolean;
  private handler: SessionHandler | undefined;
  private connection: ClientConnection | undefined;
  private attempt: SessionAttempt | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(givenUrl: string | URL, options: WebTransportOptions) {
    const url = parseSessionUrl(givenUrl);
    const hashes = toList('serverCertificateHashes', options.serverCertificateHashes);
    this.sharing = Boolean(options.allowPooling);
    if (this.sharing && hashes.length > 0) {
      throw new DOMException('serverCertificateHashes cannot be used with allowPooling', 'NotSupportedError');
    }
    checkObject('quic', options.quic);
    this.target = sessionTarget(url, options);
    this.route = {
      url,
      allowPooling: this.sharing,
      options: connectionOptions(options),
      drafts: checkDrafts('drafts', options.drafts) ?? DRAFTS,
      verify: hashes.length > 0 ? hashVerifier(hashes) : undefined,
    };
  }

  connect(handler: SessionHandler): void {
    const { route } = this;
    this.handler = handler;
    if (route.url.port === '0') {
      nextTask().then(() => this.onFailure(['ERR_SOCKET_BAD_PORT', 'Port 0 cannot be dialled']));
      return;
    }
    // A server that cares for Safari announces one session in draft 07, and often more in the others.
    const drafts = route.drafts.filter((draft) => draft !== 7);
    this.sharing &&= drafts.length > 0;
    this.use(this.sharing ? ClientConnection.shared({ ...route, drafts }) : new ClientConnection(route));
    this.timer = setTimeout(() => {
      this.abort();
      this.onFailure(['ERR_WEBTRANSPORT_TIMEOUT', `The server did not answer the request in ${READY_TIMEOUT} ms`]);
    }, READY_TIMEOUT).unref();
  }

  abort(): void {
    clearTimeout(this.timer);
    this.attempt?.cancel();
    this.connection?.remove(this);
  }

  now(): number {
    return performance.now();
  }

  board(h3: H3ClientConnection, wire: WireConnection, terms: Terms): boolean {
    this.attempt = new SessionAttempt(wire, terms, this.target, this.handler as SessionHandler, (failure) => {
      if (!failure) clearTimeout(this.timer);
      else if (failure[0] === 'ERR_WEBTRANSPORT_NOT_PROCESSED') this.onNoRoom(failure);
      else this.onFailure(failure);
    });
    return this.attempt.send(h3);
  }

  onNoRoom(failure: SessionFailure): void {
    if (!this.sharing) {
      this.onFailure(failure);
      return;
    }
    this.sharing = false;
    this.use(new ClientConnection(this.route));
  }

  onFailure(failure: SessionFailure): void {
    clearTimeout(this.timer);
    this.handler?.onError(...failure);
  }

  private use(connection: ClientConnection): void {
    this.connection = connection;
    connection.add(this);
  }
}

/** The W3C's WebTransport client. It keeps the process alive until it is closed. */
export class WebTransport extends WebTransportSession {
  /** False: this client speaks HTTP/3 only. `quillon/fallback` adds a WebSocket. */
  static readonly supportsReliableOnly: boolean = false;

  constructor(url: string | URL, options?: WebTransportOptions) {
    const checked = checkObject('options', options ?? undefined) ?? {};
    super(new Connector(url, checked), checked);
  }
}
