// WebTransport over HTTP/3. The objects that applications hold are in w3c/.
export { SessionAttempt, type SessionTarget } from './client.js';
export { WT_REQUIREMENTS_NOT_MET } from './codes.js';
export { WireConnection } from './connection.js';
export {
  DEFAULT_SERVER_DRAFTS,
  DRAFTS,
  type Draft,
  isUpgradeToken,
  limitsBeside,
  type Terms,
  WireConfig,
  type WireOptions,
} from './drafts.js';
export { connectionFailure, type SessionFailure } from './failures.js';
export {
  WebTransportBidirectionalStream,
  WebTransportDatagramDuplexStream,
  WebTransportDatagramsWritable,
  WebTransportError,
  WebTransportReceiveStream,
  WebTransportSendGroup,
  WebTransportSendStream,
  WebTransportWriter,
} from './interfaces.js';
export { WebTransportSession } from './node-session.js';
export { AVAILABLE_PROTOCOLS_FIELD, PROTOCOL_FIELD, parseAvailableProtocols } from './protocols.js';
export { receiveRequest, type SessionRequest } from './server.js';
export type { WireSession } from './session.js';
