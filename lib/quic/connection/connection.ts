import { EMPTY_BYTES } from '../../bytes/index.js';
import type { CryptoProvider } from '../../crypto/index.js';
import type { TlsSession } from '../../tls13/index.js';
import type {
  CloseReason,
  ConnectionHandler,
  ConnectionStats,
  DatagramSource,
  QuicConnection,
  QuicStream,
  SendGroup,
  SocketAddress,
  Timer,
} from '../api.js';
import type { ConnectionTracer } from '../endpoint-api.js';
import { TransportError } from '../errors.js';
import type { HeapItem } from '../heap.js';
import { MAX_STREAMS_FOR_FLUSH } from '../limits.js';
import type { TransportConfig } from '../options.js';
import { KeyPhases } from '../protection/key-phases.js';
import { LossRecovery, type RecoveryHost } from '../recovery/loss-recovery.js';
import { PathCapacity } from '../recovery/path-capacity.js';
import type { SentPacket } from '../recovery/sent-packets.js';
import { type StreamHost, StreamSet } from '../streams/stream-set.js';
import type { UnreadDataHolder } from '../streams/unread-data.js';
import { PACKET_TYPE_NAMES } from '../wire/header.js';
import type { TransportParameters } from '../wire/transport-parameters.js';
import { ApplicationTimers } from './application-timers.js';
import { Closing, type ClosingHost } from './closing.js';
import type { DatagramAssembler, PacketSource } from './datagram-assembler.js';
import { type DatagramHost, Datagrams } from './datagrams.js';
import type { Environment, Routes } from './environment.js';
import { EventQueue } from './event-queue.js';
import { Handshake, type HandshakeHost } from './handshake.js';
import { Liveness, type LivenessHost } from './liveness.js';
import { LocalIds } from './local-ids.js';
import { Opening, type OpeningHost } from './opening.js';
import { ParameterExchange, type ParameterHost } from './parameter-exchange.js';
import type { Path } from './path.js';
import { Paths, type PathsHost } from './paths.js';
import { PeerIds } from './peer-ids.js';
import { type Arrival, Receiver } from './receiver.js';
import { Sender } from './sender.js';
import type { ConnectionSetup } from './setup.js';
import { type Space, Spaces } from './spaces.js';

/** Less than this carries no useful packet. */
const MIN_USEFUL_ALLOWANCE = 128;

/** Each part knows the connection only as its own small host, so what it can touch stands at the top of its file. */
type Hosts = ClosingHost &
  DatagramHost &
  HandshakeHost &
  LivenessHost &
  OpeningHost &
  PacketSource &
  ParameterHost &
  PathsHost &
  RecoveryHost &
  StreamHost;

/**
 * One connection, in either role. It holds the parts together, shows them to the application as `QuicConnection`,
 * and gives the endpoint three things to call: `receive`, `send` and `onTimeout`.
 */
export class Connection implements QuicConnection, Hosts, UnreadDataHolder, HeapItem {
  readonly isServer: boolean;
  readonly config: TransportConfig;
  handler: ConnectionHandler | undefined = undefined;
  tracer: ConnectionTracer | undefined;

  readonly events = new EventQueue(this);
  readonly closing = new Closing(this);
  readonly keyPhases = new KeyPhases(this);
  readonly datagrams = new Datagrams(this);
  readonly parameters = new ParameterExchange(this);
  readonly routes: Routes;
  readonly spaces: Spaces;
  readonly localIds: LocalIds;
  readonly peerIds: PeerIds;
  readonly paths: Paths;
  readonly opening: Opening;
  readonly recovery: LossRecovery;
  readonly streams: StreamSet;
  readonly liveness: Liveness;
  readonly receiver: Receiver;
  readonly sender: Sender;
  readonly handshake: Handshake;

  // The endpoint's own: its queue of connections with work, and its heap of deadlines.
  isScheduled = false;
  heapIndex = -1;

  private timers: ApplicationTimers | undefined = undefined;
  private bytesLost = 0;
  private packetsLost = 0;

