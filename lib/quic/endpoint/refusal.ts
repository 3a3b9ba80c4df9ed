import { Writer } from '../../bytes/index.js';
import { AEAD_TAG_LENGTH } from '../../crypto/index.js';
import { HeaderProtector } from '../protection/header-protection.js';
import type { PacketKeys } from '../protection/packet-keys.js';
import { FrameType } from '../wire/frames.js';
import { type PacketHeader, PacketType, writeLongHeader } from '../wire/header.js';

/** The type, a one-byte code, the frame type and an empty reason. */
const CLOSE_FRAME_SIZE = 4;
const protector = new HeaderProtector();

/** An Initial that closes the connection which the Initial of `header` would have opened (RFC 9000 §5.2.2, §8.1.2). */
export function refusalPacket(header: PacketHeader, keys: PacketKeys, code: number): Uint8Array {
  const writer = new Writer(96);
  writeLongHeader(writer, PacketType.initial, header.version, header.sourceId, header.destinationId);
  const numberStart = writer.varint(0).varint(1 + CLOSE_FRAME_SIZE + AEAD_TAG_LENGTH).offset;
  writer.uint8(0).uint8(FrameType.CONNECTION_CLOSE).varint(code).varint(0).varint(0);
  const payloadEnd = writer.skip(AEAD_TAG_LENGTH);
  keys.seal(0, writer.buffer, 0, numberStart + 1, payloadEnd);
  protector.add(keys.headerCipher, writer.buffer, 0, numberStart);
  protector.flush(writer.buffer);
  return writer.finish();
}
