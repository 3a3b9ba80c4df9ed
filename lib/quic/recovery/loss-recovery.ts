import type { AckFrame } from '../wire/frames.js';
import { Fate } from '../wire/packet-builder.js';
import type { TransportParameters } from '../wire/transport-parameters.js';
import { EcnCounts } from './ecn.js';
import type { PathCapacity } from './path-capacity.js';
import type { SentPacket, SentPackets } from './sent-packets.js';

/** RFC 9002 §7.6.1. */
const PERSISTENT_CONGESTION_THRESHOLD = 3;
/** For how many probe timeouts after it was sent a lost packet may still turn out to be late. */
const LOSS_MEMORY = 3;

/** The packet number spaces, as far as they have keys. */
export interface RecoverySpaces {
  readonly initial: { readonly sent: SentPackets } | undefined;
  readonly handshake: { readonly sent: SentPackets } | undefined;
  readonly application: { readonly sent: SentPackets };
}

export interface RecoveryHost {
  readonly spaces: RecoverySpaces;
  readonly peerParameters: Readonly<TransportParameters>;
  readonly handshakeComplete: boolean;
  readonly handshakeConfirmed: boolean;
  /** Of the active path. */
  readonly capacity: PathCapacity;
  readonly amplificationLimited: boolean;
  onPacketLost(packet: SentPacket, now: number): void;
  /** The path's MTU has changed. */
  onPathChange(): void;
}

/** Loss detection and probe timeouts (RFC 9002 §6), and what they tell congestion control. */
export class LossRecovery {
  private probeCount = 0;
  /** Until then a client probes with nothing in flight, as the server may be waiting for bytes (§6.2.2.1). */
  private peerValidatedUs: boolean;
  private lastProgressAt = 0;
  private markedSent = 0;
  private reportedEcn: EcnCounts | undefined = undefined;

  constructor(
    private readonly host: RecoveryHost,
    isServer: boolean,
  ) {
    this.peerValidatedUs = isServer;
  }

  /** Without backoff. */
  get probeTimeout(): number {
    return this.host.capacity.rtt.probeTimeout + this.host.peerParameters.maxAckDelay;
  }

  get deadline(): number {
    const { initial, handshake, application } = this.host.spaces;
    const lossTime = Math.min(
      initial?.sent.lossTime ?? Infinity,
      handshake?.sent.lossTime ?? Infinity,
      application.sent.lossTime,
    );
    if (lossTime !== Infinity || this.host.amplificationLimited) return lossTime;
    const backoff = 2 ** this.probeCount;
    if (this.host.handshakeConfirmed) return lastProbedFrom(application.sent) + this.probeTimeout * backoff;
    let from = Math.min(lastProbedFrom(initial?.sent), lastProbedFrom(handshake?.sent));
    if (from === Infinity && !this.peerValidatedUs) from = this.lastProgressAt;
    return from + this.host.capacity.rtt.probeTimeout * backoff;
  }

  onPacketSent(sent: SentPackets, packet: SentPacket): void {
    sent.add(packet);
    if (packet.ecnMarked) this.markedSent++;
    if (!packet.inFlight) return;
    const { capacity, sentAt, size } = packet;
    capacity.controller.onPacketSent(packet, capacity.bytesInFlight, sentAt);
    capacity.pacer.onSent(size, sentAt);
    capacity.bytesInFlight += size;
    if (packet.ackEliciting) this.lastProgressAt = sentAt;
  }

  onAck(sent: SentPackets, ack: AckFrame, now: number): void {
    const largestBefore = sent.largestAcked;
    const isNewest = ack.ranges[0] > largestBefore;
    const newlyAcked: SentPacket[] = [];
    sent.acknowledge(ack, newlyAcked);
    this.detectReordering(newlyAcked, largestBefore, now);
    if (sent.remembersLosses) this.detectSpuriousLosses(sent, ack, largestBefore, now);
    if (newlyAcked.length === 0) {
      // Not every packet is tracked, but each shows the loss of those before it.
      if (isNewest) this.onLossTime(sent, now);
      return;
    }
    if (sent === this.host.spaces.handshake?.sent) this.peerValidatedUs = true;
    if (this.peerValidatedUs || this.host.handshakeConfirmed) this.probeCount = 0;
    this.lastProgressAt = now;

    const { capacity } = this.host;
    const mtu = capacity.mtu.size;
    const newest = newlyAcked[newlyAcked.length - 1];
    let ackEliciting = false;
    let marked = 0;
    for (const packet of newlyAcked) {
      ackEliciting ||= packet.ackEliciting;
      if (packet.ecnMarked) marked++;
      if (packet.isMtuProbe) packet.capacity.mtu.onProbeFate(packet.size, true);
      packet.capacity.mtu.onPacketAcked(packet.size, packet.sentAt);
      packet.tellOwners(Fate.acked);
    }
    if (ackEliciting && newest.number === ack.ranges[0]) this.sampleRtt(sent, newest, ack, now);
    if (isNewest && this.markedSent > 0 && sent === this.host.spaces.application.sent) {
      this.reportedEcn ??= new EcnCounts();
      const congested = capacity.ecn.onAck(ack, this.reportedEcn, marked, this.markedSent);
      if (congested) capacity.controller.onEcnCongestion(newest.sentAt, now);
    }
    this.detectLosses(sent, now);
    for (const packet of newlyAcked) if (packet.inFlight) packet.capacity.controller.onPacketAcked(packet, now);
    capacity.controller.onAckProcessed(capacity.bytesInFlight, now);
    this.applyMtu(mtu);
  }

