import { copyBytes, encodeUtf8, Writer } from '../../bytes/index.js';
import { type Exchange, type ExchangeHandler, type Failure, H3ErrorCode } from '../../h3/index.js';
import type { DatagramFate, DatagramSource, QuicConnection, SendGroup, Timer } from '../../quic/index.js';
import {
  type SessionHandler,
  type SessionTransport,
  WT_MAX_DATA,
  WT_MAX_STREAMS_BIDI,
  WT_MAX_STREAMS_UNI,
} from '../w3c/index.js';
import { WT_FLOW_CONTROL_ERROR, WT_SESSION_GONE } from './codes.js';
import { type CapsuleListener, ConnectStream } from './connect-stream.js';
import type { FlowLimits, Terms } from './drafts.js';
import { exchangeFailure, type SessionFailure } from './failures.js';
import { type FlowOwner, MAX_STREAM_COUNT, SessionFlowControl } from './flow-control.js';
import { CLOSE_LEAD, CLOSE_TIMEOUT, DATAGRAM_RETRY } from './limits.js';
import type { StreamOwner, WireStream } from './stream.js';
import { startStream } from './stream-header.js';

/** What a session knows of its connection. */
export interface SessionOwner {
  readonly limits: FlowLimits;
  /** Whether the statistics of the whole connection would tell of other people's sessions. */
  readonly pooled: boolean;
  /** Nothing of the session is left on the connection. */
  forget(sessionId: number): void;
}

export interface SessionSetup {
  readonly exchange: Exchange;
  readonly terms: Terms;
  readonly protocol: string;
  readonly handler: SessionHandler;
  /** Called once, as the session ends for the application. */
  readonly onEnd?: (() => void) | undefined;
}

