import { RangeSet, varintSize } from '../../bytes/index.js';
import { GRANULARITY } from '../congestion/index.js';
import { ACK_DELAY, MAX_ACK_RANGES } from '../limits.js';
import { FrameType } from '../wire/frames.js';
import { Fate, type FrameOwner, type PacketBuilder } from '../wire/packet-builder.js';
import { DEFAULT_PARAMETERS } from '../wire/transport-parameters.js';
import { Ecn, EcnCounts } from './ecn.js';

/** We send the default ack_delay_exponent. */
const DELAY_UNITS_PER_MS = 1000 / 2 ** DEFAULT_PARAMETERS.ackDelayExponent;
/** RFC 9000 §13.2.2. */
const PACKETS_PER_ACK = 2;
/**
 * An ACK costs each end as much as a full packet. After this many packets with no gap and no congestion mark the
 * sender's window is large, so one ACK may cover more of them, if that delays it by only a small part of a round trip.
 */
const STEADY_RUN = 100;
const STEADY_PACKETS_PER_ACK = 10;
const STEADY_DELAY_IN_RTTS = 1 / 8;
/** A PING that comes after this much silence is taken for a keep-alive. */
const KEEP_ALIVE_SILENCE = 5000;

/** The packets received in one number space, and when and how to acknowledge them (RFC 9000 §13.2). */
export class AckTracker implements FrameOwner {
  largest = -1;
  /** When an ACK must go out; Infinity if none is owed. */
  deadline = Infinity;
  private readonly received = new RangeSet();
  /** Numbers below this have been forgotten, so they count as duplicates (§13.2.3). */
  private floor = 0;
  /** The peer has seen an ACK for everything below this (§13.2.4). */
  private reportFrom = 0;
  /** The lowest number that has arrived since the last ACK was sent. */
  private lowestUnreported = Infinity;
  private largestReceivedAt = 0;
  private unacknowledged = 0;
  /** Ack-eliciting packets since the last gap or congestion mark. */
  private run = 0;
  private ecn: EcnCounts | undefined = undefined;

  constructor(private readonly mayDelay: boolean) {}

  get owesAck(): boolean {
    return this.unacknowledged > 0;
  }

  isDuplicate(number: number): boolean {
    return number <= this.largest && (number < this.floor || this.received.has(number));
  }

  onPacket(number: number, ackEliciting: boolean, ecn: number, minRtt: number, now: number): void {
    const { received } = this;
    const inOrder = number === this.largest + 1;
    received.add(number, number + 1);
    if (received.size > MAX_ACK_RANGES) {
      this.floor = received.end(0);
      received.delete(0, this.floor);
    }
    if (number > this.largest) {
      this.largest = number;
      this.largestReceivedAt = now;
    }
    this.reportFrom = Math.min(this.reportFrom, number);
    this.lowestUnreported = Math.min(this.lowestUnreported, number);
    if (ecn !== Ecn.none) {
      this.ecn ??= new EcnCounts();
      this.ecn.count(ecn);
    }
    const isUrgent = !this.mayDelay || !inOrder || ecn === Ecn.ce;
    if (isUrgent) this.run = 0;
    if (!ackEliciting) return;
    this.unacknowledged++;
    this.run = Math.min(this.run + 1, STEADY_RUN);
    this.deadline = Math.min(this.deadline, isUrgent ? now : now + this.allowedDelay(minRtt));
  }

  /** Call it before `onPacket`. Nothing follows a keep-alive that its ACK could share a packet with. */
  onPing(now: number): void {
    if (this.largest >= 0 && now - this.largestReceivedAt >= KEEP_ALIVE_SILENCE) this.deadline = now;
  }

  /** Writes as many ranges as fit, the newest first. Returns false if not even one does. */
  writeAck(builder: PacketBuilder, now: number): boolean {
    const { received, ecn, largest } = this;
    const top = received.size - 1;
    const delay = Math.floor(Math.max(0, now - this.largestReceivedAt) * DELAY_UNITS_PER_MS);
    let size = 2 + varintSize(largest) + varintSize(delay) + varintSize(this.lengthField(top)) + (ecn?.size ?? 0);
    if (size > builder.room) return false;
    let lowest = top;
    while (lowest > 0 && received.end(lowest - 1) > this.reportFrom) {
      size += varintSize(this.gapField(lowest - 1)) + varintSize(this.lengthField(lowest - 1));
      if (size > builder.room) break;
      lowest--;
    }

    builder
      .uint8(ecn === undefined ? FrameType.ACK : FrameType.ACK_ECN)
      .varint(largest)
      .varint(delay);
    builder.varint(top - lowest).varint(this.lengthField(top));
    for (let i = top - 1; i >= lowest; i--) builder.varint(this.gapField(i)).varint(this.lengthField(i));
    if (ecn !== undefined) builder.varint(ecn.ect0).varint(ecn.ect1).varint(ecn.ce);
    if (top > lowest) builder.note(this, FrameType.ACK, largest);
    this.unacknowledged = 0;
    this.deadline = this.lowestUnreported = Infinity;
    return true;
  }

  onFrameFate(fate: Fate, _type: number, largest: number): void {
    if (fate === Fate.acked) this.reportFrom = Math.max(this.reportFrom, Math.min(largest + 1, this.lowestUnreported));
  }

  private allowedDelay(minRtt: number): number {
    if (this.unacknowledged < PACKETS_PER_ACK) return ACK_DELAY;
    const delay = STEADY_DELAY_IN_RTTS * minRtt;
    const mayWait = this.run >= STEADY_RUN && this.unacknowledged < STEADY_PACKETS_PER_ACK;
    return mayWait && delay >= GRANULARITY ? delay : 0;
  }

  private lengthField(index: number): number {
    return this.received.end(index) - this.received.start(index) - 1;
  }

  private gapField(index: number): number {
    return this.received.start(index + 1) - this.received.end(index) - 1;
  }
}
