import { BUSY_SHARE, LAG_MEMORY, MAX_LAG, MIN_LAG } from '../limits.js';

/**
 * How late the endpoint's turns come, because its owner has other work. It is the second longest of the recent
 * delays: one pause, as for garbage collection, says nothing about the next turn.
 */
export class Lag {
  /** At most `LAG_MEMORY / MIN_LAG` of them, the oldest first. */
  private recent: { readonly delay: number; readonly at: number }[] = [];
  private usual = 0;
  /** Whether late turns take up a good part of the time, which a few pauses do not. */
  isBusy = false;

  at(now: number): number {
    if (this.recent.length > 0 && now - this.recent[0].at > LAG_MEMORY) this.update(now);
    return this.usual;
  }

  /** Work that was due `delay` milliseconds ago is done now. */
  onLateTurn(delay: number, now: number): void {
    if (delay < MIN_LAG) return;
    this.recent.push({ delay, at: now });
    this.update(now);
  }

  private update(now: number): void {
    this.recent = this.recent.filter(({ at }) => now - at <= LAG_MEMORY);
    const [, secondLongest = 0] = this.recent.map(({ delay }) => delay).sort((a, b) => b - a);
    this.usual = Math.min(secondLongest, MAX_LAG);
    this.isBusy = this.usual > 0 && this.recent.reduce((sum, { delay }) => sum + delay, 0) >= BUSY_SHARE * LAG_MEMORY;
  }
}
