import type { RandomSource } from '../../crypto/index.js';
import { BbrModel, BETA, LOSS_THRESHOLD } from './bbr-model.js';
import { type CongestionController, initialWindow, type PacketInFlight, type RttView } from './controller.js';
import { DeliveryRateSampler, sendStateOf } from './delivery-rate.js';
import { LossEpisode } from './loss-episode.js';
import { GRANULARITY } from './rtt.js';

interface State {
  readonly pacingGain: number;
  readonly windowGain: number;
}

// The draft's "Summary of Control Behavior in the State Machine".
const STARTUP: State = { pacingGain: 2.77, windowGain: 2 };
const DRAIN: State = { pacingGain: 0.5, windowGain: 2 };
const DOWN: State = { pacingGain: 0.9, windowGain: 2 };
const CRUISE: State = { pacingGain: 1, windowGain: 2 };
const REFILL: State = { pacingGain: 1, windowGain: 2 };
const UP: State = { pacingGain: 1.25, windowGain: 2.25 };
const PROBE_RTT: State = { pacingGain: 1, windowGain: 0.5 };

const UNBOUNDED = Number.POSITIVE_INFINITY;
const PACING_MARGIN = 0.99;
const HEADROOM = 0.15;
const MIN_PIPE_PACKETS = 4;
const MAX_DRAIN_ROUNDS = 3;
const PROBE_RTT_DURATION = 200;
/** A bandwidth probe comes after 2 to 3 seconds, or as many rounds as Reno would need, but at most this many. */
const MAX_RENO_ROUNDS = 63;
const MIN_PROBE_WAIT = 2000;
const PROBE_WAIT_SPREAD = 1000;

/** BBR version 3 (draft-ietf-ccwg-bbr): the state machine, and the window and rate that it derives from the model. */
export class Bbr implements CongestionController {
  window: number;
  readonly #rtt: RttView;
  readonly #random: RandomSource;
  readonly #sampler = new DeliveryRateSampler();
  readonly #model = new BbrModel(this.#sampler);
  #maxDatagramSize: number;
  /** 0 until the first ACK. */
  #pacingRate = 0;
  #state = STARTUP;
  #stateStartRound = 0;
  #priorWindow = 0;
  #idleRestart = false;
  #windowLimitedRound = Number.NEGATIVE_INFINITY;

  #nextProbeAt = 0;
  #roundsSinceProbe = 0;
  /** Whether ACKs are for packets that were sent to probe for bandwidth. */
  #isProbeSample = false;
  /** Whether the next round ends the last probe's feedback. */
  #probeIsStopping = false;
  #probeUpRounds = 0;
  #probeUpAcked = 0;
  #probeUpAckedPerIncrease = UNBOUNDED;
  #previousProbeTooHigh = false;
  #previousProbePrecautionary = false;

  #probeRttDoneAt: number | undefined;
  #probeRttRoundDone = false;
  /** Whether the bandwidth filter has moved on since the last ProbeRTT. */
  #cycleEnded = false;

  #episode: LossEpisode | undefined;
  #episodeStart = Number.NEGATIVE_INFINITY;
  /** BBR.undo_state: the state that this episode's losses have ended. */
  #interrupted: State | undefined;

  constructor(rtt: RttView, maxDatagramSize: number, random: RandomSource) {
    this.#rtt = rtt;
    this.#random = random;
    this.#maxDatagramSize = maxDatagramSize;
    this.window = initialWindow(maxDatagramSize);
  }

