import type { CongestionController } from './controller.js';
import { GRANULARITY } from './rtt.js';

/** Ten full packets: RFC 9002 §7.7 allows bursts of the initial window. */
const MIN_BURST = 10 * 1452;
/** A sender that the pacer held back may catch up on this many milliseconds, since its timer is often late. */
const MAX_LATENESS = 4;

/** Spreads packets at the controller's rate: a token bucket, deep enough for timers of whole milliseconds. */
export class Pacer {
  readonly #controller: Pick<CongestionController, 'pacingRate'>;
  #tokens = MIN_BURST;
  #filledAt = Number.NEGATIVE_INFINITY;
  #holdingBack = false;

  constructor(controller: Pick<CongestionController, 'pacingRate'>) {
    this.#controller = controller;
  }

  /** At most `now` if a packet of `size` bytes may leave. */
  nextSendTime(size: number, now: number): number {
    this.#fill(now);
    const missing = size - this.#tokens;
    // Less than a byte is a rounding error.
    this.#holdingBack = missing >= 1;
    return this.#holdingBack ? now + Math.max(missing / this.#controller.pacingRate, GRANULARITY) : now;
  }

  onSent(size: number, now: number): void {
    this.#fill(now);
    // Probes are not paced, and leave no debt.
    this.#tokens = Math.max(this.#tokens - size, 0);
  }

  #fill(now: number): void {
    if (now <= this.#filledAt) return;
    const rate = this.#controller.pacingRate;
    const depth = Math.max(MIN_BURST, rate * (this.#holdingBack ? GRANULARITY + MAX_LATENESS : GRANULARITY));
    this.#tokens = Math.min(this.#tokens + rate * (now - this.#filledAt), depth);
    this.#filledAt = now;
  }
}
