import { performance } from '../timers.js';
import { MAX_TIME_SHARE } from './limits.js';

/** Hosts other than Node may not count it. */
const idleTime = (): number => performance.nodeTiming?.idleTime ?? 0;

/**
 * Lets a task have as much of the event loop as other work has taken since its last turn. A fixed amount of work in
 * each turn would starve beside long turns, and an unlimited amount would starve the rest.
 */
export class TimeShare {
  private endedAt = performance.now();
  private idleThen = idleTime();

  /** When a turn that begins at `now` should end. */
  deadline(now: number): number {
    return now + Math.min(MAX_TIME_SHARE, now - this.endedAt - (idleTime() - this.idleThen));
  }

  onTurnEnd(now: number): void {
    this.endedAt = now;
    this.idleThen = idleTime();
  }
}
