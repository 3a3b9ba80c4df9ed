import { equalBytes, Reader, Writer } from '../../bytes/index.js';
import { type CryptoProvider, type RandomSource, randomBytes } from '../../crypto/index.js';
import { randomBelow } from '../random.js';
import { RESET_TOKEN_LENGTH } from './frames.js';
import {
  FIXED_BIT,
  LONG_HEADER_BIT,
  type PacketHeader,
  PacketType,
  RETRY_TAG_LENGTH,
  writeLongHeader,
} from './header.js';
import { reservedVersion, type Version } from './version.js';

/** RFC 9000 §10.3. */
export const MIN_STATELESS_RESET_SIZE = 21;
/** Looks like a packet even to a peer with the longest connection ids. */
const PLAUSIBLE_RESET_SIZE = 43;

/** Answers the packet of `header` (RFC 9000 §17.2.1). */
export function versionNegotiationPacket(
  header: PacketHeader,
  versions: readonly Version[],
  random: RandomSource,
): Uint8Array {
  const writer = new Writer().uint8(LONG_HEADER_BIT | FIXED_BIT | randomBelow(random, FIXED_BIT)).uint32(0);
  writer.uint8(header.sourceId.length).bytes(header.sourceId);
  writer.uint8(header.destinationIdLength).bytes(header.destinationId);
  for (const version of versions) writer.uint32(version.number);
  return writer.uint32(reservedVersion(random)).finish();
}

/** The versions that a Version Negotiation packet lists, or undefined if it is malformed. */
export function offeredVersions(header: PacketHeader): number[] | undefined {
  const reader = new Reader(header.datagram, header.numberStart);
  if (reader.remaining === 0 || reader.remaining % 4 !== 0) return undefined;
  return Array.from({ length: reader.remaining / 4 }, () => reader.uint32());
}

/** RFC 9001 §5.8. */
function retryTag(crypto: CryptoProvider, version: Version, originalId: Uint8Array, retry: Uint8Array): Uint8Array {
  const pseudoPacket = new Writer(1 + originalId.length + retry.length + RETRY_TAG_LENGTH);
  const { buffer, offset } = pseudoPacket.uint8(originalId.length).bytes(originalId).bytes(retry);
  crypto.createAead('aes-128-gcm', version.retryKey).seal(version.retryNonce, buffer, 0, offset, offset);
  return buffer.subarray(offset);
}

/** Answers the Initial of `header` (RFC 9000 §17.2.5). */
export function retryPacket(
  crypto: CryptoProvider,
  header: PacketHeader,
  sourceId: Uint8Array,
  token: Uint8Array,
): Uint8Array {
  const writer = new Writer(64 + token.length);
  writeLongHeader(writer, PacketType.retry, header.version, header.sourceId, sourceId);
  writer.bytes(token);
  return writer.bytes(retryTag(crypto, header.version, header.destinationId, writer.finish())).finish();
}

export function hasValidRetryTag(crypto: CryptoProvider, header: PacketHeader, originalId: Uint8Array): boolean {
  const { datagram, start, end } = header;
  const expected = retryTag(crypto, header.version, originalId, datagram.subarray(start, end - RETRY_TAG_LENGTH));
  return equalBytes(expected, datagram.subarray(end - RETRY_TAG_LENGTH, end));
}

/** Smaller than the packet that it answers, so that two endpoints cannot keep each other going (RFC 9000 §10.3.3). */
export function statelessResetPacket(token: Uint8Array, triggerSize: number, random: RandomSource): Uint8Array {
  const packet = randomBytes(random, Math.min(triggerSize - 1, PLAUSIBLE_RESET_SIZE + randomBelow(random, 16)));
  packet[0] = FIXED_BIT | (packet[0] & ~LONG_HEADER_BIT);
  packet.set(token, packet.length - RESET_TOKEN_LENGTH);
  return packet;
}
