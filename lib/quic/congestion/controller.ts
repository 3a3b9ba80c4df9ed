// Times are in milliseconds and sizes in bytes.

/** What a controller knows of a packet in flight. */
export interface PacketInFlight {
  readonly sentAt: number;
  readonly size: number;
  /** The controller's own note on the packet, if it sets one in `onPacketSent`. */
  sample: object | undefined;
}

export interface RttView {
  readonly latest: number;
  readonly smoothed: number;
  /** 0 before the first sample. */
  readonly min: number;
  /** How much of a sample may be the time that its ACK waited for our busy event loop. */
  readonly lag: number;
}

/**
 * One path's congestion control. For an ACK frame the calls are: `onPacketLost` for each loss that it reveals,
 * `onPacketAcked` for each packet in rising order, then `onAckProcessed`. The RTT is updated before them. Losses found
 * by the timer come alone. Every packet gets exactly one of acked, lost and discarded.
 */
export interface CongestionController {
  readonly window: number;
  /** Bytes per millisecond. */
  readonly pacingRate: number;
  /** `bytesInFlight` does not include the packet yet. */
  onPacketSent(packet: PacketInFlight, bytesInFlight: number, now: number): void;
  onPacketAcked(packet: PacketInFlight, now: number): void;
  onPacketLost(packet: PacketInFlight, now: number): void;
  /** A packet that was declared lost has been acknowledged. Comes before the other calls for that ACK frame. */
  onSpuriousLoss(packet: PacketInFlight): void;
  /** The packet left the flight and says nothing about congestion: a lost MTU probe, or its keys were discarded. */
  onPacketDiscarded(packet: PacketInFlight): void;
  onAckProcessed(bytesInFlight: number, now: number): void;
  /** The peer reported a new ECN-CE mark, in an ACK whose newest packet was sent at `sentAt`. */
  onEcnCongestion(sentAt: number, now: number): void;
  /** RFC 9002 §7.6. Follows the `onPacketLost` calls that establish it. */
  onPersistentCongestion(now: number): void;
  /** The sender ran out of data or credit while the window and the pacer had room (RFC 9002 §7.8). */
  onApplicationLimited(bytesInFlight: number): void;
  setMaxDatagramSize(size: number): void;
}

/** RFC 9002 §7.2. */
export function initialWindow(maxDatagramSize: number): number {
  return Math.min(10 * maxDatagramSize, Math.max(14_720, 2 * maxDatagramSize));
}
