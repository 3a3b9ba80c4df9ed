import { EMPTY_BYTES, Reader, Writer } from '../../bytes/index.js';
import { MAX_TOKEN_LENGTH } from '../limits.js';
import type { Version } from '../wire/version.js';

// A server's NEW_TOKEN as a client stores it: the format (1 byte), the QUIC version (4 bytes), then the token.
const FORMAT = 1;
const HEADER_LENGTH = 5;

export function saveToken(token: Uint8Array, version: Version): Uint8Array {
  return new Writer(HEADER_LENGTH + token.length).uint8(FORMAT).uint32(version.number).bytes(token).finish();
}

/** The token to send, or nothing if it is not one or is from another QUIC version (RFC 9369 §5). */
export function restoreToken(saved: Uint8Array | undefined, version: Version): Uint8Array {
  if (saved === undefined || saved.length <= HEADER_LENGTH) return EMPTY_BYTES;
  const reader = new Reader(saved);
  const usable = reader.uint8() === FORMAT && reader.uint32() === version.number;
  return usable && reader.remaining <= MAX_TOKEN_LENGTH ? reader.rest() : EMPTY_BYTES;
}
