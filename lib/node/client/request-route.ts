import { AsyncResource } from 'node:async_hooks';
import { isIPv6 } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { type Failure, type H3ClientConnection, H3ErrorCode, isSafeMethod } from '../../h3/index.js';
import { invalidOption, throwLater } from '../errors.js';
import { debug } from '../insight/index.js';
import type { ConnectionSocket, WriteCallback } from '../message/index.js';
import { clearTimeout, performance, setTimeout } from '../timers.js';
import { Departure } from './departure.js';
import { failureError } from './errors.js';
import { H3Carrier, type H3CarrierOwner } from './h3-carrier.js';
import { DEFAULT_FALLBACK_DELAY, MAX_RETRIES } from './limits.js';
import type { LookupEvent } from './lookup.js';
import type { NodeClientRequest } from './node-internals.js';
import type { PoolOwner, RouteOptions } from './options.js';
import type { Origin } from './pool.js';
import type { ConnectionUser, PooledConnection } from './pooled-connection.js';
import { ReplayBuffer } from './replay-buffer.js';
import { type ParsedHead, parseHead } from './request-parser.js';
import { RequestSocket, type RequestSocketOwner } from './request-socket.js';
import { guardResponses } from './response-guard.js';
import { TcpCarrier, type TcpCarrierOwner } from './tcp-carrier.js';

const TURNED_AWAY: Failure = {
  kind: 'rejected',
  code: H3ErrorCode.H3_REQUEST_REJECTED,
  reason: 'one connection after another took no request',
};

