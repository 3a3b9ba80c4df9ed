import { EMPTY_BYTES, Queue } from '../../bytes/index.js';
import { type CryptoProvider, type RandomSource, randomBytes } from '../../crypto/index.js';
import { Allowance } from '../allowance.js';
import type { CloseReason, QuicConnection, SocketAddress } from '../api.js';
import { Connection } from '../connection/connection.js';
import { DatagramAssembler } from '../connection/datagram-assembler.js';
import { DatagramBatch } from '../connection/datagram-batch.js';
import type { Routes } from '../connection/environment.js';
import type { Arrival } from '../connection/receiver.js';
import type {
  ConnectionTracer,
  ConnectOptions,
  DatagramSink,
  DropReason,
  EndpointCounters,
  EndpointOptions,
  QuicEndpoint,
  ServerOptions,
} from '../endpoint-api.js';
import { transportErrorName } from '../errors.js';
import {
  ACK_PATIENCE_SHARE,
  DATAGRAMS_PER_FLUSH,
  DATAGRAMS_PER_TURN,
  FLUSH_RATE,
  MAX_ACK_PATIENCE,
} from '../limits.js';
import { resolveTransportOptions, type TransportConfig } from '../options.js';
import { Lookahead } from '../protection/header-protection.js';
import { Ecn } from '../recovery/ecn.js';
import { UnreadData } from '../streams/unread-data.js';
import { NOWHERE } from '../wire/address.js';
import { PacketHeader, PacketType } from '../wire/header.js';
import { MIN_STATELESS_RESET_SIZE, statelessResetPacket } from '../wire/stateless-packets.js';
import { Acceptor, type AcceptorHost } from './acceptor.js';
import { AddressTokens } from './address-tokens.js';
import { createCounters } from './counters.js';
import { Deadlines } from './deadlines.js';
import { Lag } from './lag.js';
import { ConnectionRoutes, Router } from './router.js';
import { Secrets } from './secrets.js';
import { StatelessReplies } from './stateless-replies.js';

const DEFAULT_ID_LENGTH = 8;
/** The id that a client picks for its first Initial. It is the only secret in the Initial keys. */
const FIRST_ID_LENGTH = 16;

/** All connections on a set of sockets: takes datagrams to them, gives them turns to send, and keeps their time. */
export class Endpoint implements QuicEndpoint, AcceptorHost {
  readonly crypto: CryptoProvider;
  readonly random: RandomSource;
  readonly ecn: boolean;
  readonly server: ServerOptions | undefined;
  readonly config: TransportConfig;
  readonly counters: EndpointCounters = createCounters();
  readonly replies = new StatelessReplies(this.counters);
  readonly lookahead = new Lookahead();
  readonly routes: Router;
  readonly tokens: AddressTokens;
  readonly unreadData: UnreadData;
  private readonly secrets: Secrets;
  private readonly acceptor: Acceptor | undefined;
  private readonly connections = new Set<Connection>();
  private readonly ready = new Queue<Connection>();
  private readonly deadlines = new Deadlines<Connection>();
  private readonly assembler = new DatagramAssembler(new DatagramBatch(this.counters));
  private readonly header = new PacketHeader();
  private readonly arrival: Arrival = { datagram: EMPTY_BYTES, remote: NOWHERE, local: NOWHERE, ecn: Ecn.none };
  /** The driver is going to poll, so it need not be woken. */
  private pollIsDue = false;
  /** Since when work has waited for `poll`; Infinity if none does. */
  private waitingSince = Infinity;
  /** One flush in a turn is free. More are rationed, so that a busy server still packs its responses together. */
  private hasFlushed = false;
  private readonly flushes = new Allowance(FLUSH_RATE);
  private readonly lateness = new Lag();
  lag = 0;
  nearbyAcks: QuicEndpoint['nearbyAcks'] = undefined;

  constructor(private readonly options: EndpointOptions) {
    const { crypto, random } = options;
    this.crypto = crypto;
    this.random = random;
    this.ecn = options.ecn ?? false;
    this.server = options.server;
    this.config = resolveTransportOptions(options.transport);
    this.unreadData = new UnreadData(this.config.maxUnreadBytes);
    this.secrets = new Secrets(crypto, options.secrets ?? [randomBytes(random, 32)], options.server?.resetSecret);
    const randomIds = { length: DEFAULT_ID_LENGTH, generate: () => randomBytes(random, DEFAULT_ID_LENGTH) };
    this.routes = new Router(crypto, random, options.connectionIds ?? randomIds, this.secrets);
    this.tokens = new AddressTokens(this.secrets, random, () => options.wallClock());
    this.acceptor = options.server && new Acceptor(this, options.server);
  }