  get pacingRate(): number {
    if (this.#pacingRate > 0) return this.#pacingRate;
    return (STARTUP.pacingGain * initialWindow(this.#maxDatagramSize)) / Math.max(this.#rtt.smoothed, GRANULARITY);
  }

  onPacketSent(packet: PacketInFlight, bytesInFlight: number, now: number): void {
    if (bytesInFlight === 0 && this.#sampler.applicationLimited) this.#restartFromIdle(now);
    if (bytesInFlight + packet.size + this.#maxDatagramSize > this.window) {
      this.#windowLimitedRound = this.#model.roundCount;
    }
    this.#sampler.onPacketSent(packet, bytesInFlight);
  }

  onPacketAcked(packet: PacketInFlight, now: number): void {
    this.#sampler.onPacketAcked(packet, now);
  }

  onPacketLost(packet: PacketInFlight, now: number): void {
    if (packet.sentAt > this.#episodeStart) this.#startEpisode(packet, now);
    this.#episode?.onPacketLost(packet);
    this.#sampler.lost += packet.size;
    this.#model.noteCongestion();
    if (!this.#isProbeSample) return;
    const sent = sendStateOf(packet);
    if (this.#sampler.lost - sent.lost <= sent.inFlight * LOSS_THRESHOLD) return;
    this.#onInflightTooHigh(sent.inFlight, sent.applicationLimited, now);
  }

  onSpuriousLoss(packet: PacketInFlight): void {
    this.#episode?.onSpuriousLoss(packet);
  }

  onPacketDiscarded(): void {}

  /** The draft asks only that a mark count as congestion. It ends a probe, and otherwise counts as a round's loss. */
  onEcnCongestion(_sentAt: number, now: number): void {
    const { inFlight, applicationLimited } = this.#sampler.sample;
    this.#episode = undefined;
    this.#model.noteCongestion();
    if (this.#state === STARTUP) this.#endStartupOnCongestion();
    else if (this.#isProbeSample) this.#onInflightTooHigh(inFlight, applicationLimited, now);
  }

  /** The model stays, so the window is back within a few round trips if the path is. */
  onPersistentCongestion(): void {
    this.#episode = undefined;
    this.window = this.#minWindow;
  }

  onApplicationLimited(bytesInFlight: number): void {
    this.#sampler.markApplicationLimited(bytesInFlight);
  }

  setMaxDatagramSize(size: number): void {
    this.#maxDatagramSize = size;
    this.window = Math.max(this.window, this.#minWindow);
  }

  onAckProcessed(bytesInFlight: number, now: number): void {
    if (!this.#sampler.finishSample(this.#rtt.min, now)) return;
    const model = this.#model;
    model.update(this.window, this.#state === STARTUP || this.#state === REFILL || this.#state === UP, now);
    if (model.roundStart) this.#roundsSinceProbe++;
    if (this.#state === STARTUP) this.#checkStartupDone();
    if (this.#state === DRAIN) this.#checkDrainDone(bytesInFlight, now);
    if (model.fullBandwidthReached) this.#updateProbeCycle(bytesInFlight, now);
    this.#checkProbeRtt(bytesInFlight, now);
    model.advance();
    this.#setPacingRate(this.#state.pacingGain);
    this.#setWindow();
  }

  #enter(state: State): void {
    this.#state = state;
    this.#stateStartRound = this.#model.roundCount;
  }

  get #inProbeCycle(): boolean {
    return this.#state === DOWN || this.#state === CRUISE || this.#state === REFILL || this.#state === UP;
  }

  #checkStartupDone(): void {
    if (this.#model.startupLossIsHigh) this.#endStartupOnCongestion();
    else if (this.#model.fullBandwidthReached) this.#enter(DRAIN);
  }

  #endStartupOnCongestion(): void {
    const model = this.#model;
    this.#interrupted = STARTUP;
    model.fullBandwidthReached = true;
    model.inflightLongterm = Math.max(this.#bdp(model.bandwidth), model.inflightLatest);
    this.#enter(DRAIN);
  }

  #checkDrainDone(bytesInFlight: number, now: number): void {
    const drained = bytesInFlight <= this.#withQuantum(this.#bdp(this.#model.bandwidth));
    if (drained || this.#model.roundCount > this.#stateStartRound + MAX_DRAIN_ROUNDS) this.#startDown(now);
  }

  #updateProbeCycle(bytesInFlight: number, now: number): void {
    const model = this.#model;
    if (this.#probeIsStopping && model.roundStart && this.#endProbeFeedback()) return;
    if (!model.inflightIsTooHigh && model.inflightLongterm !== UNBOUNDED) {
      model.inflightLongterm = Math.max(model.inflightLongterm, this.#sampler.sample.inFlight);
      if (this.#state === UP) this.#raiseInflightLongterm();
    }
    if ((this.#state === DOWN || this.#state === CRUISE) && this.#isTimeToProbe(now)) {
      this.#startRefill();
    } else if (this.#state === DOWN) {
      const drained = Math.min(this.#inflightWithHeadroom, this.#withQuantum(this.#bdp(model.maxBandwidth)));
      if (bytesInFlight <= drained) this.#enter(CRUISE);
    } else if (this.#state === REFILL) {
      if (model.roundStart) this.#startUp();
    } else if (this.#state === UP && this.#isTimeToGoDown(bytesInFlight)) {
      this.#previousProbeTooHigh = false;
      this.#startDown(now);
    }
  }

  /** Returns true if the probe goes on, because it had only paused at the last bound and that caused no loss. */
  #endProbeFeedback(): boolean {
    this.#probeIsStopping = false;
    this.#isProbeSample = false;
    if (!this.#inProbeCycle) return false;
    if (!this.#sampler.sample.applicationLimited) {
      this.#model.advanceMaxBandwidthFilter();
      this.#cycleEnded = true;
    }
    if (!this.#previousProbePrecautionary || this.#previousProbeTooHigh) return false;
    this.#startRefill();
    return true;
  }

  #isTimeToProbe(now: number): boolean {
    const renoRounds = Math.min(this.#targetInflight / this.#maxDatagramSize, MAX_RENO_ROUNDS);
    return now > this.#nextProbeAt || this.#roundsSinceProbe >= renoRounds;
  }

  #isTimeToGoDown(bytesInFlight: number): boolean {
    const model = this.#model;
    if (this.#previousProbeTooHigh && bytesInFlight + this.#sampler.sample.newlyAcked >= model.inflightLongterm) {
      this.#previousProbePrecautionary = true;
      return true;
    }
    // A rate that our own bound holds down is no plateau.
    if (this.#isLimitedByLongterm) model.resetFullBandwidth();
    return model.fullBandwidthNow;
  }

  #startDown(now: number): void {
    const dice = new Uint8Array(2);
    this.#random(dice);
    this.#roundsSinceProbe = dice[0] & 1;
    this.#nextProbeAt = now + MIN_PROBE_WAIT + (PROBE_WAIT_SPREAD * dice[1]) / 256;
    this.#probeIsStopping = true;
    this.#model.resetCongestionSignals();
    this.#model.startRound();
    this.#enter(DOWN);
  }

  #startRefill(): void {
    this.#probeUpRounds = 0;
    this.#probeUpAcked = 0;
    this.#previousProbePrecautionary = false;
    this.#probeIsStopping = false;
    this.#model.resetShorttermModel();
    this.#model.startRound();
    this.#enter(REFILL);
  }

  #startUp(): void {
    this.#isProbeSample = true;
    this.#model.startRound();
    this.#model.resetFullBandwidth();
    this.#enter(UP);
    this.#doubleProbeSlope();
  }

  get #isLimitedByLongterm(): boolean {
    return this.#windowLimitedRound >= this.#model.roundCount - 1 && this.window >= this.#model.inflightLongterm;
  }

  #doubleProbeSlope(): void {
    this.#probeUpAckedPerIncrease = Math.max(this.window / 2 ** this.#probeUpRounds++, this.#maxDatagramSize);
  }

  #raiseInflightLongterm(): void {
    if (!this.#isLimitedByLongterm) return;
    this.#probeUpAcked += this.#sampler.sample.newlyAcked;
    const packets = Math.floor(this.#probeUpAcked / this.#probeUpAckedPerIncrease);
    this.#probeUpAcked -= packets * this.#probeUpAckedPerIncrease;
    this.#model.inflightLongterm += packets * this.#maxDatagramSize;
    if (this.#model.roundStart) this.#doubleProbeSlope();
  }

  #onInflightTooHigh(inFlight: number, applicationLimited: boolean, now: number): void {
    this.#previousProbeTooHigh = true;
    this.#isProbeSample = false;
    if (!applicationLimited) this.#model.inflightLongterm = Math.max(inFlight, this.#targetInflight * BETA);
    if (this.#state !== UP) return;
    this.#interrupted = UP;
    this.#startDown(now);
  }

  /** The draft's "Updating the Model Upon Detecting a Spurious Loss Recovery". */
  #startEpisode(first: PacketInFlight, now: number): void {
    const { window } = this;
    const restoreBounds = this.#model.saveBounds();
    this.#episodeStart = now;
    this.#interrupted = undefined;
    this.#episode = new LossEpisode(first, () => {
      this.#episodeStart = Number.NEGATIVE_INFINITY;
      this.window = Math.max(this.window, window);
      restoreBounds();
      if (this.#interrupted === STARTUP) this.#model.fullBandwidthReached = false;
      if (this.#state === PROBE_RTT) return;
      if (this.#interrupted === STARTUP) this.#enter(STARTUP);
      else if (this.#interrupted === UP && this.#state !== UP) this.#startRefill();
    });
  }

  #checkProbeRtt(bytesInFlight: number, now: number): void {
    const model = this.#model;
    if (this.#state !== PROBE_RTT && model.probeRttExpired && !this.#idleRestart) {
      // Behind a deep queue no probe cycle ends between two of these, and an outdated bandwidth would stay for good.
      if (!this.#cycleEnded) model.advanceMaxBandwidthFilter();
      this.#cycleEnded = false;
      this.#priorWindow = this.window;
      this.#probeRttDoneAt = undefined;
      this.#probeIsStopping = true;
      model.startRound();
      this.#enter(PROBE_RTT);
    }
    this.#idleRestart = false;
    if (this.#state !== PROBE_RTT) return;
    // The low rate of this state says nothing about the path.
    this.#sampler.markApplicationLimited(bytesInFlight);
    if (this.#probeRttDoneAt !== undefined) {
      this.#probeRttRoundDone ||= model.roundStart;
      if (this.#probeRttRoundDone) this.#checkProbeRttDone(now);
    } else if (bytesInFlight <= this.#probeRttWindow) {
      this.#probeRttDoneAt = now + PROBE_RTT_DURATION;
      this.#probeRttRoundDone = false;
      model.startRound();
    }
  }

  #checkProbeRttDone(now: number): void {
    if (this.#probeRttDoneAt === undefined || now <= this.#probeRttDoneAt) return;
    const model = this.#model;
    model.scheduleProbeRtt(now);
    model.resetShorttermModel();
    this.window = Math.max(this.window, this.#priorWindow);
    if (model.fullBandwidthReached) this.#startDown(now);
    this.#enter(model.fullBandwidthReached ? CRUISE : STARTUP);
  }

  #restartFromIdle(now: number): void {
    this.#idleRestart = true;
    this.#model.restartAckAggregation(now);
    if (this.#inProbeCycle) this.#setPacingRate(1);
    else if (this.#state === PROBE_RTT) this.#checkProbeRttDone(now);
  }

  #setPacingRate(gain: number): void {
    const rate = gain * this.#model.bandwidth * PACING_MARGIN;
    this.#pacingRate = this.#model.fullBandwidthReached ? rate : Math.max(rate, this.pacingRate);
  }

  #setWindow(): void {
    const model = this.#model;
    const state = this.#state;
    const target = this.#withQuantum(state.windowGain * this.#bdp(model.bandwidth) + model.extraAcked);
    const grown = this.window + this.#sampler.sample.newlyAcked;
    let window = this.window;
    if (model.fullBandwidthReached) window = Math.min(grown, target);
    else if (window < target || this.#sampler.delivered < initialWindow(this.#maxDatagramSize)) window = grown;

    if (state === PROBE_RTT) window = Math.min(window, this.#probeRttWindow);
    if (state === PROBE_RTT || state === CRUISE) window = Math.min(window, this.#inflightWithHeadroom);
    else if (this.#inProbeCycle) window = Math.min(window, model.inflightLongterm);
    this.window = Math.max(Math.min(window, model.inflightShortterm), this.#minWindow);
  }

  #bdp(bandwidth: number): number {
    const { minRtt } = this.#model;
    return minRtt === UNBOUNDED ? initialWindow(this.#maxDatagramSize) : bandwidth * minRtt;
  }

  /** QuantizationBudget: room for what the pacer releases in one tick of the timer. */
  #withQuantum(inflight: number): number {
    const budget = Math.max(inflight, this.pacingRate * GRANULARITY, this.#minWindow);
    return this.#state === UP ? budget + 2 * this.#maxDatagramSize : budget;
  }

  get #minWindow(): number {
    return MIN_PIPE_PACKETS * this.#maxDatagramSize;
  }

  get #targetInflight(): number {
    return Math.min(this.#bdp(this.#model.bandwidth), this.window);
  }

  get #probeRttWindow(): number {
    return Math.max(PROBE_RTT.windowGain * this.#bdp(this.#model.bandwidth), this.#minWindow);
  }

  /** Leaves some of the bottleneck's queue to other flows. */
  get #inflightWithHeadroom(): number {
    const bound = this.#model.inflightLongterm;
    return Math.max(Math.min(bound - this.#maxDatagramSize, (1 - HEADROOM) * bound), this.#minWindow);
  }
}
