import { HyStart } from './hystart.js';
import { LossBasedController } from './loss-based.js';

/** RFC 9438 §5.1, in segments per cubed millisecond. */
const C = 0.4e-9;
/** §4.6. */
const BETA = 0.7;
/** §4.3: with this increase and BETA, the average window is Reno's. */
const ALPHA = (3 * (1 - BETA)) / (1 + BETA);
/** §4.2: the most that the window grows in a round trip. */
const MAX_GROWTH = 1.5;

/** CUBIC (RFC 9438), in bytes. */
export class Cubic extends LossBasedController {
  /** Only the first slow start uses it (RFC 9406 §4.3). */
  #hyStart: HyStart | undefined = new HyStart();
  /** Whether the ACK frame at hand has grown the window in slow start. */
  #grew = false;
  /** W_max; 0 where the next stage starts on its plateau (§4.8, §4.10). */
  #maxWindow = 0;
  /** cwnd_prior. */
  #priorWindow = 0;
  /** W_est. */
  #renoWindow = 0;
  #k = 0;
  /** t: the time spent in this congestion avoidance stage with the window in use. Undefined outside a stage. */
  #elapsed: number | undefined;
  #lastAckAt = 0;

  override onAckProcessed(): void {
    this.#hyStart?.onRttSample(this.rtt.latest, this.#grew, this.rtt.lag);
    this.#grew = false;
  }

  override onPersistentCongestion(now: number): void {
    super.onPersistentCongestion(now);
    this.#maxWindow = 0;
    this.#elapsed = undefined;
  }

  protected override startRound(): void {
    super.startRound();
    if (!this.#hyStart?.startRound()) return;
    this.#hyStart = undefined;
    this.slowStartThreshold = this.window;
    this.#priorWindow = this.window;
  }

  protected override growInSlowStart(acked: number): void {
    this.window += acked / (this.#hyStart?.growthDivisor ?? 1);
    this.#grew = true;
  }

  protected override growInAvoidance(acked: number, now: number): void {
    // §4.2: idle time does not count. While the window is in use, ACKs are at most a round trip apart.
    const step = Math.min(now - this.#lastAckAt, this.rtt.smoothed);
    const elapsed = this.#elapsed === undefined ? this.#startStage() : this.#elapsed + step;
    this.#elapsed = elapsed;
    this.#lastAckAt = now;

    const window = this.window;
    const alpha = this.#renoWindow >= this.#priorWindow ? 1 : ALPHA;
    this.#renoWindow += (alpha * this.maxDatagramSize * acked) / window;
    if (this.#cubicWindow(elapsed) < this.#renoWindow) {
      this.window = Math.max(window, this.#renoWindow);
      return;
    }
    const target = Math.min(Math.max(this.#cubicWindow(elapsed + this.rtt.smoothed), window), MAX_GROWTH * window);
    this.window += ((target - window) * acked) / window;
  }

  protected override onWindowUnused(now: number): void {
    this.#lastAckAt = now;
  }

  protected override reduce(): number {
    const window = this.window;
    // §4.7, fast convergence: a flow whose share shrinks makes room for a newcomer.
    this.#maxWindow = window < this.#maxWindow ? (window * (1 + BETA)) / 2 : window;
    this.#priorWindow = window;
    this.#elapsed = undefined;
    this.#hyStart = undefined;
    return window * BETA;
  }

  /** §4.9.2: the curve comes back too, unless the window has already regained what it lost. */
  protected override save(): () => void {
    const restoreWindow = super.save();
    const hyStart = this.#hyStart;
    const curve = [this.#maxWindow, this.#priorWindow, this.#renoWindow, this.#k, this.#elapsed] as const;
    return () => {
      if (this.window >= this.#priorWindow) return;
      restoreWindow();
      this.#hyStart = hyStart;
      [this.#maxWindow, this.#priorWindow, this.#renoWindow, this.#k, this.#elapsed] = curve;
    };
  }

  /** Returns t at the start of a congestion avoidance stage. */
  #startStage(): number {
    this.#maxWindow = Math.max(this.#maxWindow, this.window);
    this.#k = Math.cbrt((this.#maxWindow - this.window) / (C * this.maxDatagramSize));
    this.#renoWindow = this.window;
    return 0;
  }

  #cubicWindow(elapsed: number): number {
    const distance = elapsed - this.#k;
    return C * this.maxDatagramSize * distance * distance * distance + this.#maxWindow;
  }
}
