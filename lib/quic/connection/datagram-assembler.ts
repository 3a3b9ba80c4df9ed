import { varintSize } from '../../bytes/index.js';
import { AEAD_TAG_LENGTH } from '../../crypto/index.js';
import type { ConnectionTracer } from '../endpoint-api.js';
import { MIN_CLIENT_PACKET_SIZE, MIN_DATAGRAM_SIZE } from '../limits.js';
import { SAMPLE_OFFSET } from '../protection/header-protection.js';
import type { KeyPhases } from '../protection/key-phases.js';
import type { PacketKeys } from '../protection/packet-keys.js';
import { Ecn } from '../recovery/ecn.js';
import { SentPacket } from '../recovery/sent-packets.js';
import { FrameType } from '../wire/frames.js';
import { FIXED_BIT, PACKET_TYPE_NAMES, PacketType, packetNumberLength, writeLongHeader } from '../wire/header.js';
import type { PacketBuilder } from '../wire/packet-builder.js';
import type { DatagramBatch } from './datagram-batch.js';
import type { Opening } from './opening.js';
import type { Path } from './path.js';
import type { PeerId } from './peer-ids.js';
import type { Space } from './spaces.js';

/** The first byte, the version, two id lengths and a two-byte Length. */
const LONG_HEADER_FIXED_SIZE = 9;
/** A packet with less room than this is not worth starting. Holds a CONNECTION_CLOSE or a path frame. */
const MIN_PAYLOAD_ROOM = 16;

/** What the assembler needs to know of the connection that it builds packets for. */
export interface PacketSource {
  readonly isServer: boolean;
  readonly opening: Pick<Opening, 'token' | 'versions'>;
  readonly localIds: { readonly first: Uint8Array };
  readonly peerIds: { readonly first: PeerId };
  readonly keyPhases: Pick<KeyPhases, 'phase' | 'onPacketSealed'>;
  readonly activePath: Path;
  readonly tracer: ConnectionTracer | undefined;
  onPacketSent(space: Space, path: Path, packet: SentPacket): void;
}

/** A packet whose frames are written, but which stays unsealed while its datagram may still need padding. */
interface Draft {
  readonly space: Space;
  readonly keys: PacketKeys;
  readonly type: PacketType;
  readonly start: number;
  readonly numberStart: number;
  readonly payloadStart: number;
  payloadEnd: number;
  packet: SentPacket | undefined;
  /** The packet before it in the datagram. */
  readonly previous: Draft | undefined;
}

/**
 * Puts packets into one datagram: headers, coalescing, padding and protection (RFC 9000 §12.2, §14.1, §17). For each
 * packet call `beginPacket`, write its frames, and call `endPacket`; then call `finish`.
 */
export class DatagramAssembler {
  readonly builder: PacketBuilder;
  /** The size to pad the datagram to. */
  minSize = 0;
  isMtuProbe = false;
  private last: Draft | undefined = undefined;
  private start = 0;
  private limit = 0;

  constructor(readonly batch: DatagramBatch) {
    this.builder = batch.builder;
  }

  /** The bytes of the datagram that are still free. */
  get room(): number {
    return this.limit - this.builder.offset;
  }

  begin(maxSize: number): void {
    this.start = this.builder.offset;
    this.limit = this.start + maxSize;
    this.minSize = 0;
    this.isMtuProbe = false;
    this.last = undefined;
  }

  /** Returns false if the packet would not fit. */
  beginPacket(source: PacketSource, path: Path, type: PacketType, space: Space, keys: PacketKeys): boolean {
    const { builder } = this;
    const { opening, localIds, peerIds, keyPhases } = source;
    const { nextNumber, largestAcked } = space.sent;
    const numberLength = packetNumberLength(nextNumber, largestAcked);
    const destinationId = (path.peerId ?? peerIds.first).bytes;
    let size = 1 + destinationId.length + numberLength;
    if (type !== PacketType.oneRtt) size += LONG_HEADER_FIXED_SIZE - 1 + localIds.first.length;
    if (type === PacketType.initial) size += varintSize(opening.token.length) + opening.token.length;
    if (size + MIN_PAYLOAD_ROOM + AEAD_TAG_LENGTH > this.room) return false;

    const start = builder.offset;
    if (type === PacketType.oneRtt) builder.uint8(FIXED_BIT | keyPhases.phase).bytes(destinationId);
    else {
      const { original, current } = opening.versions;
      writeLongHeader(builder, type, type === PacketType.zeroRtt ? original : current, destinationId, localIds.first);
      if (type === PacketType.initial) builder.varint(opening.token.length).bytes(opening.token);
      builder.skip(2);
    }
    builder.buffer[start] |= numberLength - 1;
    const numberStart = builder.offset;
    for (let i = numberLength - 1; i >= 0; i--) builder.uint8(nextNumber >>> (8 * i));
    builder.beginPayload(this.limit - AEAD_TAG_LENGTH);
    const payloadStart = builder.offset;
    this.last = {
      space,
      keys,
      type,
      start,
      numberStart,
      payloadStart,
      payloadEnd: 0,
      packet: undefined,
      previous: this.last,
    };
    return true;
  }

