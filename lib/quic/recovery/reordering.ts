import { GRANULARITY, type RttView } from '../congestion/index.js';

/** kPacketThreshold and kTimeThreshold, RFC 9002 §6.1. */
const PACKET_THRESHOLD = 3;
const TIME_THRESHOLD = 9 / 8;
/** A packet is waited for at most one more round trip. */
const MAX_TIME_THRESHOLD = 2;
/** Round trips with loss and no reordering, after which the thresholds are the usual ones again. */
const LOSSY_ROUNDS_TO_FORGET = 16;

/** How far a path reorders packets, and so when one that was overtaken counts as lost (RFC 9002 §6.1). */
export class Reordering {
  packetThreshold: number = PACKET_THRESHOLD;
  #timeThreshold = TIME_THRESHOLD;
  #lossyRounds = 0;
  #lossyRoundStart = Number.NEGATIVE_INFINITY;
  readonly #rtt: RttView;

  constructor(rtt: RttView) {
    this.#rtt = rtt;
  }

  /** How long after it was sent a packet counts as lost, once a later one is acknowledged (§6.1.2). */
  get lossDelay(): number {
    return Math.max(this.#timeThreshold * this.#roundTrip, GRANULARITY);
  }

  /** A packet was acknowledged `age` after it was sent, and after one that was sent `distance` packets later. */
  onLatePacket(distance: number, age: number): void {
    const roundTrips = age / this.#roundTrip;
    if (distance < PACKET_THRESHOLD && roundTrips < TIME_THRESHOLD) return;
    // The distance grows with the sending rate, so on such a path only time tells reordering from loss.
    this.packetThreshold = Number.POSITIVE_INFINITY;
    this.#timeThreshold = Math.max(this.#timeThreshold, Math.min(TIME_THRESHOLD * roundTrips, MAX_TIME_THRESHOLD));
    this.#lossyRounds = 0;
  }

  onPacketLost(sentAt: number, now: number): void {
    if (sentAt <= this.#lossyRoundStart) return;
    this.#lossyRoundStart = now;
    if (++this.#lossyRounds < LOSSY_ROUNDS_TO_FORGET) return;
    this.packetThreshold = PACKET_THRESHOLD;
    this.#timeThreshold = TIME_THRESHOLD;
  }

  get #roundTrip(): number {
    return Math.max(this.#rtt.smoothed, this.#rtt.latest, Number.MIN_VALUE);
  }
}
