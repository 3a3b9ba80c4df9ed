import type { PacketInFlight } from './controller.js';

/** The losses of one round trip, and how to take back the answer to them if every one of those packets arrives. */
export class LossEpisode {
  readonly #firstSentAt: number;
  readonly #undo: () => void;
  #missing = 0;

  constructor(first: PacketInFlight, undo: () => void) {
    this.#firstSentAt = first.sentAt;
    this.#undo = undo;
  }

  /** For the first loss too. */
  onPacketLost(packet: PacketInFlight): void {
    if (packet.sentAt >= this.#firstSentAt) this.#missing++;
  }

  onSpuriousLoss(packet: PacketInFlight): void {
    if (packet.sentAt >= this.#firstSentAt && --this.#missing === 0) this.#undo();
  }
}
