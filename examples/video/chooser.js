/** In microseconds. Beyond the round trip, a viewer this far behind does not keep up. */
const MAX_LAG = 400_000;
const MAX_PATIENCE = 60_000_000;

/** Picks one viewer's quality: down as soon as it lags, up after a good spell, which must be longer each time. */
export class Chooser {
  /** @type {'high' | 'low'} */
  quality = 'low';
  #patience = 1_000_000;
  /** @type {number | undefined} */
  #goodSince;

  /**
   * Takes the newest frame's timestamp, and how far behind that the viewer is.
   * @param {number} timestamp
   * @param {number} lag
   */
  observe(timestamp, lag) {
    this.#goodSince = Math.min(this.#goodSince ?? timestamp, timestamp);
    const spell = timestamp - this.#goodSince;
    if (lag > MAX_LAG) {
      if (this.quality === 'high') this.#patience = Math.min(4 * this.#patience, MAX_PATIENCE);
      this.quality = 'low';
      this.#goodSince = timestamp;
    } else if (spell >= this.#patience) {
      this.quality = 'high';
      if (spell >= MAX_PATIENCE) this.#patience = 1_000_000;
    }
  }
}
