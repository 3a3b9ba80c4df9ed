export { type DecodeResult, QpackDecoder } from './decoder.js';
export { QpackEncoder } from './encoder.js';
export { QpackError, QpackErrorCode } from './errors.js';
