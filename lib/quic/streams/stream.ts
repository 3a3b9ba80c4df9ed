import type { CloseReason, QuicStream, StreamHandler, StreamPriority } from '../api.js';
import type { EventQueue, EventSource } from '../connection/event-queue.js';
import type { PacketBuilder } from '../wire/packet-builder.js';
import { ReceiveSide, type SharedByReceivers } from './receive-side.js';
import { SendSide, type SharedBySenders } from './send-side.js';
import { type SideOwner, StreamEvent } from './side-owner.js';

// RFC 9000 §2.1. Ids can pass 2^32, but `&` keeps the low bits.
export const SERVER_INITIATED_BIT = 1;
export const UNIDIRECTIONAL_BIT = 2;

export function streamIndex(id: number): number {
  return Math.floor(id / 4);
}

/** What a stream needs from the set that holds it. */
export interface StreamOwner extends SharedBySenders, SharedByReceivers {
  readonly events: EventQueue;
  queueUrgent(stream: Stream): void;
  /** Tells the application of a stream that the peer has opened. */
  announce(stream: Stream): void;
  onStreamClosed(stream: Stream): void;
}

/** A stream as the application sees it: its two sides, and the events that wait for its handler. */
export class Stream implements QuicStream, EventSource, SideOwner<StreamOwner> {
  handler: StreamHandler | undefined = undefined;
  early = false;
  readonly bidirectional: boolean;
  readonly sending: SendSide | undefined;
  readonly receiving: ReceiveSide | undefined;
  /** False for a stream opened as early data beyond the limit that the server then announced. */
  mayBeSent = true;
  isUrgent = false;
  hasQueuedEvents = false;
  private events = 0;
  private closed = false;
  private closeReason: CloseReason | undefined = undefined;

  constructor(
    readonly set: StreamOwner,
    readonly id: number,
    readonly isLocal: boolean,
  ) {
    this.bidirectional = (id & UNIDIRECTIONAL_BIT) === 0;
    this.sending = this.bidirectional || isLocal ? new SendSide(this) : undefined;
    this.receiving = this.bidirectional || !isLocal ? new ReceiveSide(this) : undefined;
  }

  get readEnded(): boolean {
    return this.receiving?.state === 'ended';
  }

  get bytesRead(): number {
    return this.receiving?.buffer.consumed ?? 0;
  }

  get bytesReceived(): number {
    return this.receiving?.buffer.contiguous ?? 0;
  }

  get finalSize(): number | undefined {
    return this.receiving?.finalSize;
  }

  get sendCredit(): number {
    if (this.sending === undefined) return 0;
    const { credit, buffer } = this.sending;
    const { flow } = this.set;
    return Math.max(0, Math.min(credit.limit - buffer.written, flow.credit.limit - flow.sent - buffer.unsent));
  }

  awaitStreamCredit(): number {
    return this.sending?.awaitCredit() ?? 0;
  }

  get bytesWritten(): number {
    return Math.max(this.sending?.buffer.written ?? 0, this.bytesSent);
  }

  get bytesSent(): number {
    return this.sending?.buffer.sent ?? 0;
  }

  get bytesAcknowledged(): number {
    return this.sending?.buffer.acked ?? 0;
  }

  read(maxLength: number = Infinity): Uint8Array | null {
    return this.receiving?.read(maxLength) ?? null;
  }

  stopSending(code: number): void {
    this.receiving?.stop(code);
  }

  write(bytes: Uint8Array): boolean {
    return this.sending?.write(bytes) ?? true;
  }

  end(): void {
    this.sending?.end();
  }

  reset(code: number, reliableSize: number = 0): void {
    this.sending?.abort(code, reliableSize);
  }

  setReliableSize(size: number): void {
    if (this.sending !== undefined) this.sending.minReliableSize = size;
  }

  setPriority(priority: StreamPriority): void {
    this.sending?.setPriority(priority);
  }

  queueUrgent(): void {
    if (!this.isUrgent && !this.closed) this.set.queueUrgent(this);
  }

  /** Returns false if the packet is too full. */
  writeUrgentFrames(builder: PacketBuilder, now: number, rtt: number): boolean {
    if (this.closed || !this.mayBeSent) return true;
    return (
      (this.receiving?.writeFrames(builder, now, rtt) ?? true) && (this.sending?.writeUrgentFrames(builder) ?? true)
    );
  }

  closeIfOver(): void {
    if (this.closed || this.sending?.isOver === false || this.receiving?.isOver === false) return;
    this.raise(StreamEvent.closed);
    this.closed = true;
    this.set.onStreamClosed(this);
  }

  /** What has arrived stays readable. */
  onConnectionClosed(reason: CloseReason): void {
    this.sending?.abandon();
    this.closeReason = reason;
    this.raise(StreamEvent.closed);
    this.closed = true;
  }

  raise(event: number, mayWait: boolean = false): void {
    if (this.closed) return;
    this.events |= event;
    this.set.events.add(this, mayWait);
  }

  deliverEvent(): boolean {
    const event = this.events & -this.events;
    if (event === 0) return false;
    this.events ^= event;
    // A write since then has filled the buffer again.
    if (event === StreamEvent.writable && this.sending?.writerWaits) return true;
    const { handler } = this;
    if (event === StreamEvent.readable) handler?.onReadable?.(this);
    else if (event === StreamEvent.opened) this.set.announce(this);
    else if (event === StreamEvent.writable) handler?.onWritable?.(this);
    else if (event === StreamEvent.finished) handler?.onFinished?.(this);
    else if (event === StreamEvent.closed) handler?.onClose?.(this, this.closeReason);
    else if (event === StreamEvent.finalSize) handler?.onFinalSize?.(this);
    else if (event === StreamEvent.reset) handler?.onReset?.(this, this.receiving?.resetCode ?? 0);
    else handler?.onStopSending?.(this, this.sending?.stopCode ?? 0);
    return true;
  }
}
