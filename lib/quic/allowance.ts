export interface Rate {
  readonly burst: number;
  readonly perSecond: number;
}

/** A token bucket for something that may happen only so often. */
export class Allowance {
  private tokens: number;
  private refilledAt: number | undefined;

  constructor(private readonly rate: Rate) {
    this.tokens = rate.burst;
  }

  earn(tokens: number): void {
    this.tokens = Math.min(this.tokens + tokens, this.rate.burst);
  }

  /** Returns false if no token is left. */
  spend(now: number): boolean {
    this.earn(((now - (this.refilledAt ?? now)) * this.rate.perSecond) / 1000);
    this.refilledAt = now;
    if (this.tokens < 1) return false;
    this.tokens--;
    return true;
  }
}
