import { performance, setImmediate } from '../../timers.js';
import { LIBUV_READS_PER_TURN, SLOW_TIME_BEFORE_HELP, SLOW_TURN, SLOW_TURNS_BEFORE_HELP } from '../limits.js';
import { ownWork } from '../own-work.js';

/** Notices when a socket has more datagrams than libuv reads in a turn, and other work makes those turns rare. */
export class BacklogWatch {
  private count = 0;
  /** Set while turns are watched, which is only after a turn's worth of datagrams has come. */
  private turnBeganAt: number | undefined = undefined;
  private ownWorkThen = 0;
  private slowTurns = 0;
  private slowTime = 0;

  constructor(private readonly onBacklog: () => void) {}

  /** Call it before a datagram is processed, and pass its result to `afterDatagram`. */
  beforeDatagram(): number | undefined {
    this.count++;
    if (this.turnBeganAt !== undefined) return performance.now();
    if (this.count === LIBUV_READS_PER_TURN) setImmediate(this.onTurnEnd).unref();
    return undefined;
  }

  afterDatagram(startedAt: number | undefined): void {
    if (startedAt !== undefined) ownWork.total += performance.now() - startedAt;
  }

  private readonly onTurnEnd = (): void => {
    const now = performance.now();
    const wasFull = this.count >= LIBUV_READS_PER_TURN;
    const otherWork = now - (this.turnBeganAt ?? now) - (ownWork.total - this.ownWorkThen);
    const wasSlow = wasFull && otherWork >= SLOW_TURN;
    this.slowTurns = wasSlow ? this.slowTurns + 1 : 0;
    this.slowTime = wasSlow ? this.slowTime + otherWork : 0;
    this.count = 0;
    this.ownWorkThen = ownWork.total;
    this.turnBeganAt = wasFull ? now : undefined;
    // It also keeps the loop from sleeping, which would count as other work.
    if (wasFull) setImmediate(this.onTurnEnd);
    if (this.slowTurns >= SLOW_TURNS_BEFORE_HELP && this.slowTime >= SLOW_TIME_BEFORE_HELP) this.onBacklog();
  };
}
