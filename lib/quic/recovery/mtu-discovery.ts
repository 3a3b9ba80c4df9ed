import { MIN_DATAGRAM_SIZE } from '../limits.js';

/** RFC 8899 §5.1.2: one loss may be chance. */
const MAX_PROBES = 3;
/** The search ends when it could gain less than this. */
const PRECISION = 16;
/** RFC 8899 §5.1.1. */
const RAISE_INTERVAL = 600_000;
/** Rounds in which large packets were lost and none arrived, after which the path counts as a black hole. */
const BLACK_HOLE_ROUNDS = 3;

/** Searches for the largest datagram that a path carries, and notices when it stops doing so (RFC 9000 §14.3). */
export class MtuDiscovery {
  size: number = MIN_DATAGRAM_SIZE;
  /** The smallest size known not to pass. */
  private ceiling = Infinity;
  private probeInFlight = false;
  private probeWasFragmented = false;
  private failures = 0;
  private searchEndedAt = Infinity;
  private largeAckedSentAt = -Infinity;
  private lastSuspicionAt = -Infinity;
  private suspicions = 0;
  /** The smallest of the large packets whose loss raised a suspicion. */
  private suspectSize = Infinity;

  /** The size of the probe to send now, or 0. Most paths take `max`, so that is tried first. */
  probeSize(max: number, now: number): number {
    if (this.probeInFlight || this.size >= max) return 0;
    if (now - this.searchEndedAt > RAISE_INTERVAL) this.restartSearch();
    if (this.ceiling > max) return max;
    if (this.ceiling - this.size > PRECISION) return (this.size + this.ceiling) >> 1;
    this.searchEndedAt = Math.min(this.searchEndedAt, now);
    return 0;
  }

  onProbeSent(): void {
    this.probeInFlight = true;
    this.probeWasFragmented = false;
  }

  /** RFC 9000 §14: the probe may well arrive, but packets of its size must not be sent. */
  onProbeFragmented(): void {
    this.probeWasFragmented = true;
  }

  onProbeFate(size: number, acknowledged: boolean): void {
    const arrived = acknowledged && !this.probeWasFragmented;
    this.probeInFlight = false;
    if (!arrived && !this.probeWasFragmented && ++this.failures < MAX_PROBES) return;
    this.failures = 0;
    if (arrived) this.size = Math.max(this.size, size);
    else this.ceiling = size;
  }

  onPacketAcked(size: number, sentAt: number): void {
    if (size < Math.min(this.size, this.suspectSize)) return;
    this.largeAckedSentAt = sentAt;
    this.suspicions = 0;
    this.suspectSize = Infinity;
  }

  onPacketLost(size: number, sentAt: number, now: number): void {
    if (size <= MIN_DATAGRAM_SIZE || size > this.size) return;
    if (sentAt <= this.largeAckedSentAt || sentAt < this.lastSuspicionAt) return;
    this.lastSuspicionAt = now;
    this.suspectSize = Math.min(this.suspectSize, size);
    if (++this.suspicions < BLACK_HOLE_ROUNDS) return;
    this.suspicions = 0;
    this.size = MIN_DATAGRAM_SIZE;
    this.restartSearch();
  }

  private restartSearch(): void {
    this.ceiling = this.searchEndedAt = Infinity;
    this.failures = 0;
  }
}