  /** Takes the packet back if no frame was written. Returns whether it stays. */
  endPacket(source: PacketSource, path: Path, now: number): boolean {
    const { builder, last: draft } = this;
    if (draft === undefined) return false;
    if (builder.offset === draft.payloadStart) {
      builder.offset = draft.start;
      this.last = draft.previous;
      return false;
    }
    builder.padTo(draft.numberStart + SAMPLE_OFFSET); // RFC 9001 §5.4.2
    if (draft.type === PacketType.oneRtt && !source.isServer) {
      builder.padTo(Math.min(draft.start + MIN_CLIENT_PACKET_SIZE, this.limit) - AEAD_TAG_LENGTH);
    }
    draft.payloadEnd = builder.offset;
    builder.skip(AEAD_TAG_LENGTH);
    const { type, space } = draft;
    draft.packet = new SentPacket(
      type,
      space.sent.takeNumber(),
      now,
      path.capacity,
      builder.ackEliciting,
      builder.notes,
    );
    if (type === PacketType.initial && (builder.ackEliciting || !source.isServer)) this.minSize = MIN_DATAGRAM_SIZE;
    return true;
  }

  /** Pads and seals the datagram, and hands it to the batch. Returns false if it is empty. */
  finish(source: PacketSource, path: Path, now: number): boolean {
    const { builder, last } = this;
    if (last?.packet === undefined) return false;
    this.last = undefined;
    if (builder.offset < this.start + this.minSize) {
      builder.offset = last.payloadEnd;
      builder.padTo(this.start + this.minSize - AEAD_TAG_LENGTH);
      last.payloadEnd = builder.offset;
      builder.skip(AEAD_TAG_LENGTH);
      last.packet.inFlight = true; // RFC 9002 §2
    }
    const markable = last.type === PacketType.oneRtt && last.previous === undefined && path === source.activePath;
    const ecn = markable ? path.capacity.ecn.nextMark() : Ecn.none;
    last.packet.ecnMarked = ecn !== Ecn.none;
    last.packet.isMtuProbe = this.isMtuProbe;
    this.seal(source, path, last, now);
    path.onDatagramSent(builder.offset - this.start);
    this.batch.commit(path, ecn, this.isMtuProbe ? path.capacity.mtu : undefined);
    return true;
  }

  private seal(source: PacketSource, path: Path, draft: Draft, now: number): void {
    if (draft.previous !== undefined) this.seal(source, path, draft.previous, now);
    const { packet, type, keys, start, numberStart, payloadStart, payloadEnd } = draft;
    if (packet === undefined) return;
    const { buffer } = this.builder;
    packet.size = payloadEnd + AEAD_TAG_LENGTH - start;
    if (type === PacketType.oneRtt) {
      const firstFrame = buffer[payloadStart];
      source.keyPhases.onPacketSealed(packet.number, firstFrame === FrameType.ACK || firstFrame === FrameType.ACK_ECN);
    } else {
      const length = 0x4000 | (start + packet.size - numberStart);
      buffer[numberStart - 2] = length >> 8;
      buffer[numberStart - 1] = length;
    }
    if (source.tracer !== undefined) {
      const payload = buffer.subarray(payloadStart, payloadEnd);
      source.tracer.packetSent(now, PACKET_TYPE_NAMES[type], packet.number, packet.size, payload);
    }
    keys.seal(packet.number, buffer, start, payloadStart, payloadEnd);
    this.batch.headers.add(keys.headerCipher, buffer, start, numberStart);
    source.onPacketSent(draft.space, path, packet);
  }
}
