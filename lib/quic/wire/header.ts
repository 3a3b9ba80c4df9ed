import { DecodeError, EMPTY_BYTES, Reader, type Writer } from '../../bytes/index.js';
import type { PacketTypeName } from '../endpoint-api.js';
import { findVersion, VERSIONS, type Version } from './version.js';

export const PacketType = {
  initial: 0,
  zeroRtt: 1,
  handshake: 2,
  retry: 3,
  oneRtt: 4,
  versionNegotiation: 5,
  unknownVersion: 6,
} as const;
export type PacketType = (typeof PacketType)[keyof typeof PacketType];

export const PACKET_TYPE_NAMES: readonly PacketTypeName[] = ['initial', '0RTT', 'handshake', 'retry', '1RTT'];

export const LONG_HEADER_BIT = 0x80;
export const FIXED_BIT = 0x40;
export const KEY_PHASE_BIT = 0x04;
export const MAX_CONNECTION_ID_LENGTH = 20;
export const RETRY_TAG_LENGTH = 16;

/** The unprotected part of one packet's header (RFC 9000 §17). One instance is parsed into again and again. */
export class PacketHeader {
  datagram: Uint8Array = EMPTY_BYTES;
  type: PacketType = PacketType.oneRtt;
  start = 0;
  end = 0;
  destinationIdStart = 0;
  destinationIdLength = 0;
  /** Where the packet number starts; in a Version Negotiation packet, the list of versions. */
  numberStart = 0;
  /** Known once header protection is removed. */
  payloadStart = 0;
  // Of long headers only:
  version: Version = VERSIONS[1];
  sourceId: Uint8Array = EMPTY_BYTES;
  token: Uint8Array = EMPTY_BYTES;

  get destinationId(): Uint8Array {
    return this.datagram.subarray(this.destinationIdStart, this.destinationIdStart + this.destinationIdLength);
  }

  get size(): number {
    return this.end - this.start;
  }

  /** Returns false if no valid packet starts at `start`. `shortIdLength` is the length of our connection ids. */
  parse(datagram: Uint8Array, start: number, shortIdLength: number): boolean {
    this.datagram = datagram;
    this.start = start;
    this.end = datagram.length;
    if (start >= datagram.length) return false;
    if (datagram[start] & LONG_HEADER_BIT) {
      try {
        return this.parseLong(new Reader(datagram, start));
      } catch (error) {
        if (error instanceof DecodeError) return false;
        throw error;
      }
    }
    this.type = PacketType.oneRtt;
    this.destinationIdStart = start + 1;
    this.destinationIdLength = shortIdLength;
    this.numberStart = start + 1 + shortIdLength;
    return (datagram[start] & FIXED_BIT) !== 0 && this.numberStart < this.end;
  }

  private parseLong(reader: Reader): boolean {
    const first = reader.uint8();
    const versionNumber = reader.uint32();
    this.destinationIdLength = reader.uint8();
    this.destinationIdStart = reader.skip(this.destinationIdLength);
    this.sourceId = reader.bytes(reader.uint8());
    this.token = EMPTY_BYTES;
    this.numberStart = reader.offset;

    // Up to here every version agrees (RFC 8999 §5.1).
    const version = findVersion(versionNumber);
    if (version === undefined) {
      this.type = versionNumber === 0 ? PacketType.versionNegotiation : PacketType.unknownVersion;
      return true;
    }
    if ((first & FIXED_BIT) === 0) return false;
    if (Math.max(this.destinationIdLength, this.sourceId.length) > MAX_CONNECTION_ID_LENGTH) return false;
    this.version = version;
    this.type = (((first >> 4) - version.initialTypeBits) & 3) as PacketType;
    if (this.type === PacketType.retry) {
      if (reader.remaining < RETRY_TAG_LENGTH) return false;
      this.token = reader.bytes(reader.remaining - RETRY_TAG_LENGTH);
      return true;
    }
    if (this.type === PacketType.initial) this.token = reader.bytes(reader.varint());
    this.numberStart = reader.skip(reader.varint());
    this.end = reader.offset;
    return true;
  }
}

/** Writes a long header up to and including its source connection id. */
export function writeLongHeader(
  writer: Writer,
  type: PacketType,
  version: Version,
  destinationId: Uint8Array,
  sourceId: Uint8Array,
): void {
  writer.uint8(LONG_HEADER_BIT | FIXED_BIT | (((type + version.initialTypeBits) & 3) << 4)).uint32(version.number);
  writer.uint8(destinationId.length).bytes(destinationId).uint8(sourceId.length).bytes(sourceId);
}

/** The bytes that let the peer recover `number` (RFC 9000 §A.2). `largestAcked` is -1 before the first ACK. */
export function packetNumberLength(number: number, largestAcked: number): number {
  const distance = number - largestAcked;
  if (distance < 2 ** 7) return 1;
  if (distance < 2 ** 15) return 2;
  return distance < 2 ** 23 ? 3 : 4;
}

/** RFC 9000 §A.3. `largest` is -1 before the first packet. */
export function expandPacketNumber(truncated: number, length: number, largest: number): number {
  const expected = largest + 1;
  const window = length === 4 ? 2 ** 32 : 1 << (8 * length);
  const candidate = expected - (expected % window) + truncated;
  if (candidate <= expected - window / 2) return candidate + window;
  return candidate > expected + window / 2 && candidate >= window ? candidate - window : candidate;
}
