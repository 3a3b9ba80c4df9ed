import { TransportError } from '../errors.js';
import { MAX_RETAINED_SEND_DATA } from '../limits.js';
import type { TransportConfig } from '../options.js';
import { FrameType } from '../wire/frames.js';
import { Fate, type FrameOwner, type PacketBuilder } from '../wire/packet-builder.js';

/** The credit that we give the peer, for a stream or for the connection (RFC 9000 §4.1). It follows what is read. */
export class ReceiveWindow {
  limit: number;
  consumed = 0;
  /** The current limit has to be sent again. */
  lost = false;
  private measuredAt = -Infinity;
  private consumedThen = 0;

  constructor(
    public size: number,
    private readonly maxSize: number,
  ) {
    this.limit = size;
  }

  /** What an update would add to the limit. */
  get gain(): number {
    return this.consumed + this.size - this.limit;
  }

  get wantsUpdate(): boolean {
    return this.lost || this.gain >= this.size / 4;
  }

  growTo(size: number): void {
    this.size = Math.max(this.size, Math.min(this.maxSize, Math.floor(size)));
  }

  /** Raises the limit, for a frame that is sent now. The window doubles if it would last under four round trips. */
  update(now: number, rtt: number): number {
    const share = (this.consumed - this.consumedThen) / this.size;
    if (share >= 1 / 4) {
      if (now - this.measuredAt < 4 * share * rtt) this.growTo(2 * this.size);
      this.measuredAt = now;
      this.consumedThen = this.consumed;
    }
    this.lost = false;
    this.limit = this.consumed + this.size;
    return this.limit;
  }
}

/** The credit that the peer gives us, for data or for streams, and the BLOCKED frame that says it is used up. */
export class SendLimit {
  limit = 0;
  private blockedAt = -1;
  private reportedAt = -1;

  get wantsToReport(): boolean {
    return this.blockedAt === this.limit && this.reportedAt !== this.limit;
  }

  /** Returns whether the limit rose: frames can arrive out of order (RFC 9000 §4.1). */
  raise(limit: number): boolean {
    if (limit <= this.limit) return false;
    this.limit = limit;
    return true;
  }

  onBlocked(): void {
    this.blockedAt = this.limit;
  }

  onReported(): void {
    this.reportedAt = this.limit;
  }

  onReportFate(fate: Fate, limit: number): void {
    if (fate !== Fate.acked && limit === this.reportedAt) this.reportedAt = -1;
  }
}

/** The largest MAX_DATA or MAX_STREAM_DATA frame. */
export const MAX_WINDOW_FRAME_SIZE = 17;

/** Flow control for all streams together. */
export class ConnectionFlow implements FrameOwner {
  readonly window: ReceiveWindow;
  readonly credit = new SendLimit();
  sent = 0;
  /** Sent, and still held in case it must be sent again. */
  retained = 0;
  private received = 0;

  constructor(config: TransportConfig) {
    this.window = new ReceiveWindow(config.initialConnectionWindow, config.maxConnectionWindow);
  }

  /** How much new stream data may be sent. */
  get available(): number {
    return Math.min(this.credit.limit - this.sent, MAX_RETAINED_SEND_DATA - this.retained);
  }

  get wantsToSend(): boolean {
    return this.wantsUpdate || this.credit.wantsToReport;
  }

  /** Streams that nobody reads can hold most of the window. The others must not wait for a quarter of it to free up. */
  private get wantsUpdate(): boolean {
    return this.window.wantsUpdate || this.window.gain > this.window.limit - this.received;
  }

  onReceived(length: number): void {
    this.received += length;
    if (this.received > this.window.limit) {
      throw new TransportError('FLOW_CONTROL_ERROR', "data exceeds the connection's limit");
    }
  }

  writeFrames(builder: PacketBuilder, now: number, rtt: number): void {
    const { credit } = this;
    if (this.wantsUpdate && builder.room >= MAX_WINDOW_FRAME_SIZE) {
      builder.integerFrame(this, FrameType.MAX_DATA, this.window.update(now, rtt));
    }
    if (credit.wantsToReport && builder.integerFrame(this, FrameType.DATA_BLOCKED, credit.limit)) credit.onReported();
  }

  onFrameFate(fate: Fate, type: number, limit: number): void {
    if (type === FrameType.DATA_BLOCKED) this.credit.onReportFate(fate, limit);
    else if (limit === this.window.limit) this.window.lost = fate !== Fate.acked;
  }
}
