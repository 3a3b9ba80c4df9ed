import type { QuicConnection, Timer } from '../quic/index.js';
import { GOAWAY_PROBE_TIMEOUTS, MAX_GOAWAY_WAIT, MAX_HANDSHAKE_WAIT, MIN_GOAWAY_WAIT } from './limits.js';

/** RFC 9000 §18.2. */
const DEFAULT_MAX_ACK_DELAY = 25;

/** What a shutdown needs from its connection. */
export interface ShutdownHost {
  readonly quic: QuicConnection;
  readonly activeRequests: number;
  /** Whether the connection is so new that its first request may be on its way. */
  readonly awaitsFirstRequest: boolean;
  readonly hasSessions: boolean;
  readonly goawayIsAcknowledged: boolean;
  /** How much longer the client may need to read what it has acknowledged. */
  readonly lingerTime: number;
  /** The least time between the last request and the close. */
  readonly closeDelay: number;
  sendGoaway(isFinal: boolean): void;
  close(): void;
}

/** Each is named after what it waits for. */
type Stage = 'first-request' | 'sessions' | 'crossing-requests' | 'late-requests' | 'responses' | 'client' | 'forced';

/** A server's way out of a connection (RFC 9114 §5.2). */
export class Shutdown {
  private stage: Stage = 'first-request';
  private timer: Timer | undefined;
  /** False once the client has let a GOAWAY go unacknowledged. It is not waited for twice. */
  private clientAnswers = true;
  private lastGoawayBy = 0;

  constructor(private readonly host: ShutdownHost) {}

  /** curl gives up if GOAWAY comes before it has sent anything, so a new connection gets its first request through. */
  start(): void {
    const { host } = this;
    const isSettled = (): boolean => host.quic.handshakeComplete || !host.awaitsFirstRequest;
    this.waitFor(isSettled, MAX_HANDSHAKE_WAIT, () => {
      this.clientAnswers = isSettled();
      this.waitForClient(
        () => !host.awaitsFirstRequest,
        () => this.enter('sessions'),
      );
    });
  }

  /** Call it when a request has ended. */
  advance(): void {
    const { host } = this;
    // Chromium's network service crashes if a page opens a stream after GOAWAY.
    if (this.stage === 'sessions' && !host.hasSessions) this.sendFirstGoaway();
    else if (this.stage === 'late-requests') this.planLastGoaway();
    else if (this.stage === 'responses' && host.activeRequests === 0) this.leaveToClient();
  }

  /** Skips what is left, and closes as soon as `isDone` holds or the client has had a moment. */
  force(isDone: () => boolean): void {
    this.stage = 'forced';
    this.waitFor(isDone, this.patience, () => this.host.close());
  }

  private enter(stage: Stage): void {
    this.stage = stage;
    this.advance();
  }

  /** It stops new requests. Those sent before it was acknowledged get time for a retransmission. */
  private sendFirstGoaway(): void {
    const { host } = this;
    this.stage = 'crossing-requests';
    host.sendGoaway(false);
    this.waitForClient(
      () => host.goawayIsAcknowledged,
      () => {
        this.clientAnswers = host.goawayIsAcknowledged;
        this.after(this.clientAnswers ? 2 * this.probeTimeout : 0, () => {
          this.lastGoawayBy = host.quic.now() + MAX_GOAWAY_WAIT;
          this.enter('late-requests');
        });
      },
    );
  }

  /**
   * A busy curl can send a request long after its QUIC layer has acknowledged GOAWAY, and does not repeat one that is
   * rejected. So for a while, a connection that stays open anyway rejects nothing.
   */
  private planLastGoaway(): void {
    const { host } = this;
    const staysFor = host.activeRequests > 0 ? Infinity : host.lingerTime;
    this.after(Math.max(Math.min(staysFor, this.lastGoawayBy - host.quic.now()), 0), () => {
      host.sendGoaway(true);
      this.enter('responses');
    });
  }

  /** A client that missed the last GOAWAY could not tell which of its requests are safe to repeat (§5.4). */
  private leaveToClient(): void {
    const { host } = this;
    this.stage = 'client';
    this.after(Math.max(host.lingerTime, host.closeDelay), () =>
      this.waitForClient(
        () => host.goawayIsAcknowledged,
        () => host.close(),
      ),
    );
  }

  private get probeTimeout(): number {
    const { smoothedRtt, rttVariation } = this.host.quic.stats();
    return Math.min(smoothedRtt + 4 * rttVariation + DEFAULT_MAX_ACK_DELAY, MAX_GOAWAY_WAIT);
  }

  private get patience(): number {
    return Math.min(Math.max(GOAWAY_PROBE_TIMEOUTS * this.probeTimeout, MIN_GOAWAY_WAIT), MAX_GOAWAY_WAIT);
  }

  private waitForClient(isDone: () => boolean, then: () => void): void {
    this.waitFor(isDone, this.clientAnswers ? this.patience : 0, then);
  }

  /** Counts its own steps rather than the clock's time, so that a blocked event loop is not held against the client. */
  private waitFor(isDone: () => boolean, timeLeft: number, then: () => void): void {
    if (timeLeft <= 0 || isDone()) {
      then();
      return;
    }
    const step = Math.min(Math.max(this.host.quic.stats().smoothedRtt, DEFAULT_MAX_ACK_DELAY) / 2, timeLeft);
    this.after(step, () => this.waitFor(isDone, timeLeft - step, then));
  }

  private after(delay: number, then: () => void): void {
    this.timer?.cancel();
    this.timer = this.host.quic.setTimer(delay, then);
  }
}
