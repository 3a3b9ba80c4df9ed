import { Endpoint } from './endpoint/endpoint.js';
import type { EndpointOptions, QuicEndpoint } from './endpoint-api.js';

export { Allowance, type Rate } from './allowance.js';
export type * from './api.js';
export { createCounters } from './endpoint/counters.js';
export type * from './endpoint-api.js';
export { CRYPTO_ERROR_BASE, TransportErrorCode, transportErrorName } from './errors.js';
export { resolveTransportOptions, type TransportOptions } from './options.js';
export { isLoopback } from './wire/address.js';
export { type AckFrame, type FrameSink, FrameType, readFrames } from './wire/frames.js';
export { decodeTransportParameters } from './wire/transport-parameters.js';

export function createEndpoint(options: EndpointOptions): QuicEndpoint {
  return new Endpoint(options);
}
