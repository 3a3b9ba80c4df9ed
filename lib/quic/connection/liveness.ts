import type { CloseReason } from '../api.js';
import { KEEP_ALIVE_BEAT, MAX_KEEP_ALIVE_INTERVAL, MIN_UNREACHABLE_WAIT } from '../limits.js';
import type { TransportConfig } from '../options.js';
import type { TransportParameters } from '../wire/transport-parameters.js';

export interface LivenessHost {
  readonly isServer: boolean;
  readonly config: TransportConfig;
  readonly peerParameters: Readonly<TransportParameters>;
  readonly handshakeComplete: boolean;
  readonly probeTimeout: number;
  queuePing(): void;
  /** Ends the connection without telling the peer. */
  abandon(kind: CloseReason['kind'], reason: string): void;
}

/** The handshake timeout, the idle timeout, and the PINGs that hold it off (RFC 9000 §10.1). */
export class Liveness {
  keepAlive = false;
  private idleSince: number;
  /** Only the first ack-eliciting packet after one from the peer restarts the idle timer. */
  private awaitsAnswer = false;
  private pingQueued = false;
  private unreachableDeadline = Infinity;

  constructor(
    private readonly host: LivenessHost,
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
    const { handshakeComplete, probeTimeout } = this.host;
    if (!handshakeComplete || this.unreachableDeadline !== Infinity) return;
    this.unreachableDeadline = now + Math.max(3 * probeTimeout, MIN_UNREACHABLE_WAIT);
    this.host.queuePing();
  }

  onAckElicitingSent(now: number): void {
    if (!this.awaitsAnswer) this.idleSince = now;
    this.awaitsAnswer = true;
  }

  onTimeout(now: number): void {
    const { host } = this;
    if (now >= this.handshakeDeadline) host.abandon('handshake-timeout', 'the handshake did not finish in time');
    else if (now >= this.idleDeadline) host.abandon('idle-timeout', 'the peer has been silent for too long');
    else if (now >= this.unreachableDeadline) host.abandon('idle-timeout', "the peer's port is closed");
    else if (now >= this.pingTime) {
      this.pingQueued = true;
      this.host.queuePing();
    }
  }

  private get handshakeDeadline(): number {
    return this.host.handshakeComplete ? Infinity : this.startedAt + this.host.config.handshakeTimeout;
  }

  /** The lower of the two ends' values, where 0 means none. */
  private get idleTimeout(): number {
    const { config, peerParameters } = this.host;
    return Math.min(config.idleTimeout || Infinity, peerParameters.maxIdleTimeout || Infinity);
  }

  private get idleDeadline(): number {
    return this.idleSince + Math.max(this.idleTimeout, 3 * this.host.probeTimeout);
  }

  /** One PING is enough: if it is lost, probe timeouts repeat it. */
  private get pingTime(): number {
    const { config, handshakeComplete, probeTimeout } = this.host;
    if (!(this.keepAlive || config.keepAlive) || !handshakeComplete || this.pingQueued) return Infinity;
    const interval = Math.max(probeTimeout, Math.min((2 / 3) * this.idleTimeout, MAX_KEEP_ALIVE_INTERVAL));
    // Idle connections ping on a shared beat, a little early: waking the process costs more than a packet.
    if (interval < 10 * KEEP_ALIVE_BEAT) return Math.floor(this.idleSince + interval);
    // A server is two beats ahead of a client, so that their PINGs do not cross.
    const lead = this.host.isServer ? 2 : 0;
    return (Math.floor((this.idleSince + interval) / KEEP_ALIVE_BEAT) - lead) * KEEP_ALIVE_BEAT;
  }
}
