import { TransportError } from '../errors.js';
import { BULK_FRAME_SIZE, MAX_CONNECTION_GAPS, MAX_STREAM_GAPS, WINDOW_BYTES_PER_GAP } from '../limits.js';
import type { TransportConfig } from '../options.js';
import { FrameType } from '../wire/frames.js';
import { Fate, type FrameOwner, type PacketBuilder } from '../wire/packet-builder.js';
import { type ConnectionFlow, MAX_WINDOW_FRAME_SIZE, ReceiveWindow } from './flow-control.js';
import { ReceiveBuffer } from './receive-buffer.js';
import { guaranteedWindow, type ReceiveMemory } from './receive-memory.js';
import { type SideOwner, StreamEvent } from './side-owner.js';

/** What the receiving sides of a connection's streams have in common. */
export interface SharedByReceivers {
  readonly config: TransportConfig;
  readonly flow: ConnectionFlow;
  readonly memory: ReceiveMemory;
  /** The gaps in the data that all of them have received. */
  gaps: number;
}

/** The receiving part of a stream (RFC 9000 §3.2). */
export class ReceiveSide implements FrameOwner {
  readonly buffer = new ReceiveBuffer();
  finalSize: number | undefined = undefined;
  resetCode: number | undefined = undefined;
  /** `ended` and `reset` have been shown to the reader; `stopped` is its own wish. */
  state: 'open' | 'ended' | 'reset' | 'stopped' = 'open';
  private readonly window: ReceiveWindow;
  private readonly guaranteed: number;
  private wasResized: boolean;
  /** This stream's parts of `ReceiveMemory.lent` and `held`. */
  private borrowed = 0;
  private held = 0;
  /** The end of the furthest data, which is what flow control counts. */
  private highest = 0;
  /** Where a reset cuts the stream off. */
  private reliableSize = Infinity;
  private stopCode = 0;
  private stopUnsent = false;

  constructor(private readonly stream: SideOwner<SharedByReceivers>) {
    this.guaranteed = guaranteedWindow(stream.set.config, stream.isLocal);
    this.wasResized = this.guaranteed === stream.set.config.initialStreamWindow;
    this.window = new ReceiveWindow(this.guaranteed);
  }

  /** A stopped stream still needs its final size, for the connection's flow control (§4.5). */
  get isOver(): boolean {
    return this.state !== 'open' && this.finalSize !== undefined;
  }

  private get wantsWindowUpdate(): boolean {
    return (
      (this.window.wantsUpdate || this.wantsInitialWindow) && this.finalSize === undefined && this.state === 'open'
    );
  }

  /** A stream of the peer that turns out to be long asks for `initialStreamWindow`, whether it is read or not. */
  private get wantsInitialWindow(): boolean {
    return !this.wasResized && this.highest >= this.guaranteed / 4;
  }

  onData(offset: number, data: Uint8Array, fin: boolean): void {
    const { buffer, stream } = this;
    const finIsNew = fin && this.finalSize === undefined;
    this.extendTo(offset + data.length, fin);
    if (this.state !== 'open') {
      this.discard();
      return;
    }
    const { contiguous, gaps } = buffer;
    buffer.insert(offset, data, this.finalSize ?? this.window.limit);
    this.account();
    stream.set.gaps += buffer.gaps - gaps;
    if (buffer.gaps > gaps) this.checkGaps();
    if (this.wantsInitialWindow) stream.queueUrgent();
    if (buffer.contiguous > contiguous || (finIsNew && buffer.contiguous === this.finalSize)) {
      // A full packet is most likely followed by more, and the reader should get them as one chunk.
      const mayWait = data.length >= BULK_FRAME_SIZE && this.finalSize === undefined && offset > 0;
      stream.raise(StreamEvent.readable, mayWait);
    }
    this.checkAllRead();
  }

  onReset(code: number, finalSize: number, reliableSize: number): void {
    this.extendTo(finalSize, true);
    if (this.resetCode !== undefined && this.resetCode !== code && (reliableSize > 0 || this.reliableSize > 0)) {
      throw new TransportError('STREAM_STATE_ERROR', 'the error code of a reliable reset changed');
    }
    this.resetCode ??= code;
    this.reliableSize = Math.min(this.reliableSize, reliableSize);
    if (this.state === 'open') this.checkAllRead();
    else this.discard();
  }

