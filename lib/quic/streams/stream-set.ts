import { Queue } from '../../bytes/index.js';
import type { CloseReason, ConnectionHandler } from '../api.js';
import type { EventQueue } from '../connection/event-queue.js';
import { TransportError } from '../errors.js';
import type { TransportConfig } from '../options.js';
import type { PacketBuilder } from '../wire/packet-builder.js';
import type { TransportParameters } from '../wire/transport-parameters.js';
import { ConnectionFlow } from './flow-control.js';
import { ReceiveMemory } from './receive-memory.js';
import { Scheduler } from './scheduler.js';
import type { SendSide } from './send-side.js';
import { StreamEvent } from './side-owner.js';
import { SERVER_INITIATED_BIT, Stream, type StreamOwner, streamIndex, UNIDIRECTIONAL_BIT } from './stream.js';
import { StreamLimits } from './stream-limits.js';
import type { UnreadData } from './unread-data.js';

export interface StreamHost {
  readonly isServer: boolean;
  readonly peerParameters: Readonly<TransportParameters>;
  readonly handler: ConnectionHandler | undefined;
  readonly events: EventQueue;
  now(): number;
  /** There may be something to send. */
  wake(): void;
}

/** A connection's streams: which exist, which may be opened, and whose frames go next. */
export class StreamSet implements StreamOwner {
  readonly flow: ConnectionFlow;
  readonly memory: ReceiveMemory;
  readonly scheduler = new Scheduler<SendSide>();
  gaps = 0;
  private readonly streams = new Map<number, Stream>();
  private readonly bidirectional: StreamLimits;
  private readonly unidirectional: StreamLimits;
  /** Streams with control frames or lost data, which go ahead of all new data. */
  private readonly urgent = new Queue<Stream>();
  private hasHeldStreams = false;

  constructor(
    private readonly host: StreamHost,
    readonly config: TransportConfig,
    serverMemory: UnreadData | undefined,
  ) {
    this.memory = new ReceiveMemory(config, serverMemory);
    this.flow = new ConnectionFlow(config);
    this.bidirectional = new StreamLimits(true, config.maxBidirectionalStreams);
    this.unidirectional = new StreamLimits(false, config.maxUnidirectionalStreams);
  }

  get events(): EventQueue {
    return this.host.events;
  }

  get peerSupportsReliableReset(): boolean {
    return this.host.peerParameters.resetStreamAt;
  }

  get count(): number {
    return this.streams.size;
  }

  get hasData(): boolean {
    return this.urgent.length > 0 || (this.scheduler.next !== undefined && this.flow.available > 0);
  }

  get hasControlFrames(): boolean {
    return this.flow.wantsToSend || this.bidirectional.wantsToSend || this.unidirectional.wantsToSend;
  }

  get deadline(): number {
    return Math.min(this.bidirectional.deadline, this.unidirectional.deadline);
  }

  onTimeout(now: number): void {
    this.bidirectional.onTimeout(now);
    this.unidirectional.onTimeout(now);
  }

  open(bidirectional: boolean): Stream | null {
    const limits = this.limitsFor(bidirectional);
    if (limits.openedLocally >= limits.credit.limit) {
      limits.credit.onBlocked();
      this.host.wake();
      return null;
    }
    const kind = (bidirectional ? 0 : UNIDIRECTIONAL_BIT) | (this.host.isServer ? SERVER_INITIATED_BIT : 0);
    return this.create(4 * limits.openedLocally++ + kind, true);
  }

  /**
   * The stream that a frame is for, or undefined if it has closed. Opens the peer's streams up to it (RFC 9000 §3.2).
   * `side` is the side of ours that the frame addresses.
   */
  find(id: number, side: 'sending' | 'receiving'): Stream | undefined {
    const isLocal = ((id & SERVER_INITIATED_BIT) !== 0) === this.host.isServer;
    const bidirectional = (id & UNIDIRECTIONAL_BIT) === 0;
    // §19.4, §19.5, §19.8, §19.10, §19.13
    if (!bidirectional && isLocal !== (side === 'sending')) {
      throw new TransportError('STREAM_STATE_ERROR', `stream ${id} has no ${side} side`);
    }
    let stream = this.streams.get(id);
    if (stream !== undefined) return stream;
    const limits = this.limitsFor(bidirectional);
    const index = streamIndex(id);
    if (isLocal) {
      if (index < limits.openedLocally) return undefined;
      throw new TransportError('STREAM_STATE_ERROR', `stream ${id} has not been opened`);
    }
    limits.checkPeerMayOpen(index);
    while (limits.openedByPeer <= index) {
      stream = this.create(4 * limits.openedByPeer++ + (id & 3), false);
      stream.raise(StreamEvent.opened);
    }
    return stream;
  }

