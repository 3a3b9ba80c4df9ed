import { isDeepStrictEqual } from 'node:util';
import { connectH3, H3_ALPN, type H3ClientConnection, type H3ClientHandler } from '../../h3/index.js';
import type { CloseReason, QuicConnection } from '../../quic/index.js';
import {
  connectionFailure,
  type Draft,
  limitsBeside,
  type SessionFailure,
  type Terms,
  WireConfig,
  WireConnection,
  WT_REQUIREMENTS_NOT_MET,
} from '../../webtransport/index.js';
import { keylogListener } from '../insight/index.js';
import { type ClientHandshake, ClientTls } from '../tls/index.js';
import { type Dial, dial } from '../udp/index.js';
import type { ConnectionOptions } from './client-options.js';

export interface Route {
  readonly url: URL;
  /** Whether the session asked for it. Its statistics follow that, even on a connection of its own. */
  readonly allowPooling: boolean;
  readonly options: ConnectionOptions;
  readonly drafts: readonly Draft[];
  readonly verify: ClientHandshake['verify'];
}

/** A session that waits for a connection. */
export interface Passenger {
  /** Sends the request. False if there is no stream credit for it yet. */
  board(h3: H3ClientConnection, wire: WireConnection, terms: Terms): boolean;
  /** The connection works, but not for this session. */
  onNoRoom(failure: SessionFailure): void;
  onFailure(failure: SessionFailure): void;
}

/** The connections of sessions with `allowPooling`, by authority. */
const pool = new Map<string, Set<ClientConnection>>();

/** A secure context shows nothing to compare but its identity. */
function isSameRoute({ options: a }: Route, { options: b }: Route): boolean {
  return a.secureContext === b.secureContext && isDeepStrictEqual(a, b);
}

/** One connection of the WebTransport client. It closes when its last session is gone. */
export class ClientConnection implements H3ClientHandler {
  private readonly waiting = new Set<Passenger>();
  private readonly config: WireConfig;
  private readonly dial: Dial;
  private link: { h3: H3ClientConnection; wire: WireConnection } | undefined;

  /** A connection that sessions with the same options share. Throws on a bad option. */
  static shared(route: Route): ClientConnection {
    const connections = pool.get(route.url.host) ?? new Set();
    for (const connection of connections) {
      if (isSameRoute(connection.route, route) && connection.hasRoom) return connection;
    }
    const connection = new ClientConnection(route, true);
    pool.set(route.url.host, connections.add(connection));
    return connection;
  }

  /** Throws on a bad option. */
  constructor(
    private readonly route: Route,
    private readonly pooled: boolean = false,
  ) {
    const { url, options, drafts, verify } = route;
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const tls = new ClientTls({ ...options, session: undefined, earlyData: false });
    this.config = new WireConfig({ drafts, ...limitsBeside(options.quic) }, false);
    const { quic, qlog, accelerate, family, lookup, localAddress, localPort } = options;
    this.dial = dial({
      ...{ quic, qlog, accelerate, family, lookup, localAddress, localPort },
      host,
      port: Number(url.port || 443),
      crypto: tls.crypto,
      tls: tls.factory({ host, alpn: [H3_ALPN], keylog: keylogListener(), verify }),
      onConnect: (connection) => this.onConnect(connection),
      onError: (error) => this.fail(['ERR_WEBTRANSPORT_CONNECTION_FAILED', error.message, error]),
    });
  }

  add(passenger: Passenger): void {
    this.waiting.add(passenger);
    this.serve();
  }

  remove(passenger: Passenger): void {
    if (this.waiting.delete(passenger)) this.onIdle();
  }

  onSettings(): void {
    this.serve();
  }

  onStreamCredit(): void {
    this.serve();
  }

  onGoaway(): void {
    this.serve();
  }

  onIdle(): void {
    if (this.waiting.size > 0 || this.link?.h3.activeRequests) return;
    this.leavePool();
    this.dial.cancel();
    this.link?.h3.close();
  }

  onClose(reason: CloseReason): void {
    this.fail(connectionFailure(reason));
  }

  private get terms(): Terms | undefined {
    const h3 = this.link?.h3;
    return h3?.peerSettings && this.config.termsWithServer(h3.peerSettings, h3.quic.peerSupportsReliableReset);
  }

  /** Until the server's SETTINGS say otherwise, it is taken to have room. */
  private get hasRoom(): boolean {
    const { link } = this;
    if (!link) return true;
    const isFull = link.wire.countSessions() >= (this.terms?.maxSessions ?? Infinity);
    return !isFull && !link.h3.goingAway && !link.h3.quic.closeReason;
  }

  private onConnect(quic: QuicConnection): void {
    const h3 = connectH3(quic, this, { settings: this.config.settings });
    this.link = { h3, wire: new WireConnection(h3, this.config, this.route.allowPooling) };
  }

  private serve(): void {
    const { link, terms } = this;
    if (!link?.h3.peerSettings || link.h3.quic.closeReason) return;
    for (const passenger of this.waiting) {
      const hasRoom = terms !== undefined && this.hasRoom;
      // Other sessions may hold the streams of a shared connection for good, so there is no waiting for credit there.
      const boarded = hasRoom && passenger.board(link.h3, link.wire, terms);
      if (hasRoom && !boarded && !this.pooled) return;
      this.waiting.delete(passenger);
      if (!boarded) passenger.onNoRoom(terms ? NO_ROOM : UNSUPPORTED);
    }
    if (!terms) link.h3.close(WT_REQUIREMENTS_NOT_MET);
    this.onIdle();
  }

  private fail(failure: SessionFailure): void {
    const passengers = [...this.waiting];
    this.waiting.clear();
    this.leavePool();
    for (const passenger of passengers) passenger.onFailure(failure);
  }

  private leavePool(): void {
    const connections = pool.get(this.route.url.host);
    if (connections?.delete(this) && connections.size === 0) pool.delete(this.route.url.host);
  }
}

const NO_ROOM: SessionFailure = ['ERR_WEBTRANSPORT_NOT_PROCESSED', 'The server is shutting down. Try again'];
const UNSUPPORTED: SessionFailure = [
  'ERR_WEBTRANSPORT_UNSUPPORTED',
  'The server speaks HTTP/3, but none of the offered drafts of WebTransport. Enable WebTransport there',
];