  get deadline(): number {
    return this.deadlines.earliest;
  }

  receive(
    datagram: Uint8Array,
    remote: SocketAddress,
    local: SocketAddress,
    now: number,
    ecn: number = Ecn.none,
  ): void {
    const { arrival, counters } = this;
    this.pollIsDue = true;
    counters.datagramsReceived++;
    counters.bytesReceived += datagram.length;
    arrival.datagram = datagram;
    arrival.remote = remote;
    arrival.local = local;
    arrival.ecn = ecn;
    arrival.firstPayload = undefined;
    const target = this.route(now);
    if (typeof target === 'string') counters.drops[target]++;
    else if (target !== undefined) {
      target.receive(arrival, now);
      if (target.events.isUrgent) target.events.deliver();
      this.unreadData.enforceLimit(this.connections);
    }
  }

  expect(datagrams: readonly Uint8Array[]): void {
    this.lookahead.expect(datagrams);
  }

  onTimeout(now: number): void {
    this.pollIsDue = true;
    this.waitingSince = Math.min(this.waitingSince, this.deadline);
    for (let due = this.deadlines.takeDue(now); due; due = this.deadlines.takeDue(now)) due.onTimeout(now);
  }

  poll(sink: DatagramSink, now: number, maxDatagrams: number = Infinity): boolean {
    const { ready } = this;
    this.pollIsDue = true;
    this.lateness.onLateTurn(now - this.waitingSince, now);
    this.waitingSince = Infinity;
    this.lag = this.lateness.at(now);
    this.nearbyAcks = undefined;
    this.hasFlushed = false;
    this.replies.flush(sink);
    let budget = maxDatagrams;
    let time = now;
    // A connection leaves the queue only at the end of its turn, so a handler that throws loses it nothing.
    for (let connection = ready.at(0); connection !== undefined; connection = ready.at(0)) {
      if (budget <= 0) {
        this.waitingSince = time;
        return true;
      }
      const max = Math.min(budget, DATAGRAMS_PER_TURN);
      let sent = 0;
      // Sending raises events of its own. They are dealt with while the connection is in the processor's cache.
      for (let pass = 0; pass < 2; pass++) {
        connection.events.deliver();
        // Sealing and sending take long enough to distort RTT samples.
        time = Math.max(time, this.now());
        sent += this.send(connection, sink, max - sent, time);
        if (sent === max || connection.events.isEmpty) break;
      }
      budget -= sent;
      if (this.lateness.isBusy && connection.sender.isHeldBack) this.noteIfNearby(connection);
      ready.shift();
      if (sent === max || connection.closing.owesCloseFrame || !connection.events.isEmpty) ready.push(connection);
      else this.rest(connection, time);
    }
    this.pollIsDue = false;
    return false;
  }

  connect({ remote, local, tls, token, transport }: ConnectOptions): QuicConnection {
    const config = resolveTransportOptions(transport, this.config);
    const originalId = randomBytes(this.random, FIRST_ID_LENGTH);
    const connection = new Connection(this, {
      isServer: false,
      config,
      tls,
      tracer: this.trace(originalId, false),
      remote,
      local,
      addressValidated: true,
      originalId,
      peerId: originalId,
      savedToken: token,
    });
    this.add(connection);
    return connection;
  }

  closeAll(code: number, reason?: string): void {
    for (const connection of this.connections) connection.close(code, reason);
  }

  setSecrets(secrets: readonly Uint8Array[]): void {
    this.secrets.set(secrets);
  }

  owns(datagram: Uint8Array): boolean {
    return this.header.parse(datagram, 0, this.routes.idLength) && this.routes.find(this.header) !== undefined;
  }

  now(): number {
    return this.options.now();
  }

  routesTo(connection: Connection): Routes {
    return new ConnectionRoutes(this.routes, connection);
  }

  maxPayloadSize(remote: SocketAddress, local: SocketAddress): number {
    return this.options.maxPayloadSize?.(remote, local) ?? Infinity;
  }

  flush(connection: Connection): void {
    if (this.options.sendNow === undefined || (this.hasFlushed && !this.flushes.spend(this.now()))) return;
    this.hasFlushed = true;
    this.options.sendNow((sink) => {
      for (let left = DATAGRAMS_PER_FLUSH; left > 0; left -= DATAGRAMS_PER_TURN) {
        if (this.send(connection, sink, DATAGRAMS_PER_TURN, this.now()) < DATAGRAMS_PER_TURN) return;
      }
    });
  }

