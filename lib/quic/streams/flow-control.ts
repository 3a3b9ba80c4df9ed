import { TransportError } from '../errors.js';
import { MAX_RETAINED_SEND_DATA } from '../limits.js';
import type { TransportConfig } from '../options.js';
import { FrameType } from '../wire/frames.js';
import { Fate, type FrameOwner, type PacketBuilder } from '../wire/packet-builder.js';

/** The credit that we give the peer, for a stream or for the connection (RFC 9000 §4.1). */
export class ReceiveWindow {
  limit: number;
  consumed = 0;
  /** The current limit has to be sent again. */
  lost = false;
  private measuredAt = -Infinity;
  private consumedThen = 0;

  constructor(public size: number) {
    this.limit = size;
  }

  get wantsUpdate(): boolean {
    return this.lost || this.consumed + this.size - this.limit >= this.size / 4;
  }

  /** Call it before each update. Returns whether the window would last under four round trips at the present pace. */
  measure(now: number, rtt: number): boolean {
    const share = (this.consumed - this.consumedThen) / this.size;
    if (share < 1 / 4) return false;
    const elapsed = now - this.measuredAt;
    this.measuredAt = now;
    this.consumedThen = this.consumed;
    return elapsed < 4 * share * rtt;
  }

  /** Raises the limit, for a frame that is sent now. A smaller size takes effect as the reader catches up. */
  update(): number {
    this.lost = false;
    this.limit = Math.max(this.limit, this.consumed + this.size);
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

/**
 * Flow control for all streams together. Our credit follows what has arrived, read or not, so it bounds only the data
 * on its way. If it followed what is read, unread streams could use it all up, and stall the others for good.
 */
export class ConnectionFlow implements FrameOwner {
  readonly window: ReceiveWindow;
  readonly credit = new SendLimit();
  sent = 0;
  /** Sent, and still held in case it must be sent again. */
  retained = 0;
  acknowledged = 0;

  constructor(private readonly config: TransportConfig) {
    this.window = new ReceiveWindow(config.initialConnectionWindow);
  }

  /** How much new stream data may be sent. */
  get available(): number {
    return Math.min(this.credit.limit - this.sent, MAX_RETAINED_SEND_DATA - this.retained);
  }

  get wantsToSend(): boolean {
    return this.window.wantsUpdate || this.credit.wantsToReport;
  }

  onReceived(length: number): void {
    this.window.consumed += length;
    if (this.window.consumed > this.window.limit) {
      throw new TransportError('FLOW_CONTROL_ERROR', "data exceeds the connection's limit");
    }
  }

  growTo(size: number): void {
    this.window.size = Math.max(this.window.size, Math.min(this.config.maxConnectionWindow, Math.floor(size)));
  }

  writeFrames(builder: PacketBuilder, now: number, rtt: number): void {
    const { credit, window } = this;
    if (window.wantsUpdate && builder.room >= MAX_WINDOW_FRAME_SIZE) {
      if (window.measure(now, rtt)) this.growTo(2 * window.size);
      builder.integerFrame(this, FrameType.MAX_DATA, window.update());
    }
    if (credit.wantsToReport && builder.integerFrame(this, FrameType.DATA_BLOCKED, credit.limit)) credit.onReported();
  }

  onFrameFate(fate: Fate, type: number, limit: number): void {
    if (type === FrameType.DATA_BLOCKED) this.credit.onReportFate(fate, limit);
    else if (limit === this.window.limit) this.window.lost = fate !== Fate.acked;
  }
}
