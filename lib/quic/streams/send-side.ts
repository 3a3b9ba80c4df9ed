import { varintSize } from '../../bytes/index.js';
import type { StreamPriority } from '../api.js';
import { STREAM_SEND_BUFFER } from '../limits.js';
import { FrameType, isStreamFrame, STREAM_FIN_BIT, STREAM_LENGTH_BIT, STREAM_OFFSET_BIT } from '../wire/frames.js';
import { afterFate, Fate, type FrameOwner, type PacketBuilder, type Signal } from '../wire/packet-builder.js';
import { type ConnectionFlow, SendLimit } from './flow-control.js';
import { DEFAULT_PRIORITY, type Lane, type Schedulable, type Scheduler } from './scheduler.js';
import { SendBuffer } from './send-buffer.js';
import { type SideOwner, StreamEvent } from './side-owner.js';

/** What the sending sides of a connection's streams have in common. */
export interface SharedBySenders {
  readonly flow: ConnectionFlow;
  readonly scheduler: Scheduler<SendSide>;
  readonly peerSupportsReliableReset: boolean;
  /** The side has new data, and credit for it. */
  schedule(side: SendSide): void;
}

/** The sending part of a stream (RFC 9000 §3.1). */
export class SendSide implements FrameOwner, Schedulable<SendSide> {
  readonly id: number;
  readonly buffer = new SendBuffer();
  readonly credit = new SendLimit();
  priority: StreamPriority = DEFAULT_PRIORITY;
  lane: Lane<SendSide> | undefined = undefined;
  heapIndex = -1;
  order = 0;
  turn = 0;
  isOver = false;
  writerWaits = false;
  /** What any reset must still deliver. */
  minReliableSize = 0;
  stopCode: number | undefined = undefined;
  private awaitsCredit = false;
  private fin: Signal = 'none';
  private reset: Signal = 'none';
  private resetCode = 0;
  /** This stream's part of `ConnectionFlow.retained`. */
  private retained = 0;

  constructor(private readonly stream: SideOwner<SharedBySenders>) {
    this.id = stream.id;
  }

  get hasNewData(): boolean {
    return this.buffer.unsent > 0 && this.buffer.sent < this.credit.limit;
  }

  write(bytes: Uint8Array): boolean {
    if (this.fin !== 'none' || this.reset !== 'none' || this.isOver) return true;
    this.buffer.write(bytes);
    this.schedule();
    if (this.buffer.unsent >= STREAM_SEND_BUFFER) this.writerWaits = true;
    return !this.writerWaits;
  }

  awaitCredit(): number {
    const available = Math.max(0, this.credit.limit - this.buffer.written);
    this.awaitsCredit = available === 0;
    if (this.awaitsCredit) this.schedule();
    return available;
  }

  end(): void {
    if (this.fin !== 'none' || this.reset !== 'none' || this.isOver) return;
    this.fin = 'unsent';
    this.schedule();
  }

  /** From here on `buffer.written` is the reliable size. */
  abort(code: number, reliableSize: number): void {
    if (this.reset !== 'none' || this.isOver) return;
    const wanted = this.stream.set.peerSupportsReliableReset ? Math.max(reliableSize, this.minReliableSize) : 0;
    this.buffer.truncate(Math.min(wanted, this.buffer.written));
    this.reset = 'unsent';
    this.resetCode = code;
    this.fin = 'none';
    this.writerWaits = false;
    this.updateRetained();
    this.schedule();
  }

  /** §3.5 */
  onStopSending(code: number): void {
    if (this.stopCode !== undefined) return;
    this.stopCode = code;
    this.stream.raise(StreamEvent.stopSending);
    this.abort(code, 0);
    // The peer gives no more credit now, so a reliable part beyond its limit could never go out.
    if (this.buffer.written <= this.credit.limit) return;
    this.buffer.truncate(this.credit.limit);
    this.schedule();
  }

  setPriority(priority: StreamPriority): void {
    this.stream.set.scheduler.remove(this);
    this.priority = priority;
    this.schedule();
  }

  /** Early data was refused: nothing has been sent, and the limits that it was sent under are void. */
  rewind(): void {
    this.buffer.rewind();
    this.credit.limit = 0;
    if (!this.stream.set.peerSupportsReliableReset && this.reset !== 'none') this.buffer.truncate(0);
    this.updateRetained();
  }

  /** The connection has closed. */
  abandon(): void {
    this.isOver = true;
    this.buffer.truncate(0);
  }

