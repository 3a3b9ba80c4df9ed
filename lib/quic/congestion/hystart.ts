// The constants of RFC 9406 §4.3. L is infinite, since we pace.
const MIN_RTT_THRESH = 4;
const MAX_RTT_THRESH = 16;
const MIN_RTT_DIVISOR = 8;
const N_RTT_SAMPLE = 8;
const CSS_GROWTH_DIVISOR = 4;
const CSS_ROUNDS = 5;

/** HyStart++ (RFC 9406 §4.2): ends the first slow start when the round trip grows, before the queue overflows. */
export class HyStart {
  #lastRoundMinRtt = Number.POSITIVE_INFINITY;
  #currentRoundMinRtt = Number.POSITIVE_INFINITY;
  #rttSampleCount = 0;
  /** Set during conservative slow start. */
  #cssBaselineMinRtt: number | undefined;
  #cssRounds = 0;

  get growthDivisor(): number {
    return this.#cssBaselineMinRtt === undefined ? 1 : CSS_GROWTH_DIVISOR;
  }

  /** Returns true if slow start is over. */
  startRound(): boolean {
    this.#lastRoundMinRtt = this.#currentRoundMinRtt;
    this.#currentRoundMinRtt = Number.POSITIVE_INFINITY;
    this.#rttSampleCount = 0;
    return this.#cssBaselineMinRtt !== undefined && ++this.#cssRounds >= CSS_ROUNDS;
  }

  /** Up to `lag` of the round trip may be our own lateness, which is no sign of a queue. */
  onRttSample(rtt: number, windowIsUsed: boolean, lag: number = 0): void {
    const current = Math.min(this.#currentRoundMinRtt, rtt - lag);
    this.#currentRoundMinRtt = current;
    if (++this.#rttSampleCount < N_RTT_SAMPLE) return;
    if (this.#cssBaselineMinRtt !== undefined) {
      // The delay was jitter, not a queue.
      if (current < this.#cssBaselineMinRtt) this.#cssBaselineMinRtt = undefined;
      return;
    }
    // Otherwise the delay is not of our making, and slow start would end before it has found anything out.
    if (!windowIsUsed) return;
    const threshold = Math.max(MIN_RTT_THRESH, Math.min(this.#lastRoundMinRtt / MIN_RTT_DIVISOR, MAX_RTT_THRESH));
    if (current < this.#lastRoundMinRtt + threshold) return;
    this.#cssBaselineMinRtt = current;
    this.#cssRounds = 0;
  }
}