  trace(originalId: Uint8Array, isServer: boolean): ConnectionTracer | undefined {
    return this.options.trace?.(originalId, isServer);
  }

  schedule(connection: Connection): void {
    connection.isScheduled = true;
    this.ready.push(connection);
    if (this.pollIsDue) return;
    this.pollIsDue = true;
    this.options.wake();
  }

  wakesAt(connection: Connection): number {
    return this.deadlines.of(connection);
  }

  addressToken(connection: Connection): Uint8Array {
    return this.tokens.forLater(connection.remote, connection.version);
  }

  onHandshakeComplete(connection: Connection): void {
    this.counters.handshakesCompleted++;
    if (connection.isServer) this.counters.handshakes--;
    this.acceptor?.release(connection);
  }

  onClosing(connection: Connection, reason: CloseReason): void {
    const { counters } = this;
    counters.connections--;
    if (connection.handshakeComplete) return;
    const name = reason.kind === 'transport' ? transportErrorName(reason.code) : reason.kind;
    counters.handshakeFailures[name] = (counters.handshakeFailures[name] ?? 0) + 1;
    if (!connection.isServer) return;
    counters.handshakes--;
    connection.events.call(() => this.server?.onHandshakeFailure?.(reason, connection.remote));
  }

  /** The connection for the datagram that has arrived, or why there is none; undefined if it has been dealt with. */
  private route(now: number): Connection | DropReason | undefined {
    const { header, arrival, routes } = this;
    const valid = header.parse(arrival.datagram, 0, routes.idLength);
    const known = valid ? routes.find(header) : undefined;
    if (known !== undefined) return known;
    const reset = routes.findReset(arrival.datagram);
    reset?.onStatelessReset();
    if (reset !== undefined) return undefined;
    if (!valid) return 'malformed';
    if (this.acceptor === undefined) return 'unknownConnection';
    if (header.type === PacketType.oneRtt) return this.sendStatelessReset(now);
    const accepted = this.acceptor.accept(header, arrival, now);
    if (accepted instanceof Connection) this.add(accepted);
    return accepted;
  }

  /** RFC 9000 §10.3. Nothing says which secret issued the id, so the peer's repeats get each one's token in turn. */
  private sendStatelessReset(now: number): DropReason {
    const { arrival, replies, secrets, counters } = this;
    const size = arrival.datagram.length;
    if (size > MIN_STATELESS_RESET_SIZE && replies.takeAllowance(now)) {
      const token = secrets.resetToken(this.header.destinationId, counters.statelessResetsSent++ % secrets.count);
      replies.add(statelessResetPacket(token, size, this.random), arrival);
    }
    return 'unknownConnection';
  }

  /** Returns the number of datagrams sent. */
  private send(connection: Connection, sink: DatagramSink, max: number, now: number): number {
    const { assembler } = this;
    assembler.batch.begin(sink);
    connection.send(assembler, max, now);
    return assembler.batch.flush(sink);
  }

  /** A round trip that was measured on a busy event loop may be nearly all lag. */
  private noteIfNearby({ capacity, local }: Connection): void {
    const patience = Math.min(MAX_ACK_PATIENCE, ACK_PATIENCE_SHARE * this.lag);
    if (capacity.rtt.min <= this.lag + patience) this.nearbyAcks = { local, patience };
  }

  private add(connection: Connection): void {
    this.connections.add(connection);
    this.counters.connections++;
    if (connection.isServer) this.counters.handshakes++;
    connection.guard(() => connection.tls.start());
  }

  /** The connection has nothing to do until its deadline or its next datagram. */
  private rest(connection: Connection, now: number): void {
    const { closeReason, deadline } = connection;
    if (closeReason !== undefined) {
      // After the first CONNECTION_CLOSE, so that the trace has it.
      connection.tracer?.closed(now, closeReason);
      connection.tracer = undefined;
    }
    if (closeReason !== undefined && deadline <= now) {
      // It stays marked as scheduled, so that nothing can bring it back.
      this.deadlines.delete(connection);
      this.connections.delete(connection);
      this.acceptor?.release(connection);
      this.routes.remove(connection);
      return;
    }
    connection.isScheduled = false;
    this.deadlines.set(connection, deadline);
  }
}
