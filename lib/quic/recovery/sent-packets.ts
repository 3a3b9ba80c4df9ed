import { Queue } from '../../bytes/index.js';
import type { RandomSource } from '../../crypto/index.js';
import type { PacketInFlight } from '../congestion/index.js';
import { TransportError } from '../errors.js';
import { MAX_REMEMBERED_LOSSES, MAX_SKIPPED_PACKET_NUMBERS, MAX_TRACKED_ACK_ONLY_PACKETS } from '../limits.js';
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
  /** Once overtaken: a packet between the overtaken one before it and this one has arrived. */
  followsArrival = false;

  constructor(
    readonly type: PacketType,
    readonly number: number,
    readonly sentAt: number,
    readonly capacity: PathCapacity,
    readonly ackEliciting: boolean,
    public notes: FrameNote | undefined,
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
  /** Those below `largestAcked`. They stand apart, so that an ACK never passes a packet that an earlier one settled. */
  readonly overtaken: SentPacket[] = [];
  nextNumber = 0;
  largestAcked = -1;
  ackElicitingInFlight = 0;
  lastAckElicitingAt = 0;
  /** When the oldest unacknowledged packet will count as lost (RFC 9002 §6.1.2). */
  lossTime = Infinity;
  /** Ack-eliciting packets owed after a probe timeout. */
  probes = 0;
  /** Those above `largestAcked`. */
  private readonly packets = new Queue<SentPacket>();
  private recentlyLost: SentPacket[] | undefined = undefined;
  private ackOnlyCount = 0;
  private refusedBelow = 0;
  private readonly skipped: number[] = [];
  private skipInterval = FIRST_SKIP_INTERVAL;
  private nextSkip = Infinity;

  /** With `random`, numbers are skipped now and then: whoever acknowledges one is lying (RFC 9000 §21.4). */
  constructor(private readonly random?: RandomSource) {
    this.planSkip();
  }

  get remembersLosses(): boolean {
    return this.recentlyLost !== undefined;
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

  /** Takes a packet out of the flight. */
  settle(packet: SentPacket): void {
    if (packet.ackEliciting) this.ackElicitingInFlight--;
    else if (!packet.inFlight) this.ackOnlyCount--;
    if (packet.inFlight) packet.capacity.bytesInFlight -= packet.size;
  }

  /** Settles the packets that `ack` newly covers and appends them to `acked`, oldest first. */
  acknowledge(ack: AckFrame, acked: SentPacket[]): void {
    this.checkWasSent(ack);
    const { packets, overtaken } = this;
    const { ranges } = ack;
    takeCovered(overtaken, ack, acked);
    let range = ack.rangeCount - 1;
    let followsArrival = true;
    for (let packet = packets.at(0); packet !== undefined && packet.number <= ranges[0]; packet = packets.at(0)) {
      packets.shift();
      while (packet.number > ranges[2 * range]) range--;
      packet.followsArrival = followsArrival;
      followsArrival = packet.number >= ranges[2 * range + 1];
      (followsArrival ? acked : overtaken).push(packet);
    }
    for (const packet of acked) this.settle(packet);
    this.largestAcked = Math.max(this.largestAcked, ranges[0]);
  }

  /** Keeps a packet that was declared lost for `takeSpuriousLosses`. */
  rememberLoss(packet: SentPacket): void {
    packet.notes = undefined;
    this.recentlyLost ??= [];
    if (this.recentlyLost.push(packet) > MAX_REMEMBERED_LOSSES) this.recentlyLost.shift();
  }

  /** Returns the lost packets that `ack` covers, and forgets those that were sent before `oldest`. */
  takeSpuriousLosses(ack: AckFrame, oldest: number): SentPacket[] {
    const lost = this.recentlyLost ?? [];
    const late: SentPacket[] = [];
    takeCovered(lost, ack, late);
    while (lost.length > 0 && lost[0].sentAt < oldest) lost.shift();
    if (lost.length === 0) this.recentlyLost = undefined;
    return late;
  }

  /** Has the frames of the oldest `count` outstanding packets sent again (RFC 9002 §6.2.4). */
  repeatOldest(count: number): void {
    let left = count;
    for (let i = 0, packet = this.at(0); packet !== undefined && left > 0; packet = this.at(++i)) {
      if (packet.repeated || !packet.ackEliciting || !packet.notes) continue;
      packet.tellOwners(Fate.probed);
      packet.repeated = true;
      left--;
    }
  }

  /** Forgets every packet without a congestion response (RFC 9002 §6.4). Their frames count as lost. */
  discardAll(): void {
    for (let i = 0, packet = this.at(0); packet !== undefined; packet = this.at(++i)) {
      this.settle(packet);
      if (packet.inFlight) packet.capacity.controller.onPacketDiscarded(packet);
      packet.tellOwners(Fate.lost);
    }
    this.overtaken.length = 0;
    this.packets.clear();
    this.lossTime = Infinity;
    this.probes = 0;
  }

  /** The peer has said that it will read none of the packets so far (RFC 9001 §4.6.2). */
  onRefused(): void {
    this.refusedBelow = this.nextNumber;
  }

  private at(index: number): SentPacket | undefined {
    const { overtaken } = this;
    return index < overtaken.length ? overtaken[index] : this.packets.at(index - overtaken.length);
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

/** Moves those of the sorted `packets` that `ack` covers to `taken`. The search costs by the range, not by the packet. */
function takeCovered(packets: SentPacket[], { ranges, rangeCount }: AckFrame, taken: SentPacket[]): void {
  for (let range = rangeCount - 1; range >= 0 && packets.length > 0; range--) {
    let start = 0;
    for (let high = packets.length; start < high; ) {
      const middle = (start + high) >> 1;
      if (packets[middle].number < ranges[2 * range + 1]) start = middle + 1;
      else high = middle;
    }
    let end = start;
    while (end < packets.length && packets[end].number <= ranges[2 * range]) taken.push(packets[end++]);
    if (end === start) continue;
    if (end < packets.length) packets[end].followsArrival = true;
    packets.splice(start, end - start);
  }
}
