import {
  ReceiveCredit,
  SendCredit,
  WT_DATA_BLOCKED,
  WT_MAX_DATA,
  WT_MAX_STREAMS_BIDI,
  WT_MAX_STREAMS_UNI,
  WT_STREAMS_BLOCKED_BIDI,
  WT_STREAMS_BLOCKED_UNI,
} from '../w3c/index.js';
import type { Draft, FlowLimits } from './drafts.js';

/** §5.6.2. */
export const MAX_STREAM_COUNT: number = 2 ** 60;

export interface FlowOwner {
  sendLimit(capsuleType: number, value: number): void;
  onFlowViolation(problem: string): void;
}

/** One of a session's three limits, in both directions. */
export class FlowLimit {
  readonly send: SendCredit;
  /**
   * The streams for which a read waits. Session credit cannot be aimed at one stream, so while there are any, all that
   * arrives is credited at once. Unread streams then stop at QUIC's own windows, and hold up no other.
   */
  readonly awaited = new Set<object>();
  private readonly receive: ReceiveCredit;
  private received = 0;
  private released = 0;
  private credited = 0;
  private lastCapsule = -1;
  private reportedBlockedAt = -1;

  constructor(
    private readonly owner: FlowOwner,
    private readonly maxType: number,
    private readonly blockedType: number,
    window: number,
    peerLimit: number,
  ) {
    this.send = new SendCredit(peerLimit);
    this.receive = new ReceiveCredit(window, maxType === WT_MAX_DATA ? undefined : 1);
  }

  /** Takes as much of `wanted` as the peer allows, and tells it once if that is nothing. */
  take(wanted: number): number {
    const granted = Math.min(wanted, this.send.available);
    this.send.used += granted;
    if (granted === 0 && this.reportedBlockedAt < this.send.limit) {
      this.reportedBlockedAt = this.send.limit;
      this.owner.sendLimit(this.blockedType, this.send.limit);
    }
    return granted;
  }

  /** Returns credit that was taken and never used on the wire. */
  refund(amount: number): void {
    this.send.used -= amount;
  }

  onReceived(amount: number): void {
    this.received += amount;
    // Credit that was too little to announce may be needed now.
    if (this.receive.receive(amount)) this.release(0);
    else this.owner.onFlowViolation('went past a flow control limit');
  }

  release(amount: number): void {
    this.released += amount;
    const gain = Math.max(0, (this.awaited.size > 0 ? this.received : this.released) - this.credited);
    this.credited += gain;
    if (this.receive.release(gain)) this.owner.sendLimit(this.maxType, this.receive.limit);
  }

  /** Draft 14 forbids lowering the last capsule's limit, 16 repeating it too, and 17 counts the initial limit as one. */
  raise(value: number, draft: Draft): boolean {
    const last = draft >= 17 ? this.send.limit : this.lastCapsule;
    // Above 2^53, values that differ on the wire can be equal here.
    if (value < last || (value === last && draft >= 16 && Number.isSafeInteger(value))) return false;
    this.lastCapsule = value;
    this.send.limit = Math.max(this.send.limit, value);
    return true;
  }
}

/** A stream that has more to write than the session has credit for. */
export interface StarvedStream {
  readonly order: number;
  resumeWriting(): void;
}

/** Session flow control (§5). QUIC's own limits apply besides. */
export class SessionFlowControl {
  readonly data: FlowLimit;
  readonly starved = new Set<StarvedStream>();
  private readonly unidirectional: FlowLimit;
  private readonly bidirectional: FlowLimit;

  constructor(
    private readonly owner: FlowOwner,
    local: FlowLimits,
    peer: FlowLimits,
    private readonly draft: Draft,
  ) {
    const limit = (maxType: number, blockedType: number, name: keyof FlowLimits): FlowLimit =>
      new FlowLimit(owner, maxType, blockedType, local[name], peer[name]);
    this.data = limit(WT_MAX_DATA, WT_DATA_BLOCKED, 'data');
    this.unidirectional = limit(WT_MAX_STREAMS_UNI, WT_STREAMS_BLOCKED_UNI, 'unidirectional');
    this.bidirectional = limit(WT_MAX_STREAMS_BIDI, WT_STREAMS_BLOCKED_BIDI, 'bidirectional');
  }

  streams(bidirectional: boolean): FlowLimit {
    return bidirectional ? this.bidirectional : this.unidirectional;
  }

  /** One of the WT_MAX_… and WT_…_BLOCKED capsules for data or streams. */
  onCapsule(type: number, value: number): void {
    const isData = type === WT_MAX_DATA || type === WT_DATA_BLOCKED;
    if (!isData && value > MAX_STREAM_COUNT) {
      this.owner.onFlowViolation('named more than 2^60 streams');
    } else if (type === WT_MAX_DATA || type === WT_MAX_STREAMS_BIDI || type === WT_MAX_STREAMS_UNI) {
      const limit = isData ? this.data : this.streams(type === WT_MAX_STREAMS_BIDI);
      if (!limit.raise(value, this.draft)) this.owner.onFlowViolation('sent a limit that does not rise');
      else if (isData) this.feedStarved();
    }
  }

  feedStarved(): void {
    for (const stream of [...this.starved].sort((a, b) => b.order - a.order)) {
      if (this.data.send.available === 0) return;
      if (this.starved.delete(stream)) stream.resumeWriting();
    }
  }
}
