import { QpackErrorCode } from '../qpack/index.js';

/** RFC 9114 §8.1 and RFC 9297 §5.2. */
export const H3ErrorCode = {
  H3_DATAGRAM_ERROR: 0x33,
  H3_NO_ERROR: 0x100,
  H3_GENERAL_PROTOCOL_ERROR: 0x101,
  H3_INTERNAL_ERROR: 0x102,
  H3_STREAM_CREATION_ERROR: 0x103,
  H3_CLOSED_CRITICAL_STREAM: 0x104,
  H3_FRAME_UNEXPECTED: 0x105,
  H3_FRAME_ERROR: 0x106,
  H3_EXCESSIVE_LOAD: 0x107,
  H3_ID_ERROR: 0x108,
  H3_SETTINGS_ERROR: 0x109,
  H3_MISSING_SETTINGS: 0x10a,
  H3_REQUEST_REJECTED: 0x10b,
  H3_REQUEST_CANCELLED: 0x10c,
  H3_REQUEST_INCOMPLETE: 0x10d,
  H3_MESSAGE_ERROR: 0x10e,
  H3_CONNECT_ERROR: 0x10f,
  H3_VERSION_FALLBACK: 0x110,
} as const;

const ERROR_NAMES = new Map<number, string>(
  Object.entries({ ...H3ErrorCode, ...QpackErrorCode }).map(([name, code]) => [code, name]),
);

/** Such as `H3_NO_ERROR`, or the number in hexadecimal. */
export function h3ErrorName(code: number): string {
  return ERROR_NAMES.get(code) ?? `0x${code.toString(16)}`;
}

/** A connection error (RFC 9114 §8). It never leaves this layer. */
export class H3Error extends Error {
  override name = 'H3Error';

  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

/** A stream error of type H3_MESSAGE_ERROR (RFC 9114 §4.1.2). It never leaves this layer. */
export class MalformedMessage extends Error {
  override name = 'MalformedMessage';
}
