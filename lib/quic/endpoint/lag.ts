import { LAG_MEMORY, MAX_LAG, MIN_LAG } from '../limits.js';

/**
 * How late the endpoint's turns come, because its owner has other work. It is the second longest of the recent
 * delays: one pause, as for garbage collection, says nothing about the next turn.
 */
export class Lag {
  private longest = 0;
  private longestAt = -Infinity;
  private usual = 0;
  private usualAt = -Infinity;

  at(now: number): number {
    return now - this.usualAt <= LAG_MEMORY ? this.usual : 0;
  }

  /** Work that was due `delay` milliseconds ago is done now. */
  onLateTurn(delay: number, now: number): void {
    if (delay < MIN_LAG) return;
    const longest = now - this.longestAt <= LAG_MEMORY + delay ? this.longest : 0;
    const repeated = Math.min(delay, longest, MAX_LAG);
    if (repeated >= this.at(now) || now - this.usualAt > LAG_MEMORY / 2) {
      this.usual = repeated;
      this.usualAt = now;
    }
    if (delay >= longest || now - this.longestAt > LAG_MEMORY / 2) {
      this.longest = delay;
      this.longestAt = now;
    }
  }
}
