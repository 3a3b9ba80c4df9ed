import type { PacketInFlight } from './controller.js';

/** The connection's state when a packet was sent: P of draft-ietf-ccwg-bbr, "Delivery Rate Samples". */
export interface SendState {
  readonly delivered: number;
  readonly deliveredAt: number;
  readonly firstSentAt: number;
  readonly lost: number;
  /** With the packet itself. */
  readonly inFlight: number;
  readonly applicationLimited: boolean;
}

/** What one ACK frame shows: RS of the draft. */
export class RateSample {
  /** Bytes per millisecond; 0 if the interval was too short to trust. */
  deliveryRate = 0;
  rtt = 0;
  newlyAcked = 0;
  /** Since the newest acknowledged packet was sent. */
  delivered = 0;
  lost = 0;
  /** When that packet was sent. */
  priorDelivered = 0;
  inFlight = 0;
  applicationLimited = false;
}

export function sendStateOf(packet: PacketInFlight): SendState {
  // `DeliveryRateSampler.onPacketSent` put it there.
  return packet.sample as SendState;
}

/** Measures how fast the path delivers data. */
export class DeliveryRateSampler {
  delivered = 0;
  lost = 0;
  /** Filled by `finishSample`. */
  readonly sample = new RateSample();
  #deliveredAt = 0;
  #firstSentAt = 0;
  /** Samples are application-limited until more than this is delivered; 0 if they are not. */
  #limitedUntil = 0;
  #newlyAcked = 0;
  #newest: SendState | undefined;
  #newestSentAt = 0;

  get applicationLimited(): boolean {
    return this.#limitedUntil !== 0;
  }

  markApplicationLimited(bytesInFlight: number): void {
    this.#limitedUntil = Math.max(this.delivered + bytesInFlight, 1);
  }

  onPacketSent(packet: PacketInFlight, bytesInFlight: number): void {
    if (bytesInFlight === 0) {
      this.#firstSentAt = packet.sentAt;
      this.#deliveredAt = packet.sentAt;
    }
    const state: SendState = {
      delivered: this.delivered,
      deliveredAt: this.#deliveredAt,
      firstSentAt: this.#firstSentAt,
      lost: this.lost,
      inFlight: bytesInFlight + packet.size,
      applicationLimited: this.applicationLimited,
    };
    packet.sample = state;
  }

  /** Packets come in rising order, so the last is the newest. */
  onPacketAcked(packet: PacketInFlight, now: number): void {
    this.delivered += packet.size;
    this.#newlyAcked += packet.size;
    this.#deliveredAt = now;
    this.#newest = sendStateOf(packet);
    this.#newestSentAt = packet.sentAt;
  }

  /** Returns false if the ACK frame acknowledged nothing in flight. */
  finishSample(minRtt: number, now: number): boolean {
    const newest = this.#newest;
    if (newest === undefined) return false;
    if (this.delivered > this.#limitedUntil) this.#limitedUntil = 0;
    const sample = this.sample;
    sample.rtt = now - this.#newestSentAt;
    sample.newlyAcked = this.#newlyAcked;
    sample.delivered = this.delivered - newest.delivered;
    sample.lost = this.lost - newest.lost;
    sample.priorDelivered = newest.delivered;
    sample.inFlight = newest.inFlight;
    sample.applicationLimited = newest.applicationLimited;
    // ACKs can bunch up, but data cannot arrive faster than it was sent.
    const interval = Math.max(this.#newestSentAt - newest.firstSentAt, now - newest.deliveredAt);
    sample.deliveryRate = interval > 0 && interval >= minRtt ? sample.delivered / interval : 0;
    this.#firstSentAt = this.#newestSentAt;
    this.#newest = undefined;
    this.#newlyAcked = 0;
    return true;
  }
}