  onTimeout(now: number): void {
    if (now < this.deadline) return;
    const { initial, handshake, application } = this.host.spaces;
    const lossy = [initial, handshake, application].find((space) => space !== undefined && space.sent.lossTime <= now);
    if (lossy !== undefined) {
      this.onLossTime(lossy.sent, now);
      return;
    }
    this.probeCount++;
    if (this.host.handshakeConfirmed) {
      application.sent.probes = 2;
      application.sent.repeatOldest(2);
      return;
    }
    const space = handshake ?? initial;
    if (!this.probeHandshake(2) && space !== undefined) space.sent.probes = 1;
    // §6.2.4. The server may have dropped its Handshake keys: then only this tells it of a NAT rebinding.
    if (this.host.handshakeComplete) application.sent.probes = 1;
  }

  /** Has the unacknowledged part of the handshake sent again. Returns false if there is none. */
  probeHandshake(probes: number): boolean {
    let probed = false;
    for (const space of [this.host.spaces.initial, this.host.spaces.handshake]) {
      if (space === undefined || space.sent.ackElicitingInFlight === 0) continue;
      space.sent.probes = probes;
      space.sent.repeatOldest(Infinity);
      probed = true;
    }
    return probed;
  }

  /** The keys of these packets are gone, or the peer never had them (§6.3, §6.4). */
  discard(sent: SentPackets): void {
    sent.discardAll();
    this.probeCount = 0;
  }

  /** §5.3 */
  private sampleRtt(sent: SentPackets, packet: SentPacket, ack: AckFrame, now: number): void {
    const { spaces, peerParameters, handshakeConfirmed } = this.host;
    let delay = sent === spaces.initial?.sent ? 0 : (ack.delay * 2 ** peerParameters.ackDelayExponent) / 1000;
    if (handshakeConfirmed) delay = Math.min(delay, peerParameters.maxAckDelay);
    packet.capacity.rtt.update(now - packet.sentAt, delay);
    packet.capacity.firstRttSampleAt = Math.min(packet.capacity.firstRttSampleAt, now);
  }

  private onLossTime(sent: SentPackets, now: number): void {
    const mtu = this.host.capacity.mtu.size;
    this.detectLosses(sent, now);
    this.applyMtu(mtu);
  }

  /** §6.1: packets that arrive late raise the thresholds. */
  private detectReordering(newlyAcked: readonly SentPacket[], largestBefore: number, now: number): void {
    for (const { number, ackEliciting, capacity, sentAt } of newlyAcked) {
      if (number > largestBefore) break;
      if (ackEliciting) capacity.reordering.onLatePacket(largestBefore - number, now - sentAt);
    }
  }

  /** So do those that had counted as lost, and they take back the congestion response. */
  private detectSpuriousLosses(sent: SentPackets, ack: AckFrame, largestBefore: number, now: number): void {
    for (const packet of sent.takeSpuriousLosses(ack, now - LOSS_MEMORY * this.probeTimeout).reverse()) {
      packet.capacity.reordering.onLatePacket(largestBefore - packet.number, now - packet.sentAt);
      packet.capacity.controller.onSpuriousLoss(packet);
    }
  }

  /** §6.1 and §7.6.2 */
  private detectLosses(sent: SentPackets, now: number): void {
    const { capacity } = this.host;
    sent.lossTime = Infinity;
    if (sent.overtaken.length === 0) return;
    const { lossDelay, packetThreshold } = capacity.reordering;
    let lost = 0;
    let lossesSince = Infinity;
    let persistent = false;
    for (const packet of sent.overtaken) {
      if (packet.sentAt + lossDelay > now && sent.largestAcked - packet.number < packetThreshold) {
        sent.lossTime = packet.sentAt + lossDelay;
        break;
      }
      lost++;
      this.declareLost(sent, packet, now);
      if (packet.followsArrival) lossesSince = Infinity;
      const counts = packet.ackEliciting && !packet.isMtuProbe && packet.capacity === capacity;
      if (!counts || packet.sentAt <= capacity.firstRttSampleAt) continue;
      lossesSince = Math.min(lossesSince, packet.sentAt);
      persistent ||= packet.sentAt - lossesSince > PERSISTENT_CONGESTION_THRESHOLD * this.probeTimeout;
    }
    if (lost > 0) sent.overtaken.splice(0, lost);
    if (!persistent) return;
    capacity.controller.onPersistentCongestion(now);
    capacity.rtt.resetMin();
  }

  private declareLost(sent: SentPackets, packet: SentPacket, now: number): void {
    const { controller, mtu, reordering } = packet.capacity;
    sent.settle(packet);
    packet.tellOwners(Fate.lost);
    if (packet.isMtuProbe) {
      // RFC 9000 §14.4: not a sign of congestion.
      controller.onPacketDiscarded(packet);
      mtu.onProbeFate(packet.size, false);
    } else if (packet.inFlight) {
      controller.onPacketLost(packet, now);
      mtu.onPacketLost(packet.size, packet.sentAt, now);
      reordering.onPacketLost(packet.sentAt, now);
      sent.rememberLoss(packet);
      this.host.onPacketLost(packet, now);
    }
  }

  private applyMtu(previous: number): void {
    const { mtu, controller } = this.host.capacity;
    if (mtu.size === previous) return;
    controller.setMaxDatagramSize(mtu.size);
    this.host.onPathChange();
  }
}

function lastProbedFrom(sent: SentPackets | undefined): number {
  return sent !== undefined && sent.ackElicitingInFlight > 0 ? sent.lastAckElicitingAt : Infinity;
}
