/** RFC 9000 §20.1 and RFC 9368 §10.2. */
export const TransportErrorCode = {
  NO_ERROR: 0x00,
  INTERNAL_ERROR: 0x01,
  CONNECTION_REFUSED: 0x02,
  FLOW_CONTROL_ERROR: 0x03,
  STREAM_LIMIT_ERROR: 0x04,
  STREAM_STATE_ERROR: 0x05,
  FINAL_SIZE_ERROR: 0x06,
  FRAME_ENCODING_ERROR: 0x07,
  TRANSPORT_PARAMETER_ERROR: 0x08,
  CONNECTION_ID_LIMIT_ERROR: 0x09,
  PROTOCOL_VIOLATION: 0x0a,
  INVALID_TOKEN: 0x0b,
  APPLICATION_ERROR: 0x0c,
  CRYPTO_BUFFER_EXCEEDED: 0x0d,
  KEY_UPDATE_ERROR: 0x0e,
  AEAD_LIMIT_REACHED: 0x0f,
  NO_VIABLE_PATH: 0x10,
  VERSION_NEGOTIATION_ERROR: 0x11,
} as const;

/** A TLS alert travels as this plus its description (RFC 9001 §4.8). */
export const CRYPTO_ERROR_BASE = 0x100;

/** Closes the connection with a transport error code. */
export class TransportError extends Error {
  override name = 'TransportError';
  readonly code: number;

  constructor(code: keyof typeof TransportErrorCode, reason: string) {
    super(reason);
    this.code = TransportErrorCode[code];
  }
}

/** The RFC's name for a code, such as `FLOW_CONTROL_ERROR` or `CRYPTO_ERROR(120)`; `UNKNOWN_ERROR` if it has none. */
export function transportErrorName(code: number): string {
  if (code >= CRYPTO_ERROR_BASE && code <= CRYPTO_ERROR_BASE + 0xff) return `CRYPTO_ERROR(${code - CRYPTO_ERROR_BASE})`;
  return Object.entries(TransportErrorCode).find(([, value]) => value === code)?.[0] ?? 'UNKNOWN_ERROR';
}
