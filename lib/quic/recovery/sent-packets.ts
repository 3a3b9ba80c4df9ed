import { Queue } from '../../bytes/index.js';
import type { RandomSource } from '../../crypto/index.js';
import type { PacketInFlight } from '../congestion/index.js';
import { TransportError } from '../errors.js';
import { MAX_SKIPPED_PACKET_NUMBERS, MAX_TRACKED_ACK_ONLY_PACKETS } from '../limits.js';
import { randomBelow } from '../random.js';
import { type AckFrame, FrameType } from '../wire/frames.js';
import type { PacketType } from '../wire/header.js';
import { Fate, type FrameNote } from '../wire/packet-builder.js';
import type { PathCapacity } from './path-capacity.js';

export class SentPacket implements PacketInFlight {
  size = 0;
  sample: object | undefined = undefined;
  inFlight: boolean;
  isMtuProbe = false;
  ecnMarked = false;
  /** A probe has taken over its frames, so its loss calls for no further copy. */
  repeated = false;
  state: 'outstanding' | 'acked' | 'lost' = 'outstanding';

  constructor(
    readonly type: PacketType,
    readonly number: number,
    readonly sentAt: number,
    readonly capacity: PathCapacity,
    readonly ackEliciting: boolean,
    readonly notes: FrameNote | undefined,
  ) {
    this.inFlight = ackEliciting;
  }

  tellOwners(fate: Fate): void {
    const isOldNews = this.repeated && fate === Fate.lost;
    for (let note = this.notes; note !== undefined; note = note.next) {
      // A datagram is never repeated, and its sender wants to hear of its loss.
      if (isOldNews && note.type !== FrameType.DATAGRAM_WITH_LENGTH) continue;
      note.owner.onFrameFate(fate, note.type, note.first, note.second);
    }
  }
}

const FIRST_SKIP_INTERVAL = 64;
const MAX_SKIP_INTERVAL = 8192;

/** The packets sent in one number space whose fate is open, oldest first. */
export class SentPackets {
  readonly packets = new Queue<SentPacket>();
  nextNumber = 0;
  largestAcked = -1;
  ackElicitingInFlight = 0;
  lastAckElicitingAt = 0;
  /** When the oldest unacknowledged packet will count as lost (RFC 9002 §6.1.2). */
  lossTime = Infinity;
  /** Ack-eliciting packets owed after a probe timeout. */
  probes = 0;
  private ackOnlyCount = 0;
  private refusedBelow = 0;
  private readonly skipped: number[] = [];
  private skipInterval = FIRST_SKIP_INTERVAL;
  private nextSkip = Infinity;

  /** With `random`, numbers are skipped now and then: whoever acknowledges one is lying (RFC 9000 §21.4). */
  constructor(private readonly random?: RandomSource) {
    this.planSkip();
  }

  takeNumber(): number {
    const number = this.nextNumber++;
    if (this.nextNumber === this.nextSkip) {
      if (this.skipped.push(this.nextNumber++) > MAX_SKIPPED_PACKET_NUMBERS) this.skipped.shift();
      this.skipInterval = Math.min(2 * this.skipInterval, MAX_SKIP_INTERVAL);
      this.planSkip();
    }
    return number;
  }

  add(packet: SentPacket): void {
    if (packet.ackEliciting) {
      this.ackElicitingInFlight++;
      this.lastAckElicitingAt = packet.sentAt;
      if (this.probes > 0) this.probes--;
    } else if (!packet.inFlight) {
      if (this.ackOnlyCount >= MAX_TRACKED_ACK_ONLY_PACKETS) return;
      this.ackOnlyCount++;
    }
    this.packets.push(packet);
  }

  settle(packet: SentPacket, state: 'acked' | 'lost'): void {
    packet.state = state;
    if (packet.ackEliciting) this.ackElicitingInFlight--;
    else if (!packet.inFlight) this.ackOnlyCount--;
    if (packet.inFlight) packet.capacity.bytesInFlight -= packet.size;
  }

  dropSettled(): void {
    const { packets } = this;
    while (packets.length > 0 && packets.at(0)?.state !== 'outstanding') packets.shift();
  }

  /**
   * Settles the packets that `ack` newly covers and appends them to `acked`, oldest first. Loss detection settles all
   * but the last few below the largest, so each packet is passed only a few times.
   */
  acknowledge(ack: AckFrame, acked: SentPacket[]): void {
    this.checkWasSent(ack);
    const { ranges } = ack;
    let range = ack.rangeCount - 1;
    for (let i = 0, packet = this.packets.at(0); packet !== undefined; packet = this.packets.at(++i)) {
      if (packet.number > ranges[0]) break;
      while (packet.number > ranges[2 * range]) range--;
      if (packet.number < ranges[2 * range + 1] || packet.state !== 'outstanding') continue;
      this.settle(packet, 'acked');
      acked.push(packet);
    }
    this.largestAcked = Math.max(this.largestAcked, ranges[0]);
  }

  /** Has the frames of the oldest `count` outstanding packets sent again (RFC 9002 §6.2.4). */
  repeatOldest(count: number): void {
    let left = count;
    for (let i = 0, packet = this.packets.at(0); packet !== undefined && left > 0; packet = this.packets.at(++i)) {
      if (packet.state !== 'outstanding' || packet.repeated || !packet.ackEliciting || !packet.notes) continue;
      packet.tellOwners(Fate.probed);
      packet.repeated = true;
      left--;
    }
  }

  /** Forgets every packet without a congestion response (RFC 9002 §6.4). Their frames count as lost. */
  discardAll(): void {
    for (let packet = this.packets.shift(); packet !== undefined; packet = this.packets.shift()) {
      if (packet.state !== 'outstanding') continue;
      this.settle(packet, 'lost');
      if (packet.inFlight) packet.capacity.controller.onPacketDiscarded(packet);
      packet.tellOwners(Fate.lost);
    }
    this.lossTime = Infinity;
    this.probes = 0;
  }

  /** The peer has said that it will read none of the packets so far (RFC 9001 §4.6.2). */
  onRefused(): void {
    this.refusedBelow = this.nextNumber;
  }

  /** RFC 9000 §13.1. */
  private checkWasSent({ ranges, rangeCount }: AckFrame): void {
    let unsent = ranges[0] >= this.nextNumber || ranges[2 * rangeCount - 1] < this.refusedBelow;
    for (let i = this.skipped.length - 1, range = 0; i >= 0 && !unsent; i--) {
      while (range < rangeCount && ranges[2 * range + 1] > this.skipped[i]) range++;
      unsent = range < rangeCount && ranges[2 * range] >= this.skipped[i];
    }
    if (unsent) throw new TransportError('PROTOCOL_VIOLATION', 'an ACK covers a packet that cannot have arrived');
  }

  private planSkip(): void {
    if (this.random === undefined) return;
    this.nextSkip = this.nextNumber + this.skipInterval + randomBelow(this.random, this.skipInterval);
  }
}