  constructor(
    readonly environment: Environment<Connection>,
    setup: ConnectionSetup,
  ) {
    this.isServer = setup.isServer;
    this.config = setup.config;
    this.tracer = setup.tracer;
    this.spaces = new Spaces(environment.random);
    this.routes = environment.routesTo(this);
    this.localIds = new LocalIds(this, this.routes);
    this.peerIds = new PeerIds(this.routes, setup.peerId);
    this.paths = new Paths(this, this.peerIds, setup);
    this.opening = new Opening(this, this.peerIds.first, setup);
    this.recovery = new LossRecovery(this, setup.isServer);
    this.streams = new StreamSet(this, setup.config, setup.isServer ? environment.unreadData : undefined);
    this.liveness = new Liveness(this, environment.now());
    this.receiver = new Receiver(this);
    this.sender = new Sender(this);
    this.handshake = new Handshake(this, setup.tls);
    // Last, so that nothing is routed here if a step above throws.
    this.localIds.issueFirst();
  }

  // What the endpoint calls.

  get deadline(): number {
    if (this.closeReason !== undefined) return this.closing.deadline;
    const { recovery, sender, liveness, paths, streams, timers } = this;
    return Math.min(
      recovery.deadline,
      sender.deadline,
      liveness.deadline,
      paths.deadline,
      streams.deadline,
      timers?.deadline ?? Infinity,
    );
  }

  receive(arrival: Arrival, now: number): void {
    try {
      this.receiver.receive(arrival, now);
    } catch (error) {
      this.closing.fail(error);
    }
    this.wake();
  }

  /** Adds datagrams to the batch until it holds `max`, or there is nothing more to send. */
  send(out: DatagramAssembler, max: number, now: number): void {
    try {
      while (out.batch.count < max && this.sender.sendDatagram(out, now));
    } catch (error) {
      out.batch.rollBack();
      this.closing.fail(error);
    }
  }

  onTimeout(now: number): void {
    this.guard(() => {
      this.liveness.onTimeout(now);
      if (this.closeReason !== undefined) return;
      this.paths.onTimeout(now);
      this.recovery.onTimeout(now);
      this.streams.onTimeout(now);
      this.timers?.onTimeout(now, this.events);
    });
  }

  onStatelessReset(): void {
    this.closing.drain('stateless-reset', 0, 'the peer no longer knows this connection');
  }

  get unreadBytes(): number {
    return this.streams.memory.held;
  }

  shed(): void {
    this.streams.dropUnread();
    this.closing.fail(new TransportError('INTERNAL_ERROR', 'the server holds too much unread data (maxUnreadBytes)'));
  }

  // What the parts call.

  get handshakeConfirmed(): boolean {
    return this.handshake.confirmed;
  }

  get peerParameters(): Readonly<TransportParameters> {
    return this.parameters.peer;
  }

  get crypto(): CryptoProvider {
    return this.environment.crypto;
  }

  get activePath(): Path {
    return this.paths.active;
  }

  get capacity(): PathCapacity {
    return this.paths.active.capacity;
  }

  get amplificationLimited(): boolean {
    return this.paths.active.allowance < MIN_USEFUL_ALLOWANCE;
  }

  get probeTimeout(): number {
    return this.recovery.probeTimeout;
  }

  wake(): void {
    if (!this.isScheduled) this.environment.schedule(this);
  }

  /** Runs a step of the protocol on an open connection. An error closes it. */
  guard(step: () => void): void {
    try {
      if (this.closeReason === undefined) step();
    } catch (error) {
      this.closing.fail(error);
    }
    this.wake();
  }

  queuePing(): void {
    this.sender.frames.queuePing();
  }

  abandon(kind: CloseReason['kind'], reason: string): void {
    this.closing.abandon(kind, reason);
  }

  newCapacity(): PathCapacity {
    return new PathCapacity(this.config, this.environment.random, this.environment.ecn);
  }

  addressToken(): Uint8Array {
    return this.environment.addressToken(this);
  }

  onAddressProven(): void {
    this.handshake.issueToken();
  }

  restartHandshake(): void {
    this.handshake.restart();
  }

  resumeHandshake(step: () => void): void {
    this.guard(() => {
      step();
      this.receiver.processWaiting(this.now());
    });
  }

  traceParameters(owner: 'local' | 'remote', encoded: Uint8Array): void {
    this.tracer?.parameters(this.now(), owner, encoded);
  }

  onPeerLimits(rewind: boolean): void {
    this.streams.applyPeerLimits(rewind);
  }

  onReadKeys(): void {
    this.receiver.onNewKeys();
  }

  onApplicationKeys(): void {
    if (this.isServer) this.events.call(() => this.environment.server?.onConnection(this));
  }

  onHandshakeComplete(): void {
    this.environment.onHandshakeComplete(this);
    this.events.call(() => this.handler?.onHandshakeComplete?.());
  }

  onHandshakeConfirmed(): void {
    this.localIds.replenish();
    if (!this.isServer) this.paths.moveToPreferredAddress(this.now());
  }

