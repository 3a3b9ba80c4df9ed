import type { RttView } from './controller.js';

/** kGranularity, RFC 9002 §6.1.2. */
export const GRANULARITY = 1;
/** kInitialRtt. With the 333 that RFC 9002 §6.2.2 suggests, a lost Initial costs a second, and ten allow four tries. */
const INITIAL_RTT = 100;

/** One path's round-trip time (RFC 9002 §5). */
export class RttEstimator implements RttView {
  latest = 0;
  smoothed = INITIAL_RTT;
  variation = INITIAL_RTT / 2;
  min = 0;
  lag = 0;
  hasSample = false;

  /** The caller has capped `ackDelay` at the peer's max_ack_delay, where §5.3 asks for that. */
  update(latest: number, ackDelay: number): void {
    this.latest = latest;
    if (!this.hasSample) {
      this.hasSample = true;
      this.min = latest;
      this.smoothed = latest;
      this.variation = latest / 2;
      return;
    }
    this.min = Math.min(this.min, latest);
    const adjusted = latest >= this.min + ackDelay ? latest - ackDelay : latest;
    // The variation comes first, as in Appendix A.7 and RFC 6298.
    this.variation = (3 * this.variation + Math.abs(this.smoothed - adjusted)) / 4;
    this.smoothed = (7 * this.smoothed + adjusted) / 8;
  }

  /** After persistent congestion the path may be another one, so the newest sample is the minimum (§5.2). */
  resetMin(): void {
    this.min = this.latest;
  }

  /** §6.2.1, without max_ack_delay and backoff. */
  get probeTimeout(): number {
    return this.smoothed + Math.max(4 * this.variation, GRANULARITY);
  }
}