/** An established session over HTTP/3. It handles the events of its CONNECT stream. */
export class WireSession
  implements SessionTransport, ExchangeHandler, CapsuleListener, StreamOwner, FlowOwner, DatagramSource
{
  readonly reliability = 'supports-unreliable';
  readonly protocol: string;
  readonly quic: QuicConnection;
  readonly flow: SessionFlowControl | undefined;
  /** That of the datagram being queued. */
  maxAge = 0;
  /** Undefined once the session has ended for the application. */
  private handler: SessionHandler | undefined;
  private readonly onEnd: (() => void) | undefined;
  private readonly exchange: Exchange;
  private readonly connectStream: ConnectStream;
  private readonly streams = new Set<WireStream>();
  private streamsGone = false;
  private groups: WeakMap<object, SendGroup> | undefined;
  private drainSent = false;
  private closeTimer: Timer | undefined;
  private datagramTimer: Timer | undefined;

  constructor(
    private readonly owner: SessionOwner,
    { exchange, terms, protocol, handler, onEnd }: SessionSetup,
  ) {
    this.exchange = exchange;
    this.quic = exchange.connection.quic;
    this.protocol = protocol;
    this.handler = handler;
    this.onEnd = onEnd;
    this.flow = terms.peerLimits && new SessionFlowControl(this, owner.limits, terms.peerLimits, terms.draft);
    this.connectStream = new ConnectStream(exchange, this, this.flow !== undefined);
    if (terms.peerAwaitsCredit) {
      // QUIC's limits are the real ones, so one grant that never runs out will do.
      for (const type of [WT_MAX_DATA, WT_MAX_STREAMS_BIDI, WT_MAX_STREAMS_UNI]) this.sendLimit(type, MAX_STREAM_COUNT);
    }
  }

  get isOpen(): boolean {
    return this.handler !== undefined;
  }

  /** Asks the peer, and our own application, to end the session soon (§4.7). */
  drain(): void {
    if (!this.drainSent) this.connectStream.sendDrain();
    this.drainSent = true;
    this.handler?.onDraining();
  }

  /** Ends the session abruptly. */
  abort(httpCode: number, failure: SessionFailure): void {
    this.handler?.onError(...failure);
    this.finish();
    this.dropStreams();
    this.exchange.abort(httpCode);
  }

  // The transport of the W3C-shaped objects.

  openStream(bidirectional: boolean): WireStream | null {
    const count = this.flow?.streams(bidirectional);
    if (count?.take(1) === 0) return null;
    const quicStream = this.quic.openStream(bidirectional);
    if (!quicStream) {
      count?.refund(1);
      return null;
    }
    const stream = startStream(quicStream, this.exchange.id);
    this.streams.add(stream);
    stream.join(this);
    return stream;
  }

  get maxDatagramSize(): number {
    return this.exchange.connection.maxDatagramSize(this.exchange.id);
  }

  sendDatagram(bytes: Uint8Array, maxAge: number): boolean {
    this.maxAge = maxAge;
    if (this.exchange.connection.sendDatagram(this.exchange.id, bytes, this)) return true;
    this.datagramTimer ??= this.quic.setTimer(DATAGRAM_RETRY, () => {
      this.datagramTimer = undefined;
      this.handler?.onDatagramRoom();
    });
    return false;
  }

  /**
   * §6. The streams are reset only once the capsule has arrived, so that the peer's application hears of the close
   * first. If it does not arrive soon, their unread data may be what holds it up.
   */
  close(code: number, reason: Uint8Array): void {
    if (!this.handler) return;
    this.connectStream.sendClose(code, reason);
    this.finish();
    this.closeTimer?.cancel();
    this.closeTimer = this.quic.setTimer(CLOSE_LEAD, () => this.awaitEnd());
  }

  stats(): ReturnType<SessionTransport['stats']> {
    const stats = this.quic.stats();
    const shared = {
      smoothedRtt: stats.smoothedRtt,
      rttVariation: stats.rttVariation,
      minRtt: stats.minRtt,
      estimatedSendRate: Number.isFinite(stats.estimatedSendRate) ? Math.round(8 * stats.estimatedSendRate) : null,
      atSendCapacity: 2 * stats.bytesInFlight >= stats.congestionWindow,
    };
    if (this.owner.pooled) return shared;
    const { payloadSent, packetsSent, bytesLost, packetsLost, bytesReceived, packetsReceived } = stats;
    const sent = {
      bytesSent: payloadSent,
      bytesSentOverhead: stats.bytesSent - payloadSent,
      bytesAcknowledged: stats.payloadAcknowledged,
    };
    return { ...sent, packetsSent, bytesLost, packetsLost, bytesReceived, packetsReceived, ...shared };
  }

  /** §4.8. */
  exportKeyingMaterial(label: Uint8Array, context: Uint8Array, length: number): Uint8Array {
    const { id } = this.exchange;
    const writer = new Writer().uint32(Math.floor(id / 2 ** 32)).uint32(id % 2 ** 32);
    writer.uint8(label.length).bytes(label).uint8(context.length).bytes(context);
    return copyBytes(this.quic.tls.exportKeyingMaterial(length, encodeUtf8('EXPORTER-WebTransport'), writer.finish()));
  }

  // What the connection hands over.

  onStream(stream: WireStream): void {
    if (this.streamsGone) {
      stream.abandon(WT_SESSION_GONE);
      return;
    }
    this.streams.add(stream);
    stream.join(this);
    this.handler?.onStream(stream);
  }

  onDatagram(payload: Uint8Array): void {
    this.handler?.onDatagram(payload);
  }

  onDatagramFate(fate: DatagramFate): void {
    this.handler?.onDatagramFate(fate);
  }

  onStreamCredit(): void {
    this.handler?.onStreamCredit();
  }

  // What streams and flow control need.

  /** Streams without a group of their own share the session's, so `sendOrder` never reaches across sessions (§3.4). */
  sendGroup(key: object | null): SendGroup {
    this.groups ??= new WeakMap();
    const group = this.groups.get(key ?? this) ?? this.quic.createSendGroup();
    this.groups.set(key ?? this, group);
    return group;
  }

  onCreditRefunded(): void {
    if (this.flow?.starved.size) this.quic.setTimer(0, () => this.flow?.feedStarved());
  }

  onStreamClosed(stream: WireStream): void {
    this.streams.delete(stream);
  }

  sendLimit(capsuleType: number, value: number): void {
    if (this.handler) this.connectStream.sendLimit(capsuleType, value);
  }

  onFlowViolation(problem: string): void {
    if (this.handler) this.onViolation(WT_FLOW_CONTROL_ERROR, problem);
  }

  // Capsules.

  onPeerClose(code: number, reason: string): void {
    this.handler?.onClose(code, reason);
    this.connectStream.end();
    this.finish();
    this.awaitEnd();
  }

  onPeerDrain(): void {
    this.handler?.onDraining();
  }

  onFlowCapsule(type: number, value: number): void {
    if (!this.handler) return;
    this.flow?.onCapsule(type, value);
    this.onStreamCredit();
  }

  onViolation(httpCode: number, problem: string): void {
    this.abort(httpCode, ['ERR_WEBTRANSPORT_PROTOCOL', `The peer ${problem}`]);
  }

  // The CONNECT stream.

  onReadable(): void {
    this.connectStream.receive();
  }

  onWritable(): void {
    this.connectStream.onWritable();
  }

  /** This ends the session, but a close capsule may be right behind (§6). */
  onStopSending(): void {
    this.closeTimer ??= this.quic.setTimer(CLOSE_LEAD, () =>
      this.abort(H3ErrorCode.H3_REQUEST_CANCELLED, exchangeFailure(undefined, undefined)),
    );
  }

  onFinished(): void {
    this.dropStreams();
  }

  onClose(failure: Failure | undefined): void {
    this.handler?.onError(...exchangeFailure(failure, this.quic.closeReason));
    this.finish();
    this.dropStreams();
    this.closeTimer?.cancel();
    this.owner.forget(this.exchange.id);
  }

  private finish(): void {
    if (!this.handler) return;
    this.handler = undefined;
    this.onEnd?.();
  }

  private awaitEnd(): void {
    this.dropStreams();
    this.closeTimer?.cancel();
    this.closeTimer = this.quic.setTimer(CLOSE_TIMEOUT, () => this.exchange.abort(WT_SESSION_GONE));
  }

  private dropStreams(): void {
    this.streamsGone = true;
    for (const stream of this.streams) stream.abandon(WT_SESSION_GONE);
    this.streams.clear();
    this.flow?.starved.clear();
  }
}