  onSession(session: Uint8Array): void {
    this.events.call(() => this.handler?.onSession?.(session));
  }

  onPacketSent(space: Space, path: Path, packet: SentPacket): void {
    this.sender.onPacketSent(space, path, packet);
  }

  onPacketLost(packet: SentPacket, now: number): void {
    this.bytesLost += packet.size;
    this.packetsLost++;
    this.environment.counters.packetsLost++;
    this.tracer?.packetLost(now, PACKET_TYPE_NAMES[packet.type], packet.number);
  }

  onPathChange(): void {
    this.events.call(() => this.handler?.onPathChange?.());
  }

  onClosing(reason: CloseReason): void {
    this.timers = undefined;
    this.datagrams.dropAll();
    this.streams.closeAll(reason);
    this.environment.onClosing(this, reason);
    this.events.call(() => this.handler?.onClose?.(reason));
  }

  // What the application calls.

  get tls(): TlsSession {
    return this.handshake.tls;
  }

  get version(): number {
    return this.opening.versions.current.number;
  }

  get remote(): SocketAddress {
    return this.paths.active.remote;
  }

  get local(): SocketAddress {
    return this.paths.active.local;
  }

  get handshakeComplete(): boolean {
    return this.handshake.complete;
  }

  get closeReason(): CloseReason | undefined {
    return this.closing.reason;
  }

  get peerSupportsReliableReset(): boolean {
    return this.peerParameters.resetStreamAt;
  }

  get maxDatagramSize(): number {
    return this.datagrams.maxSize;
  }

  get keepAlive(): boolean {
    return this.liveness.keepAlive;
  }

  set keepAlive(on: boolean) {
    this.liveness.keepAlive = on;
    if (on) this.wake();
  }

  openStream(bidirectional: boolean): QuicStream | null {
    return this.closeReason === undefined ? this.streams.open(bidirectional) : null;
  }

  createSendGroup(): SendGroup {
    return this.streams.scheduler.createGroup();
  }

  sendDatagram(bytes: Uint8Array, prefix: Uint8Array = EMPTY_BYTES, source?: DatagramSource): boolean {
    return this.closeReason === undefined && this.datagrams.send(bytes, prefix, source);
  }

  flush(): void {
    const isOpen = this.closeReason === undefined;
    if (this.isScheduled && isOpen && this.streams.count <= MAX_STREAMS_FOR_FLUSH) this.environment.flush(this);
  }

  close(code: number, reason: string = ''): void {
    this.closing.closeForApplication(code, reason);
  }

  updateKeys(): void {
    this.keyPhases.updateRequested = true;
    this.queuePing();
    this.wake();
  }

  migrate(local: SocketAddress): boolean {
    let started = false;
    this.guard(() => {
      started = this.paths.migrate(local, this.now());
    });
    return started;
  }

  get lastSentAt(): number {
    return this.sender.lastSentAt;
  }

  onUnreachable(): void {
    if (this.closeReason !== undefined) return;
    this.liveness.onUnreachable(this.now());
    this.wake();
  }

  stats(): ConnectionStats {
    const { rtt, controller, mtu, bytesInFlight } = this.capacity;
    return {
      bytesSent: this.sender.bytesSent,
      payloadSent: this.streams.flow.sent + this.datagrams.bytesSent,
      payloadAcknowledged: this.streams.flow.acknowledged + this.datagrams.bytesAcknowledged,
      packetsSent: this.sender.packetsSent,
      bytesReceived: this.receiver.bytesReceived,
      packetsReceived: this.receiver.packetsReceived,
      bytesLost: this.bytesLost,
      packetsLost: this.packetsLost,
      smoothedRtt: rtt.smoothed,
      rttVariation: rtt.variation,
      minRtt: rtt.min,
      congestionWindow: controller.window,
      bytesInFlight,
      estimatedSendRate: 1000 * Math.min(controller.pacingRate, controller.window / rtt.smoothed),
      pathMtu: mtu.size,
      keyUpdates: this.keyPhases.updates,
      retried: this.opening.retryId !== undefined,
    };
  }

  now(): number {
    return this.environment.now();
  }

  setTimer(delay: number, callback: () => void): Timer {
    this.timers ??= new ApplicationTimers();
    const deadline = this.now() + delay;
    if (deadline < this.environment.wakesAt(this)) this.wake();
    return this.timers.add(deadline, () => {
      if (this.closeReason === undefined) callback();
    });
  }
}