/** Finds one request its way: a pooled HTTP/3 connection, another one if that turns it away, or TCP. */
export class RequestRoute
  extends AsyncResource
  implements ConnectionUser, RequestSocketOwner, H3CarrierOwner, TcpCarrierOwner
{
  readonly socket: RequestSocket;
  private readonly written = new ReplayBuffer(this);
  private request: ParsedHead | undefined;
  /** Both are set while UDP and TCP race. */
  private connection: PooledConnection | undefined;
  private tcp: TcpCarrier | undefined;
  private fallbackTimer: NodeJS.Timeout | undefined;
  private tcpError: Error | undefined;
  private joinedEstablished = false;
  private departure: Departure | undefined;
  private retries = 0;

  constructor(
    private readonly agent: PoolOwner,
    readonly req: NodeClientRequest,
    private readonly options: RouteOptions,
    private readonly origin: Origin,
  ) {
    super('QUILLON_CLIENT_REQUEST');
    this.socket = new RequestSocket(this, options.highWaterMark ?? undefined);
  }

  get isSafe(): boolean {
    return isSafeMethod(this.req.method);
  }

  get canReplay(): boolean {
    return this.written.canReplay;
  }

  get progress(): number {
    return this.written.progress;
  }

  private get allowsTcp(): boolean {
    return this.options.tcp !== false;
  }

  /** Throws on a bad option. */
  start(): void {
    const { req, socket } = this;
    const connection = this.origin.connectionFor(this.options);
    req.reusedSocket = connection.established;
    socket.connecting = !connection.established;
    this.join(connection);
    const timeout = req.timeout ?? this.options.timeout;
    if (timeout) socket.setTimeout(timeout);
    socket.on('free', () => this.onFree());
    socket.on('agentRemove', () => {
      socket.leaveHttp();
      this.tcp?.leavePool();
    });
    req.once('finish', () => this.written.endRequest());
    req.onSocket(socket);
    const { lookups } = connection;
    if (socket.connecting && lookups.length > 0) process.nextTick(() => this.onLookup(lookups));
  }

  onLookup(events: readonly LookupEvent[]): void {
    for (const event of events) if (this.socket.connecting) this.emit('lookup', ...event);
  }

  /** What the application throws is an uncaught exception, as in Node, but must not unwind the transport. */
  run(step: () => void): void {
    try {
      this.runInAsyncScope(step);
    } catch (error) {
      throwLater(error);
    }
  }

  emit(event: string, ...args: unknown[]): void {
    this.run(() => this.socket.emit(event, ...args));
  }

  private fail(error: Error): void {
    this.run(() => this.socket.destroy(error));
  }

  private onConnected(parent: ConnectionSocket | TLSSocket | undefined): void {
    const { socket } = this;
    socket.parent = parent;
    socket.dial = this.connection?.dial;
    socket.touch();
    if (!socket.connecting) return;
    socket.connecting = false;
    for (const event of ['connect', 'ready', 'secureConnect', 'secure']) if (!socket.destroyed) this.emit(event);
  }

  // HTTP/3.

  private join(connection: PooledConnection): void {
    this.connection = connection;
    this.joinedEstablished = connection.established;
    connection.join(this);
    if (connection.established) {
      this.onConnected(connection.socket);
    } else if (this.allowsTcp) {
      const headStart = this.options.fallbackDelay ?? DEFAULT_FALLBACK_DELAY;
      const delay = Math.max(connection.dialledAt + headStart - performance.now(), 0);
      this.fallbackTimer = setTimeout(() => connection.dial.answered || this.startTcp(), delay).unref();
    }
    if (this.request && this.connection === connection) connection.enqueue(this);
  }

  private leave(): void {
    const { connection } = this;
    clearTimeout(this.fallbackTimer);
    this.connection = undefined;
    if (connection === undefined) return;
    this.written.detach();
    connection.leave(this);
  }

  /** Starts over on the origin's current connection. */
  reconnect(failure?: Failure): void {
    const { connection } = this;
    // A server that serves a share of the requests on each connection gets through any queue in the end.
    if (!connection?.wasUsedUpBefore(this) && ++this.retries > MAX_RETRIES) {
      this.fail(failureError(failure ?? TURNED_AWAY, connection?.h3?.quic.closeReason));
      return;
    }
    this.leave();
    try {
      if (this.allowsTcp && this.origin.isTcpOnly) this.startTcp();
      else this.join(this.origin.connectionFor(this.options));
    } catch (error) {
      this.fail(error as Error);
    }
  }

  onEstablished(connection: PooledConnection): void {
    clearTimeout(this.fallbackTimer);
    this.dropTcp();
    this.onConnected(connection.socket);
  }

  /** Returns false if the connection has no stream to give. */
  send(connection: H3ClientConnection): boolean {
    const carrier = this.request && new H3Carrier(this, connection, this.request);
    if (!carrier?.started) return false;
    this.written.attach(carrier);
    this.departure = this.isSafe ? undefined : new Departure(connection.quic);
    return true;
  }

  onAnswer(): void {
    if (this.connection) this.connection.hasAnswered = true;
    this.written.forgetHistory();
  }

  onConnectFailure(error: Error, isUdpAlone: boolean): void {
    this.leave();
    if (!isUdpAlone || !this.allowsTcp || !this.canReplay) this.fail(error);
    else if (this.tcpError) this.fail(this.tcpError);
    else this.startTcp();
  }

  onFailure(failure: Failure): void {
    const { connection } = this;
    // Early data on a connection whose handshake failed: `onConnectFailure` follows.
    if (failure.kind === 'connection' && !connection?.established) return;
    const closeReason = connection?.h3?.quic.closeReason;
    // Unlike TCP, UDP does not tell that an idle connection's server is gone until the next request.
    const wasStale = closeReason?.kind === 'stateless-reset' || closeReason?.kind === 'idle-timeout';
    const isHarmless = this.isSafe || this.departure?.foundNobody === true;
    const isRepeatable = failure.kind === 'rejected' || (wasStale && this.joinedEstablished && isHarmless);
    const wantsTcp = failure.kind === 'reset' && failure.code === H3ErrorCode.H3_VERSION_FALLBACK && this.allowsTcp;
    if (!this.canReplay || !(isRepeatable || wantsTcp)) {
      this.fail(failureError(failure, closeReason));
      return;
    }
    debug('sending a request to %s again: %s', this.options.host, failure.reason);
    if (wantsTcp) this.switchToTcp();
    else this.reconnect(failure);
  }

  // TCP.

  private switchToTcp(): void {
    this.leave();
    this.startTcp();
  }

  private startTcp(): void {
    if (this.tcp || this.socket.destroyed) return;
    debug('trying TCP for %s', this.options.host);
    const tcp = new TcpCarrier(this);
    this.tcp = tcp;
    this.run(() => tcp.connect(this.agent, this.options));
  }

  private dropTcp(): void {
    this.tcp?.close();
    this.tcp = undefined;
  }

  onTcpReady(socket: TLSSocket): void {
    this.origin.tcpWorks = true;
    if (!this.canReplay) {
      this.dropTcp();
      return;
    }
    this.leave();
    this.onConnected(socket);
    if (this.tcp === undefined) return;
    guardResponses(this.req);
    this.tcp.setRef(this.socket.hasRef);
    this.written.attach(this.tcp);
    this.written.forgetHistory();
  }

  onTcpFailure(error: Error, connected: boolean): void {
    this.dropTcp();
    if (!connected) this.origin.tcpWorks = false;
    // A server without TCP may still answer over UDP, whose first packet was lost.
    if (this.connection && !connected) this.tcpError = error;
    else this.fail(error);
  }

  // The socket.

  onWrite(chunk: Buffer, callback: WriteCallback): void {
    this.written.write(chunk, callback);
    if (this.request || this.connection === undefined) return;
    const { host, port } = this.options;
    try {
      this.request = parseHead(chunk, `${isIPv6(host) ? `[${host}]` : host}:${port}`);
    } catch (error) {
      this.fail(error as Error);
      return;
    }
    const { tcpFeature, head } = this.request;
    // Servers that take CONNECT over HTTP/3 are rare.
    if (this.allowsTcp && (tcpFeature || head.method === 'CONNECT')) this.switchToTcp();
    else if (tcpFeature) this.fail(invalidOption('tcp', `cannot be false for a request with ${tcpFeature}`));
    else this.connection.enqueue(this);
  }

  onDrain(): void {
    this.socket.touch();
    this.run(() => this.written.finishWrite());
  }

  onEnd(): void {
    this.written.endSocket();
  }

  onDemand(): void {
    this.written.resume();
  }

  onRefChange(): void {
    this.connection?.updateRef();
    this.tcp?.setRef(this.socket.hasRef);
  }

  private onFree(): void {
    if (this.socket.parent && this.connection === undefined) this.tcp?.release();
    this.socket.destroy();
  }

  onDestroy(): void {
    this.leave();
    this.dropTcp();
    this.written.fail(this.socket.errored);
  }
}
