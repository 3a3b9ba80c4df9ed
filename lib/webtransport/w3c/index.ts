// The objects of the W3C WebTransport API, on any transport. This folder also runs in browsers.
export type { WebTransportDatagramDuplexStream } from './datagrams.js';
export { isSessionError, WebTransportError } from './errors.js';
export * from './flow.js';
export { MAX_CLOSE_REASON } from './limits.js';
export { WebTransportSession } from './session.js';
export type * from './transport.js';
export type * from './types.js';
export { ignore, toBytes } from './web-streams.js';
