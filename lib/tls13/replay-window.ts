import { REPLAY_WINDOW } from './limits.js';

/**
 * Lets each of the latest tickets be used once (RFC 8446 §8.1). Tickets are numbered as they are issued, so one bit
 * for each is enough, and nothing that a peer sends makes it grow.
 */
export class ReplayWindow {
  private readonly unused: Uint8Array;
  private issued = 0;

  /** Assumes a size that is a multiple of 8. */
  constructor(private readonly size: number = REPLAY_WINDOW) {
    this.unused = new Uint8Array(size / 8);
  }

  /** The number of a new ticket. */
  issue(): number {
    const slot = this.issued % this.size;
    this.unused[slot >> 3] |= 1 << (slot & 7);
    return this.issued++;
  }

  /** True the first time for a number that is still in the window. */
  redeem(serial: number): boolean {
    if (serial >= this.issued || serial < this.issued - this.size) return false;
    const slot = serial % this.size;
    const wasUnused = (this.unused[slot >> 3] & (1 << (slot & 7))) !== 0;
    this.unused[slot >> 3] &= ~(1 << (slot & 7));
    return wasUnused;
  }
}
