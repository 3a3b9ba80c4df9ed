import type { Rate } from './limits.js';

/** A token bucket for something that a peer may do only so often. */
export class Allowance {
  private tokens: number;
  private refilledAt: number | undefined;

  constructor(private readonly rate: Rate) {
    this.tokens = rate.burst;
  }

  earn(tokens: number): void {
    this.tokens = Math.min(this.tokens + tokens, this.rate.burst);
  }

  /** Returns false once the peer has overdone it. */
  spend(now: number): boolean {
    this.earn(((now - (this.refilledAt ?? now)) * this.rate.perSecond) / 1000);
    this.refilledAt = now;
    return --this.tokens >= 0;
  }
}
