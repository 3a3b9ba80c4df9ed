import { connectH3, type Failure, H3_ALPN, type H3ClientConnection, type H3ClientHandler } from '../../h3/index.js';
import type { CloseReason, QuicConnection } from '../../quic/index.js';
import { http } from '../builtins.js';
import { keylogListener } from '../insight/index.js';
import { ConnectionSocket } from '../message/index.js';
import { clearTimeout, performance, setImmediate, setTimeout } from '../timers.js';
import type { ClientTls } from '../tls/index.js';
import { closeError, type Dial, dial, type QuicError } from '../udp/index.js';
import { ACK_LINGER, STREAM_WAIT } from './limits.js';
import { type LookupEvent, observedLookup } from './lookup.js';
import type { PoolOwner, RouteOptions } from './options.js';
import type { RequestSocket } from './request-socket.js';

/** Failures that say nothing against the server over TCP. A certificate's or any other TLS alert is not among them. */
const UDP_FAILURES = [
  'ERR_QUIC_NO_ANSWER',
  'ERR_QUIC_HANDSHAKE_TIMEOUT',
  'ERR_QUIC_IDLE_TIMEOUT',
  'ERR_QUIC_NO_APPLICATION_PROTOCOL',
  'ERR_QUIC_VERSION_NEGOTIATION',
  'ERR_QUIC_TRANSPORT_ERROR',
];
/** The same, but likely to pass soon. */
const PASSING_FAILURES = ['ERR_QUIC_CONNECTION_REFUSED', 'ERR_QUIC_CONNECTION_CLOSED', 'ERR_QUIC_STATELESS_RESET'];

/** What a connection needs from the origin that it goes to. */
export interface ConnectionOrigin {
  readonly agent: PoolOwner;
  readonly tls: ClientTls;
  setUdpWorks(works: boolean): void;
  keepSession(session: Uint8Array): void;
  remove(connection: PooledConnection): void;
}

/** A request that uses a connection, or waits for it. */
export interface ConnectionUser {
  readonly socket: RequestSocket;
  /** Whether it may be sent as early data. */
  readonly isSafe: boolean;
  /** Returns false if the server allows no more streams for now. */
  send(connection: H3ClientConnection): boolean;
  emit(event: string, ...args: unknown[]): void;
  onLookup(events: readonly LookupEvent[]): void;
  onEstablished(connection: PooledConnection): void;
  onConnectFailure(error: Error, isUdpAlone: boolean): void;
  /** This connection will not take the request after all. */
  reconnect(failure?: Failure): void;
}

