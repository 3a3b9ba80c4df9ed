import { TransportError } from '../errors.js';
import { FrameType } from '../wire/frames.js';
import { Fate, type FrameOwner, type PacketBuilder } from '../wire/packet-builder.js';
import { SendLimit } from './flow-control.js';

/** How many streams of one kind, bidirectional or not, each end has opened and may open (RFC 9000 §4.6). */
export class StreamLimits implements FrameOwner {
  readonly credit = new SendLimit();
  openedLocally = 0;
  openedByPeer = 0;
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
    if (this.grant !== 'settled') return this.grant === 'lost';
    const gain = this.peerStreamsClosed + this.maxOpen - this.granted;
    return gain > 0 && (gain >= this.maxOpen / 4 || gain >= this.granted - this.openedByPeer);
  }

  checkPeerMayOpen(index: number): void {
    if (index >= this.granted) throw new TransportError('STREAM_LIMIT_ERROR', 'a stream exceeds the limit');
  }

  onPeerStreamClosed(): void {
    this.peerStreamsClosed++;
  }

  writeFrames(builder: PacketBuilder): void {
    const { credit, bidirectional } = this;
    const limit = this.peerStreamsClosed + this.maxOpen;
    const maxStreams = bidirectional ? FrameType.MAX_STREAMS_BIDI : FrameType.MAX_STREAMS_UNI;
    if (this.wantsToGrant && builder.integerFrame(this, maxStreams, limit)) {
      this.granted = limit;
      this.grant = 'in-flight';
    }
    const blocked = bidirectional ? FrameType.STREAMS_BLOCKED_BIDI : FrameType.STREAMS_BLOCKED_UNI;
    if (credit.wantsToReport && builder.integerFrame(this, blocked, credit.limit)) credit.onReported();
  }

  onFrameFate(fate: Fate, type: number, limit: number): void {
    if (type >= FrameType.STREAMS_BLOCKED_BIDI) this.credit.onReportFate(fate, limit);
    else if (limit === this.granted && this.grant !== 'settled') this.grant = fate === Fate.acked ? 'settled' : 'lost';
  }
}
