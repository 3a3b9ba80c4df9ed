/** Bytes per second, with older bytes fading over about a second. */
export class RateMeter {
  #rate = 0;
  #time = 0;

  /** Counts `bytes` and returns the rate. */
  add(bytes: number): number {
    const now = performance.now();
    this.#rate = this.#rate * Math.exp((this.#time - now) / 1000) + bytes;
    this.#time = now;
    return this.#rate;
  }
}

/** At four reports a second, this remembers about five seconds. */
const LOSS_FADE = 0.95;

/** The recent share of lost datagrams, from running totals. One that is only late cancels out in the next report. */
export class LossMeter {
  #sentTotal = 0;
  #lostTotal = 0;
  #sent = 0;
  #lost = 0;

  /** Takes a report and returns the share. */
  add(sentTotal: number, receivedTotal: number): number {
    if (sentTotal > this.#sentTotal) {
      const lostTotal = sentTotal - receivedTotal;
      this.#sent = this.#sent * LOSS_FADE + sentTotal - this.#sentTotal;
      this.#lost = this.#lost * LOSS_FADE + lostTotal - this.#lostTotal;
      this.#sentTotal = sentTotal;
      this.#lostTotal = lostTotal;
    }
    return this.#lost > 0 ? this.#lost / this.#sent : 0;
  }
}
