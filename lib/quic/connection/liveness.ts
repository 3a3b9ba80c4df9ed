import { KEEP_ALIVE_BEAT, MAX_KEEP_ALIVE_INTERVAL, MIN_UNREACHABLE_WAIT } from '../limits.js';
import type { Connection } from './connection.js';

/** The handshake timeout, the idle timeout, and the PINGs that hold it off (RFC 9000 §10.1). */
export class Liveness {
  keepAlive = false;
  private idleSince: number;
  /** Only the first ack-eliciting packet after one from the peer restarts the idle timer. */
  private awaitsAnswer = false;
  private pingQueued = false;
  private unreachableDeadline = Infinity;

  constructor(
    private readonly connection: Connection,
    private readonly startedAt: number,
  ) {
    this.idleSince = startedAt;
  }

  get deadline(): number {
    return Math.min(this.handshakeDeadline, this.idleDeadline, this.unreachableDeadline, this.pingTime);
  }

  onPacketReceived(now: number): void {
    this.idleSince = now;
    this.awaitsAnswer = this.pingQueued = false;
    this.unreachableDeadline = Infinity;
  }

  onUnreachable(now: number): void {
    const { handshakeComplete, probeTimeout, sender } = this.connection;
    if (!handshakeComplete || this.unreachableDeadline !== Infinity) return;
    this.unreachableDeadline = now + Math.max(3 * probeTimeout, MIN_UNREACHABLE_WAIT);
    sender.frames.queuePing();
  }

  onAckElicitingSent(now: number): void {
    if (!this.awaitsAnswer) this.idleSince = now;
    this.awaitsAnswer = true;
  }

  onTimeout(now: number): void {
    const { closing, sender } = this.connection;
    if (now >= this.handshakeDeadline) closing.abandon('handshake-timeout', 'the handshake did not finish in time');
    else if (now >= this.idleDeadline) closing.abandon('idle-timeout', 'the peer has been silent for too long');
    else if (now >= this.unreachableDeadline) closing.abandon('idle-timeout', "the peer's port is closed");
    else if (now >= this.pingTime) {
      this.pingQueued = true;
      sender.frames.queuePing();
    }
  }

  private get handshakeDeadline(): number {
    return this.connection.handshakeComplete ? Infinity : this.startedAt + this.connection.config.handshakeTimeout;
  }

  /** The lower of the two ends' values, where 0 means none. */
  private get idleTimeout(): number {
    const { config, peerParameters } = this.connection;
    return Math.min(config.idleTimeout || Infinity, peerParameters.maxIdleTimeout || Infinity);
  }

  private get idleDeadline(): number {
    return this.idleSince + Math.max(this.idleTimeout, 3 * this.connection.probeTimeout);
  }

  /** One PING is enough: if it is lost, probe timeouts repeat it. */
  private get pingTime(): number {
    const { config, handshakeComplete, probeTimeout } = this.connection;
    if (!(this.keepAlive || config.keepAlive) || !handshakeComplete || this.pingQueued) return Infinity;
    const interval = Math.max(probeTimeout, Math.min((2 / 3) * this.idleTimeout, MAX_KEEP_ALIVE_INTERVAL));
    // Idle connections ping on a shared beat, a little early: waking the process costs more than a packet.
    const beat = interval >= 10 * KEEP_ALIVE_BEAT ? KEEP_ALIVE_BEAT : 1;
    return Math.floor((this.idleSince + interval) / beat) * beat;
  }
}
