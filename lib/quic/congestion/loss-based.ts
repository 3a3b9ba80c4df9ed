import { type CongestionController, initialWindow, type PacketInFlight, type RttView } from './controller.js';
import { LossEpisode } from './loss-episode.js';

/** RFC 9002 §7.2. */
const MIN_WINDOW_PACKETS = 2;
/** N of RFC 9002 §7.7. Slow start needs more, since its window doubles within the round trip. */
const PACING_GAIN = 1.25;
const SLOW_START_PACING_GAIN = 2;
/** Keeps the pacing rate finite where the clock cannot resolve the round trip. */
const MIN_PACING_RTT = 0.01;

/** What NewReno and CUBIC share: slow start, recovery periods, and a window that grows only while it is used. */
export abstract class LossBasedController implements CongestionController {
  window: number;
  protected readonly rtt: RttView;
  protected maxDatagramSize: number;
  protected slowStartThreshold = Number.POSITIVE_INFINITY;
  #recoveryStart = Number.NEGATIVE_INFINITY;
  /** The losses behind the last reduction, while it can be undone. */
  #episode: LossEpisode | undefined;
  #packetsSent = 0;
  #packetsSettled = 0;
  /** The round trip ends when more packets than this have left the flight. */
  #roundEnd = 0;
  #peakFlight = 0;
  #previousPeakFlight = 0;
  /** `#packetsSent` when the sender last ran out of data. */
  #limitedAt = 0;

  constructor(rtt: RttView, maxDatagramSize: number) {
    this.rtt = rtt;
    this.maxDatagramSize = maxDatagramSize;
    this.window = initialWindow(maxDatagramSize);
  }

  get pacingRate(): number {
    // A busy sender sends each turn's share in one burst. Any gain would only make those bursts larger.
    const steadyGain = this.rtt.lag > 0 ? 1 : PACING_GAIN;
    const gain = this.inSlowStart ? SLOW_START_PACING_GAIN : steadyGain;
    return (gain * this.window) / Math.max(this.rtt.smoothed, MIN_PACING_RTT);
  }

  onPacketSent(packet: PacketInFlight, bytesInFlight: number, _now: number): void {
    this.#packetsSent++;
    this.#peakFlight = Math.max(this.#peakFlight, bytesInFlight + packet.size);
  }

  onPacketAcked(packet: PacketInFlight, now: number): void {
    if (++this.#packetsSettled > this.#roundEnd) this.startRound();
    if (packet.sentAt <= this.#recoveryStart) return;
    if (!this.#isWindowUsed()) this.onWindowUnused(now);
    else if (this.inSlowStart) this.growInSlowStart(packet.size);
    else this.growInAvoidance(packet.size, now);
  }

  onPacketLost(packet: PacketInFlight, now: number): void {
    this.#packetsSettled++;
    if (packet.sentAt > this.#recoveryStart) this.#episode = new LossEpisode(packet, this.save());
    this.#episode?.onPacketLost(packet);
    this.#onCongestion(packet.sentAt, now);
  }

  onSpuriousLoss(packet: PacketInFlight): void {
    this.#episode?.onSpuriousLoss(packet);
  }

  onPacketDiscarded(_packet: PacketInFlight): void {
    this.#packetsSettled++;
  }

  onAckProcessed(_bytesInFlight: number, _now: number): void {}

  onEcnCongestion(sentAt: number, now: number): void {
    this.#episode = undefined;
    this.#onCongestion(sentAt, now);
  }

  onPersistentCongestion(_now: number): void {
    this.window = this.#minWindow;
    this.#episode = undefined;
    this.#recoveryStart = Number.NEGATIVE_INFINITY;
  }

  onApplicationLimited(_bytesInFlight: number): void {
    this.#limitedAt = this.#packetsSent;
  }

  setMaxDatagramSize(size: number): void {
    const isInitial = this.window === initialWindow(this.maxDatagramSize);
    this.maxDatagramSize = size;
    this.window = isInitial ? initialWindow(size) : Math.max(this.window, this.#minWindow);
  }

  protected get inSlowStart(): boolean {
    return this.window < this.slowStartThreshold;
  }

  protected startRound(): void {
    this.#roundEnd = this.#packetsSent;
    this.#previousPeakFlight = this.#peakFlight;
    this.#peakFlight = 0;
  }

  protected growInSlowStart(acked: number): void {
    this.window += acked;
  }

  protected abstract growInAvoidance(acked: number, now: number): void;

  /** A congestion event starts a recovery period. Returns the new slow start threshold. */
  protected abstract reduce(): number;

  /** Returns a function that takes back the reduction that is about to follow (RFC 9438 §4.9.2). */
  protected save(): () => void {
    const { window, slowStartThreshold } = this;
    const recoveryStart = this.#recoveryStart;
    return () => {
      this.window = Math.max(this.window, window);
      this.slowStartThreshold = slowStartThreshold;
      this.#recoveryStart = recoveryStart;
      this.#episode = undefined;
    };
  }

  protected onWindowUnused(_now: number): void {}

  get #minWindow(): number {
    return MIN_WINDOW_PACKETS * this.maxDatagramSize;
  }

  /** RFC 9002 §7.8. A sender that only the pacer held back has used its window. */
  #isWindowUsed(): boolean {
    const peak = Math.max(this.#peakFlight, this.#previousPeakFlight);
    if (this.window >= 2 * peak) return false;
    if (this.inSlowStart || this.#packetsSettled > this.#limitedAt) return true;
    return peak + this.#minWindow >= this.window;
  }

  /** RFC 9002 §7.3.2: one reduction for each round trip. */
  #onCongestion(sentAt: number, now: number): void {
    if (sentAt <= this.#recoveryStart) return;
    this.#recoveryStart = now;
    this.window = Math.max(this.reduce(), this.#minWindow);
    this.slowStartThreshold = this.window;
  }
}
