import { FrameType } from '../wire/frames.js';
import { Fate, type FrameOwner, type PacketBuilder } from '../wire/packet-builder.js';
import type { TransportParameters } from '../wire/transport-parameters.js';

/** RFC 9000 §13.2.2, and the most that we ask for: a longer run would come back as a burst of that size. */
const DEFAULT_PACKETS_PER_ACK = 2;
const MAX_PACKETS_PER_ACK = 10;
/** The congestion controller still hears from the peer this often in a round trip. */
const ACKS_PER_WINDOW = 8;
/** The type, the sequence number, two bytes and the delay, at most. */
const MAX_FRAME_SIZE = 16;

/**
 * Asks a peer that offers it for fewer ACKs while the window is large, since each costs us as much as a full packet
 * (draft-ietf-quic-ack-frequency). The peer's max_ack_delay stays as it is, and so does its answer to reordering.
 */
export class AckFrequency implements FrameOwner {
  /** Zero after a frame was lost: the peer may or may not have it. */
  private requested = DEFAULT_PACKETS_PER_ACK;
  private sequence = 0;
  private isInFlight = false;

  /** Adds the frame to a packet that leaves anyway. `window` is in packets. */
  writeFrames(builder: PacketBuilder, peer: Readonly<TransportParameters>, window: number): void {
    const minDelay = peer.minAckDelay ?? peer.earlyMinAckDelay;
    if (minDelay === undefined || this.isInFlight) return;
    const wanted = Math.max(
      DEFAULT_PACKETS_PER_ACK,
      Math.min(MAX_PACKETS_PER_ACK, Math.floor(window / ACKS_PER_WINDOW)),
    );
    const delay = 1000 * peer.maxAckDelay;
    if (wanted === this.requested || minDelay > delay || builder.room < MAX_FRAME_SIZE) return;
    builder.ackEliciting = true;
    builder.varint(FrameType.ACK_FREQUENCY).varint(this.sequence++);
    // The early form, which Firefox has, counts the packet that gets the ACK too, and ends with a flag.
    if (peer.minAckDelay === undefined) builder.varint(wanted).varint(delay).uint8(0);
    else
      builder
        .varint(wanted - 1)
        .varint(delay)
        .varint(1);
    builder.note(this, FrameType.ACK_FREQUENCY, this.sequence);
    this.requested = wanted;
    this.isInFlight = true;
  }

  onFrameFate(fate: Fate, _type: number, sequence: number): void {
    if (sequence !== this.sequence) return;
    this.isInFlight = false;
    if (fate !== Fate.acked) this.requested = 0;
  }
}
