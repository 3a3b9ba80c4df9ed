import { Queue, varintSize } from '../../bytes/index.js';
import { AEAD_TAG_LENGTH } from '../../crypto/index.js';
import type { ConnectionHandler, DatagramFate, DatagramSource } from '../api.js';
import { MAX_QUEUED_DATAGRAMS } from '../limits.js';
import { FrameType } from '../wire/frames.js';
import { Fate, type FrameOwner, type PacketBuilder } from '../wire/packet-builder.js';
import type { TransportParameters } from '../wire/transport-parameters.js';
import type { EventQueue, EventSource } from './event-queue.js';
import type { Path } from './path.js';

/** The type and a two-byte length. */
const FRAME_OVERHEAD = 3;
/** A short header with the longest packet number, but without the connection id, and the tag. */
const PACKET_OVERHEAD = 1 + 4 + AEAD_TAG_LENGTH;

export interface DatagramHost {
  readonly peerParameters: Readonly<TransportParameters>;
  readonly activePath: Path;
  readonly handler: ConnectionHandler | undefined;
  readonly events: EventQueue;
  now(): number;
  wake(): void;
}

class OutgoingDatagram implements FrameOwner {
  constructor(
    private readonly datagrams: Datagrams,
    readonly bytes: Uint8Array,
    readonly source: DatagramSource | undefined,
    readonly expiresAt: number,
  ) {}

  onFrameFate(fate: Fate): void {
    if (fate === Fate.lost) this.datagrams.report(this.source, 'lost');
    else if (fate === Fate.acked) this.datagrams.bytesAcknowledged += this.bytes.length;
  }
}

/** Unreliable datagrams in both directions (RFC 9221). */
export class Datagrams implements EventSource {
  hasQueuedEvents = false;
  bytesSent = 0;
  /** Only the datagrams that have a source are followed this far. */
  bytesAcknowledged = 0;
  private readonly outgoing = new Queue<OutgoingDatagram>();
  private readonly incoming = new Queue<Uint8Array>();
  private readonly fates = new Queue<{ readonly source: DatagramSource; readonly fate: DatagramFate }>();

  constructor(private readonly host: DatagramHost) {}

  get wantsToSend(): boolean {
    return this.outgoing.length > 0;
  }

  get maxSize(): number {
    const { activePath, peerParameters } = this.host;
    const room = activePath.capacity.mtu.size - PACKET_OVERHEAD - (activePath.peerId?.bytes.length ?? 0);
    return Math.max(0, Math.min(room, peerParameters.maxDatagramFrameSize) - FRAME_OVERHEAD);
  }

  send(bytes: Uint8Array, prefix: Uint8Array, source: DatagramSource | undefined): boolean {
    const { maxSize, host } = this;
    const size = prefix.length + bytes.length;
    if (maxSize === 0 || size > maxSize || this.outgoing.length >= MAX_QUEUED_DATAGRAMS) return false;
    const copy = Buffer.allocUnsafe(size);
    copy.set(prefix);
    copy.set(bytes, prefix.length);
    const maxAge = source?.maxAge ?? Infinity;
    this.outgoing.push(new OutgoingDatagram(this, copy, source, maxAge === Infinity ? maxAge : host.now() + maxAge));
    host.wake();
    return true;
  }

  onReceived(bytes: Uint8Array): void {
    // The packet's memory is used again.
    this.incoming.push(Buffer.from(bytes));
    this.host.events.add(this);
  }

  writeFrames(builder: PacketBuilder, now: number): void {
    for (let datagram = this.outgoing.at(0); datagram !== undefined; datagram = this.outgoing.at(0)) {
      const { bytes, source } = datagram;
      if (now > datagram.expiresAt) this.report(source, 'expired');
      // The path has shrunk since the datagram was queued.
      else if (bytes.length > this.maxSize) this.report(source, 'dropped');
      else if (1 + varintSize(bytes.length) + bytes.length > builder.room) return;
      else {
        builder.frame(FrameType.DATAGRAM_WITH_LENGTH).varint(bytes.length).bytes(bytes);
        if (source !== undefined) builder.note(datagram, FrameType.DATAGRAM_WITH_LENGTH);
        this.bytesSent += bytes.length;
        this.report(source, 'sent');
      }
      this.outgoing.shift();
    }
  }

  dropAll(): void {
    while (this.outgoing.length > 0) this.report(this.outgoing.shift()?.source, 'dropped');
  }

  report(source: DatagramSource | undefined, fate: DatagramFate): void {
    if (source === undefined) return;
    this.fates.push({ source, fate });
    this.host.events.add(this);
  }

  deliverEvent(): boolean {
    const bytes = this.incoming.shift();
    if (bytes !== undefined) {
      this.host.handler?.onDatagram?.(bytes);
      return true;
    }
    const report = this.fates.shift();
    report?.source.onDatagramFate(report.fate);
    return report !== undefined;
  }
}
