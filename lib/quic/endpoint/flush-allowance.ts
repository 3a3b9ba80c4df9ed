import { FLUSH_BURST, FLUSHES_PER_MS } from '../limits.js';

/**
 * How often connections may send ahead of their turn. Once in a turn is always allowed. More is rationed, so that a
 * server that finishes many responses in every turn still packs them into few packets and system calls.
 */
export class FlushAllowance {
  private usedThisTurn = false;
  private tokens = FLUSH_BURST;
  private filledAt = 0;

  take(now: number): boolean {
    if (!this.usedThisTurn) {
      this.usedThisTurn = true;
      return true;
    }
    this.tokens = Math.min(FLUSH_BURST, this.tokens + FLUSHES_PER_MS * (now - this.filledAt));
    this.filledAt = now;
    if (this.tokens < 1) return false;
    this.tokens--;
    return true;
  }

  onTurn(): void {
    this.usedThisTurn = false;
  }
}
