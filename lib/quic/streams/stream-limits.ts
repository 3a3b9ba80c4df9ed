import { TransportError } from '../errors.js';
import { STREAM_GRANT_DELAY } from '../limits.js';
import { FrameType } from '../wire/frames.js';
import { Fate, type FrameOwner, type PacketBuilder } from '../wire/packet-builder.js';
import { SendLimit } from './flow-control.js';

/** How many streams of one kind, bidirectional or not, each end has opened and may open (RFC 9000 §4.6). */
export class StreamLimits implements FrameOwner {
  readonly credit = new SendLimit();
  openedLocally = 0;
  openedByPeer = 0;
  /** When a small grant stops waiting for a packet that leaves anyway. */
  deadline = Infinity;
  private isOverdue = false;
  private peerStreamsClosed = 0;
  private granted: number;
  /** One grant is in flight at a time, so opening and resetting streams yields at most one limit's worth a round trip. */
  private grant: 'settled' | 'in-flight' | 'lost' = 'settled';

  constructor(
    readonly bidirectional: boolean,
    private readonly maxOpen: number,
  ) {
    this.granted = maxOpen;
  }

  get wantsToSend(): boolean {
    return this.wantsToGrant || this.credit.wantsToReport;
  }

  private get wantsToGrant(): boolean {
    if (!this.mayGrant) return false;
    const { gain } = this;
    return (
      this.grant === 'lost' || this.isOverdue || gain >= this.maxOpen / 4 || gain >= this.granted - this.openedByPeer
    );
  }

  private get mayGrant(): boolean {
    return this.grant === 'lost' || (this.grant === 'settled' && this.gain > 0);
  }

  private get gain(): number {
    return this.peerStreamsClosed + this.maxOpen - this.granted;
  }

  checkPeerMayOpen(index: number): void {
    if (index >= this.granted) throw new TransportError('STREAM_LIMIT_ERROR', 'a stream exceeds the limit');
  }

  onPeerStreamClosed(now: number): void {
    if (this.gain === 0) this.deadline = now + STREAM_GRANT_DELAY;
    this.peerStreamsClosed++;
  }

  onTimeout(now: number): void {
    if (now < this.deadline) return;
    this.deadline = Infinity;
    this.isOverdue = true;
  }

  writeFrames(builder: PacketBuilder): void {
    const { credit, bidirectional } = this;
    const limit = this.peerStreamsClosed + this.maxOpen;
    const maxStreams = bidirectional ? FrameType.MAX_STREAMS_BIDI : FrameType.MAX_STREAMS_UNI;
    if (this.mayGrant && builder.integerFrame(this, maxStreams, limit)) {
      this.granted = limit;
      this.grant = 'in-flight';
      this.deadline = Infinity;
      this.isOverdue = false;
    }
    const blocked = bidirectional ? FrameType.STREAMS_BLOCKED_BIDI : FrameType.STREAMS_BLOCKED_UNI;
    if (credit.wantsToReport && builder.integerFrame(this, blocked, credit.limit)) credit.onReported();
  }

  onFrameFate(fate: Fate, type: number, limit: number): void {
    if (type >= FrameType.STREAMS_BLOCKED_BIDI) this.credit.onReportFate(fate, limit);
    else if (limit === this.granted && this.grant !== 'settled') this.grant = fate === Fate.acked ? 'settled' : 'lost';
  }
}
