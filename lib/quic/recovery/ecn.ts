import { varintSize } from '../../bytes/index.js';
import type { AckFrame } from '../wire/frames.js';

/** The two bits of the IP header (RFC 3168 §5). */
export const Ecn = { none: 0, ect1: 1, ect0: 2, ce: 3 } as const;

export class EcnCounts {
  ect0 = 0;
  ect1 = 0;
  ce = 0;

  /** In an ACK frame. */
  get size(): number {
    return varintSize(this.ect0) + varintSize(this.ect1) + varintSize(this.ce);
  }

  count(mark: number): void {
    if (mark === Ecn.ect0) this.ect0++;
    else if (mark === Ecn.ect1) this.ect1++;
    else this.ce++;
  }
}

/** RFC 9000 §A.4. */
const TESTING_PACKETS = 10;

/** Finds out whether a path carries ECN marks, and the peer reports them (RFC 9000 §13.4.2). Only 1-RTT is marked. */
export class EcnValidator {
  private state: 'testing' | 'capable' | 'failed';
  private tested = 0;

  constructor(enabled: boolean) {
    this.state = enabled ? 'testing' : 'failed';
  }

  /** The mark for the next packet. If no test packet gets through, marking never resumes. */
  nextMark(): number {
    if (this.state === 'failed') return Ecn.none;
    return this.state === 'capable' || this.tested++ < TESTING_PACKETS ? Ecn.ect0 : Ecn.none;
  }

  /** Checks an ACK against the `previous` counts, which it then updates. Returns whether it reports congestion. */
  onAck(ack: AckFrame, previous: EcnCounts, newlyAckedMarked: number, sentMarked: number): boolean {
    if (this.state === 'failed' || (!ack.hasEcn && newlyAckedMarked === 0)) return false;
    const newEct0 = ack.ect0 - previous.ect0;
    const newCe = ack.ce - previous.ce;
    const lostMarks = newEct0 < 0 || newCe < 0 || newEct0 + newCe < newlyAckedMarked;
    const inventedMarks = ack.ect1 > 0 || ack.ect0 + ack.ce > sentMarked;
    if (lostMarks || inventedMarks) {
      this.state = 'failed';
      return false;
    }
    if (newEct0 > 0) this.state = 'capable';
    previous.ect0 = ack.ect0;
    previous.ce = ack.ce;
    return newCe > 0;
  }
}