  read(maxLength: number): Uint8Array | null {
    const chunk = this.buffer.read(Math.min(maxLength, this.reliableSize - this.buffer.consumed));
    if (chunk === null) return null;
    this.window.consumed = this.buffer.consumed;
    this.account();
    if (this.wantsWindowUpdate) this.stream.queueUrgent();
    this.checkAllRead();
    return chunk;
  }

  stop(code: number): void {
    if (this.state !== 'open') return;
    this.state = 'stopped';
    this.stopCode = code;
    // §3.5: pointless once the peer has sent everything, or has reset the stream.
    this.stopUnsent = this.resetCode === undefined && this.buffer.contiguous !== this.finalSize;
    if (this.stopUnsent) this.stream.queueUrgent();
    this.discard();
  }

  dropUnread(): void {
    this.stream.set.gaps -= this.buffer.gaps;
    this.buffer.clear();
    this.account();
  }

  /** Returns false if the packet is too full. */
  writeFrames(builder: PacketBuilder, now: number, rtt: number): boolean {
    const { id, set } = this.stream;
    if (this.stopUnsent && !builder.integerFrame(this, FrameType.STOP_SENDING, id, this.stopCode)) return false;
    this.stopUnsent = false;
    if (!this.wantsWindowUpdate) return true;
    if (builder.room < MAX_WINDOW_FRAME_SIZE) return false;
    const { window } = this;
    window.size = set.memory.nextSize(window, window.measure(now, rtt), this.guaranteed, this.borrowed);
    this.wasResized = true;
    if (window.wantsUpdate) builder.integerFrame(this, FrameType.MAX_STREAM_DATA, id, window.update());
    this.account();
    // One fast stream must leave room for others.
    if (window.size > set.config.initialStreamWindow) set.flow.growTo(1.5 * window.size);
    return true;
  }

  onFrameFate(fate: Fate, type: number, _id: number, limit: number): void {
    if (fate === Fate.acked || this.finalSize !== undefined) return;
    if (type === FrameType.STOP_SENDING) this.stopUnsent = true;
    else if (limit === this.window.limit) this.window.lost = true;
    this.stream.queueUrgent();
  }

  /** §4.1 and §4.5 */
  private extendTo(end: number, isFinal: boolean): void {
    if (end > (this.finalSize ?? Infinity) || (isFinal && end < this.highest)) {
      throw new TransportError('FINAL_SIZE_ERROR', "a stream's final size changed");
    }
    if (end > this.window.limit) throw new TransportError('FLOW_CONTROL_ERROR', "data exceeds the stream's limit");
    if (end > this.highest) {
      this.stream.set.flow.onReceived(end - this.highest);
      this.highest = end;
    }
    if (!isFinal || this.finalSize !== undefined) return;
    this.finalSize = end;
    if (this.state === 'stopped') this.stream.raise(StreamEvent.finalSize);
  }

  /** §21.7 */
  private checkGaps(): void {
    const { gaps, flow } = this.stream.set;
    const inStream = this.buffer.gaps > MAX_STREAM_GAPS + this.window.size / WINDOW_BYTES_PER_GAP;
    if (inStream || gaps > MAX_CONNECTION_GAPS + flow.window.size / WINDOW_BYTES_PER_GAP) {
      throw new TransportError('PROTOCOL_VIOLATION', 'stream data has too many gaps');
    }
  }

  private checkAllRead(): void {
    const { consumed } = this.buffer;
    if (consumed >= this.reliableSize) {
      this.state = 'reset';
      this.stream.raise(StreamEvent.reset);
      this.discard();
    } else if (consumed === this.finalSize) {
      this.state = 'ended';
      this.stream.closeIfOver();
    }
  }

  /** Nobody will read the rest. */
  private discard(): void {
    this.dropUnread();
    this.stream.closeIfOver();
  }

  private account(): void {
    const { memory } = this.stream.set;
    const { size, limit, consumed } = this.window;
    const promised = this.finalSize === undefined ? Math.max(size, limit - consumed) : this.finalSize - consumed;
    const borrowed = this.state === 'open' ? Math.max(0, promised - this.guaranteed) : 0;
    const held = this.buffer.size;
    memory.lent += borrowed - this.borrowed;
    memory.onHeld(held - this.held);
    this.borrowed = borrowed;
    this.held = held;
  }
}