  /** Takes the limits from the peer's transport parameters. With `rewind`, all sent under earlier ones was refused. */
  applyPeerLimits(rewind: boolean): void {
    const { initialMaxData, initialMaxStreamsBidi, initialMaxStreamsUni } = this.host.peerParameters;
    if (rewind) this.flow.sent = 0;
    this.flow.credit.limit = initialMaxData;
    this.bidirectional.credit.limit = initialMaxStreamsBidi;
    this.unidirectional.credit.limit = initialMaxStreamsUni;
    for (const stream of this.streams.values()) {
      if (stream.sending === undefined) continue;
      if (rewind) stream.sending.rewind();
      this.scheduler.remove(stream.sending);
      stream.sending.credit.raise(this.initialCredit(stream));
    }
    this.hasHeldStreams = true;
    this.onStreamCredit();
  }

  onMaxStreams(bidirectional: boolean, limit: number): void {
    if (this.limitsFor(bidirectional).credit.raise(limit)) this.onStreamCredit();
  }

  announce(stream: Stream): void {
    this.host.handler?.onStream?.(stream);
  }

  onStreamClosed(stream: Stream): void {
    this.streams.delete(stream.id);
    if (!stream.isLocal) this.limitsFor(stream.bidirectional).onPeerStreamClosed(this.host.now());
  }

  schedule(side: SendSide): void {
    this.scheduler.add(side);
    this.noteIfBlocked();
    this.host.wake();
  }

  queueUrgent(stream: Stream): void {
    stream.isUrgent = true;
    this.urgent.push(stream);
    this.host.wake();
  }

  writeControlFrames(builder: PacketBuilder, now: number, rtt: number): void {
    this.flow.writeFrames(builder, now, rtt);
    this.bidirectional.writeFrames(builder);
    this.unidirectional.writeFrames(builder);
  }

  writeData(builder: PacketBuilder, now: number, rtt: number): void {
    const { scheduler, flow } = this;
    if (!this.writeUrgent(builder, now, rtt)) return;
    for (let side = scheduler.next; side !== undefined && flow.available > 0; side = scheduler.next) {
      // A stream's lost data goes first, and `writeUrgent` has just sent it all.
      if (!side.writeNewData(builder)) break;
      scheduler.yieldTurn(side, side.hasNewData);
      if (!side.hasNewData) side.schedule();
    }
    this.noteIfBlocked();
    this.writeUrgent(builder, now, rtt);
  }

  dropUnread(): void {
    for (const stream of this.streams.values()) stream.receiving?.dropUnread();
  }

  closeAll(reason: CloseReason): void {
    this.memory.onConnectionClosed();
    for (const stream of this.streams.values()) stream.onConnectionClosed(reason);
    this.streams.clear();
    this.urgent.clear();
  }

  private writeUrgent(builder: PacketBuilder, now: number, rtt: number): boolean {
    for (let stream = this.urgent.at(0); stream !== undefined; stream = this.urgent.at(0)) {
      if (!stream.writeUrgentFrames(builder, now, rtt)) return false;
      stream.isUrgent = false;
      this.urgent.shift();
    }
    return true;
  }

  private noteIfBlocked(): void {
    const { flow } = this;
    if (flow.sent >= flow.credit.limit && this.scheduler.next !== undefined) flow.credit.onBlocked();
  }

  private onStreamCredit(): void {
    this.host.events.call(() => this.host.handler?.onStreamCredit?.());
    if (!this.hasHeldStreams) return;
    this.hasHeldStreams = false;
    for (const stream of this.streams.values()) {
      stream.mayBeSent = !stream.isLocal || streamIndex(stream.id) < this.limitsFor(stream.bidirectional).credit.limit;
      if (!stream.mayBeSent) this.hasHeldStreams = true;
      stream.sending?.schedule();
      stream.queueUrgent();
    }
  }

  private create(id: number, isLocal: boolean): Stream {
    const stream = new Stream(this, id, isLocal);
    stream.sending?.credit.raise(this.initialCredit(stream));
    this.streams.set(id, stream);
    return stream;
  }

  private initialCredit({ bidirectional, isLocal }: Stream): number {
    const peer = this.host.peerParameters;
    if (!bidirectional) return peer.initialMaxStreamDataUni;
    return isLocal ? peer.initialMaxStreamDataBidiRemote : peer.initialMaxStreamDataBidiLocal;
  }

  private limitsFor(bidirectional: boolean): StreamLimits {
    return bidirectional ? this.bidirectional : this.unidirectional;
  }
}
