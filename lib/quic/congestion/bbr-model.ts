import type { DeliveryRateSampler } from './delivery-rate.js';

const UNBOUNDED = Number.POSITIVE_INFINITY;
/** BBR.Beta: the most that a round with loss takes away. */
export const BETA = 0.7;
/** BBR.LossThresh: the loss in a round that probing tolerates. */
export const LOSS_THRESHOLD = 0.02;
const MIN_RTT_FILTER_LENGTH = 10_000;
const PROBE_RTT_INTERVAL = 5000;
/** In rounds. */
const EXTRA_ACKED_FILTER_LENGTH = 10;
/** The pipe is full once the delivery rate has grown by less than this factor for this many rounds. */
const FULL_BANDWIDTH_GROWTH = 1.25;
const FULL_BANDWIDTH_ROUNDS = 3;
/** BBRStartupFullLossCnt. */
const STARTUP_LOSS_EVENTS = 6;

/** BBR's picture of the path: draft-ietf-ccwg-bbr, "Updating Network Path Model Parameters". */
export class BbrModel {
  roundCount = 0;
  /** Whether the current ACK began a round. */
  roundStart = false;
  minRtt = UNBOUNDED;
  probeRttExpired = false;
  inflightLongterm = UNBOUNDED;
  inflightShortterm = UNBOUNDED;
  /** The most that was delivered in one round trip of this loss round. */
  inflightLatest = 0;
  /** How much more than the bandwidth explains was lately acknowledged at once. */
  extraAcked = 0;
  /** Whether Startup is over, for good. */
  fullBandwidthReached = false;
  /** Whether the delivery rate has stopped growing in this probe. */
  fullBandwidthNow = false;

  readonly #sampler: DeliveryRateSampler;
  #nextRoundDelivered = 0;
  #cycleMaxBandwidth = 0;
  #previousCycleMaxBandwidth = 0;
  #bandwidthShortterm = UNBOUNDED;
  #bandwidthLatest = 0;
  #fullBandwidth = 0;
  #fullBandwidthCount = 0;
  #minRttStamp = 0;
  #probeRttMinDelay = UNBOUNDED;
  #probeRttMinStamp = 0;
  #lossInRound = false;
  /** ACK frames of this loss round that revealed a loss: each stands for at least one separate range. */
  #lossEvents = 0;
  #lostAtLastAck = 0;
  #lossRoundDelivered = 0;
  #lossRoundStart = false;
  #extraAckedIntervalStart = 0;
  #extraAckedDelivered = 0;
  readonly #extraAckedByRound: number[] = new Array(EXTRA_ACKED_FILTER_LENGTH).fill(0);

  constructor(sampler: DeliveryRateSampler) {
    this.#sampler = sampler;
  }