/** One HTTP/3 connection of an agent, from dialling on, with the requests that use it or wait for it. */
export class PooledConnection implements H3ClientHandler {
  readonly dial: Dial;
  /** Set, like `socket`, once requests can be sent: with early data, that is before the handshake is complete. */
  h3: H3ClientConnection | undefined;
  socket: ConnectionSocket | undefined;
  established = false;
  /** Whether the server has answered any request here. */
  hasAnswered = false;
  /** Empty until the name is resolved. */
  lookups: readonly LookupEvent[] = [];
  readonly dialledAt = performance.now();
  private readonly users = new Set<ConnectionUser>();
  /** Users that have a head to send, in order, and those that have sent theirs. */
  private readonly waiting = new Set<ConnectionUser>();
  private readonly running = new Set<ConnectionUser>();
  private retired = false;
  private refusedAll = false;
  private stallTimer: NodeJS.Timeout | undefined;
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly origin: ConnectionOrigin,
    options: RouteOptions,
    session: Uint8Array | undefined,
  ) {
    const { host, family, localAddress, localPort, quic, qlog, accelerate } = options;
    const lookup = observedLookup(options, (events) => this.onLookup(events));
    const maxFieldSectionSize = options.maxHeaderSize || http.maxHeaderSize;
    const keylog = keylogListener((line) => this.onKeylog(line));
    this.dial = dial({
      ...{ host, family, lookup, localAddress, localPort, quic, qlog, accelerate },
      port: Number(options.port),
      crypto: origin.tls.crypto,
      tls: origin.tls.factory({ host, alpn: [H3_ALPN], session, keylog }),
      early: options.earlyData === true && (session ?? options.session) !== undefined,
      onConnect: (connection) => this.onConnect(connection, maxFieldSectionSize),
      onError: (error) => this.onFailure(error),
    });
  }

  get takesRequests(): boolean {
    return !this.retired && !this.h3?.goingAway && this.h3?.quic.closeReason === undefined;
  }

  /**
   * Whether `user` has to move on only because other requests used the connection up. That cannot go on for ever,
   * whatever the server claims, as the last to leave has nobody to blame.
   */
  wasUsedUpBefore(user: ConnectionUser): boolean {
    const others = this.running.size - (this.running.has(user) ? 1 : 0);
    return !this.takesRequests && (this.hasAnswered || (others > 0 && !this.refusedAll));
  }

  join(user: ConnectionUser): void {
    this.users.add(user);
    clearTimeout(this.idleTimer);
    this.updateRef();
  }

  /** Calls the user's `send` when its turn comes. */
  enqueue(user: ConnectionUser): void {
    this.waiting.add(user);
    if (this.takesRequests) this.startRequests();
    else this.retire();
  }

  leave(user: ConnectionUser): void {
    if (!this.users.delete(user)) return;
    this.waiting.delete(user);
    if (this.running.delete(user)) this.startRequests();
    if (this.waiting.size === 0) this.stopStallTimer();
    this.updateRef();
    if (this.h3?.activeRequests === 0) this.onIdle();
  }

  /** A dial that nobody waits for goes on, to learn whether UDP works, but does not hold the process. */
  updateRef(): void {
    let isHeld = this.users.size === 0 && this.established;
    for (const user of this.users) {
      isHeld = user.socket.hasRef;
      if (isHeld) break;
    }
    if (isHeld) this.dial.ref();
    else this.dial.unref();
  }

  destroy(): void {
    this.retired = true;
    for (const user of [...this.users]) user.socket.destroy();
    this.dial.cancel();
    if (this.h3) this.h3.close();
    else this.origin.remove(this);
  }

  private onLookup(events: readonly LookupEvent[]): void {
    const hadUsers = this.users.size > 0;
    this.lookups = events;
    for (const user of [...this.users]) user.onLookup(events);
    // A listener that destroys its socket has turned the address down.
    if (hadUsers && this.users.size === 0) this.destroy();
  }

  private onConnect(quic: QuicConnection, maxFieldSectionSize: number): void {
    this.h3 = connectH3(quic, this, { maxFieldSectionSize });
    this.socket = new ConnectionSocket(quic.remote, this.h3);
    if (!quic.handshakeComplete) this.startRequests();
  }

  private onFailure(error: Error): void {
    const { code, remote, cause } = error as QuicError;
    // As in Node, what `checkServerIdentity` returned is the request's error.
    const shown = code === 'ERR_QUIC_TLS_ALERT' && !remote && cause instanceof Error ? cause : error;
    const isUdpFailure = UDP_FAILURES.includes(code);
    if (isUdpFailure) this.origin.setUdpWorks(false);
    this.retired = true;
    this.origin.remove(this);
    for (const user of [...this.users]) user.onConnectFailure(shown, isUdpFailure || PASSING_FAILURES.includes(code));
  }

  private onKeylog(line: Buffer): void {
    const [first] = this.users;
    first?.emit('keylog', line);
    this.origin.agent.emit('keylog', line, first?.socket ?? this.socket);
  }

  private startRequests(): void {
    const { h3, established } = this;
    if (h3 === undefined || !this.takesRequests || established !== h3.quic.handshakeComplete) return;
    for (const user of this.waiting) {
      if (this.running.size >= this.origin.agent.maxSockets) return;
      if (!established && !user.isSafe) continue;
      if (!user.send(h3)) {
        if (established && !this.stallTimer) this.startStallTimer(h3.quic);
        return;
      }
      // A request can fail, and leave, while it is being sent.
      if (this.waiting.delete(user)) this.running.add(user);
      this.stopStallTimer();
    }
  }

  private stopStallTimer(): void {
    clearTimeout(this.stallTimer);
    this.stallTimer = undefined;
  }

  private startStallTimer(quic: QuicConnection): void {
    const { packetsReceived } = quic.stats();
    const check = (): void => {
      if (this.stallTimer !== timer) return;
      this.stallTimer = undefined;
      const now = quic.stats();
      // A new connection is no cure for a silent path, nor for a server that is merely slow to give credit.
      if (now.packetsReceived === packetsReceived && now.bytesInFlight > 0) this.startStallTimer(quic);
      else if (this.running.size > 0) this.retire();
    };
    // If our own event loop was held up, the credit may lie unread in the socket.
    const timer = setTimeout(() => setImmediate(check), STREAM_WAIT).unref();
    this.stallTimer = timer;
  }

  /** Sends the requests that have not started to another connection. */
  private retire(failure?: Failure): void {
    this.retired = true;
    for (const user of [...this.waiting]) user.reconnect(failure);
  }

  // HTTP/3's events.

  onHandshakeComplete(): void {
    this.origin.setUdpWorks(true);
    // Nothing is sent until each has seen `secureConnect`, where it may turn the certificate down.
    for (const user of this.users) user.onEstablished(this);
    this.established = true;
    this.startRequests();
    this.updateRef();
    if (this.h3?.activeRequests === 0) this.onIdle();
  }

  onStreamCredit(): void {
    this.startRequests();
  }

  onSession(session: Uint8Array): void {
    this.origin.keepSession(session);
    const [first] = this.users;
    first?.emit('session', Buffer.from(session));
  }

  onGoaway(firstRejectedId: number): void {
    this.refusedAll = firstRejectedId === 0;
    this.retire();
  }

  onIdle(): void {
    if (this.users.size > 0 || !this.established) return;
    const { agent } = this.origin;
    const { timeout } = agent.options;
    clearTimeout(this.idleTimer);
    if (this.retired || !Reflect.get(agent, 'keepAlive')) {
      this.h3?.close();
      return;
    }
    this.idleTimer = setTimeout(() => {
      this.dial.unref();
      if (timeout) this.idleTimer = setTimeout(() => this.h3?.close(), Math.max(timeout - ACK_LINGER, 1)).unref();
    }, ACK_LINGER).unref();
  }

  onClose(reason: CloseReason): void {
    clearTimeout(this.idleTimer);
    if (!this.established) {
      this.onFailure(closeError(reason));
      return;
    }
    this.origin.remove(this);
    this.retire({ kind: 'connection', code: reason.code, reason: reason.reason });
  }
}
