/** RFC 9204 §6. */
export const QpackErrorCode = {
  QPACK_DECOMPRESSION_FAILED: 0x200,
  QPACK_ENCODER_STREAM_ERROR: 0x201,
  QPACK_DECODER_STREAM_ERROR: 0x202,
} as const;

/** A connection error. */
export class QpackError extends Error {
  override name = 'QpackError';

  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}