  get maxBandwidth(): number {
    return Math.max(this.#cycleMaxBandwidth, this.#previousCycleMaxBandwidth);
  }

  get bandwidth(): number {
    return Math.min(this.maxBandwidth, this.#bandwidthShortterm);
  }

  /** Whether the current ACK ends a round whose loss says that Startup has filled the queue. */
  get startupLossIsHigh(): boolean {
    return this.#lossRoundStart && this.#lossEvents >= STARTUP_LOSS_EVENTS && this.inflightIsTooHigh;
  }

  get inflightIsTooHigh(): boolean {
    const { lost, inFlight } = this.#sampler.sample;
    return lost > inFlight * LOSS_THRESHOLD;
  }

  /** The first step for each ACK. */
  update(window: number, isProbing: boolean, now: number): void {
    this.#updateRound();
    this.#updateBandwidth();
    this.#updateLossRound(window, isProbing);
    this.#updateAckAggregation(window, now);
    this.#checkFullBandwidth();
    this.#updateMinRtt(now);
  }

  /** The last step for each ACK. */
  advance(): void {
    if (!this.#lossRoundStart) return;
    this.#bandwidthLatest = this.#sampler.sample.deliveryRate;
    this.inflightLatest = this.#sampler.sample.delivered;
    this.#lossEvents = 0;
  }

  noteCongestion(): void {
    if (!this.#lossInRound) this.#lossRoundDelivered = this.#sampler.delivered;
    this.#lossInRound = true;
  }

  /** Returns a function that lifts the bounds back to where they are now, and forgets the losses since. */
  saveBounds(): () => void {
    const { inflightShortterm, inflightLongterm } = this;
    const bandwidthShortterm = this.#bandwidthShortterm;
    return () => {
      this.#lossInRound = false;
      this.#lossEvents = 0;
      this.resetFullBandwidth();
      this.#bandwidthShortterm = Math.max(this.#bandwidthShortterm, bandwidthShortterm);
      this.inflightShortterm = Math.max(this.inflightShortterm, inflightShortterm);
      this.inflightLongterm = Math.max(this.inflightLongterm, inflightLongterm);
    };
  }

  startRound(): void {
    this.#nextRoundDelivered = this.#sampler.delivered;
  }

  /** The maximum covers this bandwidth probe and the one before. */
  advanceMaxBandwidthFilter(): void {
    if (this.#cycleMaxBandwidth === 0) return;
    this.#previousCycleMaxBandwidth = this.#cycleMaxBandwidth;
    this.#cycleMaxBandwidth = 0;
  }

  resetFullBandwidth(): void {
    this.#fullBandwidth = this.#sampler.sample.deliveryRate;
    this.#fullBandwidthCount = 0;
    this.fullBandwidthNow = false;
  }

  resetCongestionSignals(): void {
    this.#lossInRound = false;
    this.#bandwidthLatest = 0;
    this.inflightLatest = 0;
  }

  resetShorttermModel(): void {
    this.#bandwidthShortterm = UNBOUNDED;
    this.inflightShortterm = UNBOUNDED;
  }

  restartAckAggregation(now: number): void {
    this.#extraAckedIntervalStart = now;
    this.#extraAckedDelivered = 0;
  }

  scheduleProbeRtt(now: number): void {
    this.#probeRttMinStamp = now;
  }

  #updateRound(): void {
    this.roundStart = this.#sampler.sample.priorDelivered >= this.#nextRoundDelivered;
    if (!this.roundStart) return;
    this.startRound();
    this.roundCount++;
  }

  #updateBandwidth(): void {
    const { deliveryRate, delivered, applicationLimited } = this.#sampler.sample;
    this.#bandwidthLatest = Math.max(this.#bandwidthLatest, deliveryRate);
    this.inflightLatest = Math.max(this.inflightLatest, delivered);
    if (applicationLimited && deliveryRate < this.maxBandwidth) return;
    this.#cycleMaxBandwidth = Math.max(this.#cycleMaxBandwidth, deliveryRate);
  }

  /** Outside a probe, each round with loss lowers the short-term bounds toward what got through. */
  #updateLossRound(window: number, isProbing: boolean): void {
    const sampler = this.#sampler;
    if (sampler.lost > this.#lostAtLastAck) this.#lossEvents++;
    this.#lostAtLastAck = sampler.lost;
    this.#lossRoundStart = sampler.sample.priorDelivered >= this.#lossRoundDelivered;
    if (!this.#lossRoundStart) return;
    this.#lossRoundDelivered = sampler.delivered;
    if (this.#lossInRound && !isProbing) {
      const inflight = this.inflightShortterm === UNBOUNDED ? window : this.inflightShortterm;
      this.#bandwidthShortterm = Math.max(this.#bandwidthLatest, BETA * this.bandwidth);
      this.inflightShortterm = Math.max(this.inflightLatest, BETA * inflight);
    }
    this.#lossInRound = false;
  }

  #updateAckAggregation(window: number, now: number): void {
    let expected = this.bandwidth * (now - this.#extraAckedIntervalStart);
    if (this.#extraAckedDelivered <= expected) {
      this.restartAckAggregation(now);
      expected = 0;
    }
    this.#extraAckedDelivered += this.#sampler.sample.newlyAcked;
    const extra = Math.min(this.#extraAckedDelivered - expected, window);
    const rounds = this.#extraAckedByRound;
    const slot = this.roundCount % EXTRA_ACKED_FILTER_LENGTH;
    if (this.roundStart) {
      // Startup remembers only one round.
      if (!this.fullBandwidthReached) rounds.fill(0);
      rounds[slot] = 0;
      this.extraAcked = Math.max(...rounds);
    }
    rounds[slot] = Math.max(rounds[slot], extra);
    this.extraAcked = Math.max(this.extraAcked, extra);
  }

  #checkFullBandwidth(): void {
    const { deliveryRate, applicationLimited } = this.#sampler.sample;
    if (this.fullBandwidthNow || !this.roundStart || applicationLimited) return;
    if (deliveryRate >= this.#fullBandwidth * FULL_BANDWIDTH_GROWTH) {
      this.resetFullBandwidth();
    } else if (++this.#fullBandwidthCount >= FULL_BANDWIDTH_ROUNDS) {
      this.fullBandwidthNow = true;
      this.fullBandwidthReached = true;
    }
  }

  #updateMinRtt(now: number): void {
    const { rtt } = this.#sampler.sample;
    this.probeRttExpired = this.minRtt !== UNBOUNDED && now > this.#probeRttMinStamp + PROBE_RTT_INTERVAL;
    if (rtt < this.#probeRttMinDelay || this.probeRttExpired) {
      this.#probeRttMinDelay = rtt;
      this.#probeRttMinStamp = now;
    }
    if (this.#probeRttMinDelay < this.minRtt || now > this.#minRttStamp + MIN_RTT_FILTER_LENGTH) {
      this.minRtt = this.#probeRttMinDelay;
      this.#minRttStamp = this.#probeRttMinStamp;
    }
  }
}
