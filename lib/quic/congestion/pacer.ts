import type { CongestionController } from './controller.js';
import { GRANULARITY } from './rtt.js';

/** Ten full packets: RFC 9002 §7.7 allows bursts of the initial window. */
const MIN_BURST = 10 * 1452;
/** A sender that the pacer held back may always catch up on this many milliseconds, since timers are often late. */
const TIMER_SLACK = 4;

/** Spreads packets at the controller's rate: a token bucket, as deep as the gaps between the sender's turns. */
export class Pacer {
  readonly #controller: Pick<CongestionController, 'pacingRate'>;
  #tokens = MIN_BURST;
  #filledAt = Number.NEGATIVE_INFINITY;
  #holdingBack = false;

  constructor(controller: Pick<CongestionController, 'pacingRate'>) {
    this.#controller = controller;
  }

  /** At most `now` if a packet of `size` bytes may leave. `lag` is how late the sender's turns usually come. */
  nextSendTime(size: number, now: number, lag: number = 0): number {
    this.#fill(now, lag);
    const missing = size - this.#tokens;
    // Less than a byte is a rounding error.
    this.#holdingBack = missing >= 1;
    return this.#holdingBack ? now + Math.max(missing / this.#controller.pacingRate, GRANULARITY) : now;
  }

  onSent(size: number, now: number): void {
    this.#fill(now, 0);
    // Probes are not paced, and leave no debt.
    this.#tokens = Math.max(this.#tokens - size, 0);
  }

  #fill(now: number, lag: number): void {
    const elapsed = now - this.#filledAt;
    if (elapsed <= 0) return;
    const rate = this.#controller.pacingRate;
    // A sender on a busy event loop has no choice but to send a whole turn's share at once.
    const catchUp = Math.max(this.#holdingBack ? TIMER_SLACK : 0, Math.min(lag, elapsed));
    const depth = Math.max(MIN_BURST, rate * (GRANULARITY + catchUp));
    const kept = Math.min(this.#tokens, rate * (GRANULARITY + lag));
    this.#tokens = Math.max(kept, Math.min(this.#tokens + rate * elapsed, depth));
    this.#filledAt = now;
  }
}