  /** Puts the stream in the queues that it needs. */
  schedule(): void {
    const { buffer, credit, stream } = this;
    if (this.isOver || !stream.mayBeSent) return;
    if (this.awaitsCredit && credit.limit > buffer.written && !this.writerWaits) {
      this.awaitsCredit = false;
      stream.raise(StreamEvent.writable);
    }
    if (this.hasNewData) stream.set.schedule(this);
    else {
      stream.set.scheduler.remove(this);
      if ((buffer.unsent > 0 || this.awaitsCredit) && this.reset === 'none') credit.onBlocked();
    }
    const signalIsDue = buffer.unsent === 0 && (this.fin === 'unsent' || this.reset === 'unsent');
    if (signalIsDue || buffer.hasLost || credit.wantsToReport) stream.queueUrgent();
  }

  /** Writes all that needs no new credit. Returns false if the packet is too full. */
  writeUrgentFrames(builder: PacketBuilder): boolean {
    const { buffer, credit, id } = this;
    if (this.isOver) return true;
    while (buffer.hasLost) if (!this.writeData(builder, Infinity)) return false;
    if (credit.wantsToReport) {
      if (this.reset === 'none' && !builder.integerFrame(this, FrameType.STREAM_DATA_BLOCKED, id, credit.limit)) {
        return false;
      }
      credit.onReported();
    }
    // The final size of a reliable reset counts against flow control, so the reset follows its data.
    if (buffer.unsent > 0) return true;
    if (this.reset === 'unsent') return this.writeReset(builder);
    return this.fin !== 'unsent' || this.writeData(builder, 0);
  }

  /** Writes one frame of data never sent before. Returns false if the packet is too full. */
  writeNewData(builder: PacketBuilder): boolean {
    const { buffer } = this;
    const { flow } = this.stream.set;
    const before = buffer.sent;
    if (!this.writeData(builder, Math.min(flow.available, this.credit.limit - before))) return false;
    flow.sent += buffer.sent - before;
    this.updateRetained();
    if (this.writerWaits && buffer.unsent <= STREAM_SEND_BUFFER / 2) {
      this.writerWaits = false;
      this.stream.raise(StreamEvent.writable);
    }
    return true;
  }

  onFrameFate(fate: Fate, type: number, first: number, second: number): void {
    if (this.isOver) return;
    if (type === FrameType.STREAM_DATA_BLOCKED) this.credit.onReportFate(fate, second);
    else if (!isStreamFrame(type)) this.reset = afterFate(this.reset, fate);
    else {
      if (type & STREAM_FIN_BIT) this.fin = afterFate(this.fin, fate);
      const { acked } = this.buffer;
      if (fate === Fate.acked) this.buffer.onAcked(first, first + second);
      else this.buffer.onLost(first, first + second);
      this.stream.set.flow.acknowledged += this.buffer.acked - acked;
    }
    if (fate !== Fate.acked) {
      this.schedule();
      return;
    }
    this.updateRetained();
    if (this.buffer.acked < this.buffer.written || (this.fin !== 'acked' && this.reset !== 'acked')) return;
    this.isOver = true;
    if (this.fin === 'acked') this.stream.raise(StreamEvent.finished);
    this.stream.closeIfOver();
  }

  private writeData(builder: PacketBuilder, maxLength: number): boolean {
    const { buffer, id } = this;
    const offset = buffer.nextOffset;
    const wanted = Math.min(buffer.nextLength, maxLength);
    const room = builder.room - 1 - varintSize(id) - (offset > 0 ? varintSize(offset) : 0) - varintSize(builder.room);
    if (room < Math.min(wanted, 1)) return false;
    const length = Math.min(wanted, room);
    const fin = this.fin === 'unsent' && offset + length === buffer.written;
    const type =
      FrameType.STREAM | STREAM_LENGTH_BIT | (offset > 0 ? STREAM_OFFSET_BIT : 0) | (fin ? STREAM_FIN_BIT : 0);
    builder.frame(type).varint(id);
    if (offset > 0) builder.varint(offset);
    buffer.emit(builder.varint(length), length);
    builder.note(this, type, offset, length);
    if (fin) this.fin = 'sent';
    return true;
  }

  private writeReset(builder: PacketBuilder): boolean {
    const { sent: finalSize, written: reliableSize } = this.buffer;
    const fitted =
      reliableSize > 0
        ? builder.integerFrame(this, FrameType.RESET_STREAM_AT, this.id, this.resetCode, finalSize, reliableSize)
        : builder.integerFrame(this, FrameType.RESET_STREAM, this.id, this.resetCode, finalSize);
    if (fitted) this.reset = 'sent';
    return fitted;
  }

  private updateRetained(): void {
    const { sent, written, acked } = this.buffer;
    const retained = acked >= written ? 0 : sent - acked;
    this.stream.set.flow.retained += retained - this.retained;
    this.retained = retained;
  }
}
