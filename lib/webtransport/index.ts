// WebTransport in three parts: the protocol over HTTP/3 in wire/, the W3C's objects in w3c/, and Node's additions in node/.

export {
  WebTransportBidirectionalStream,
  WebTransportDatagramDuplexStream,
  WebTransportDatagramsWritable,
  WebTransportError,
  WebTransportReceiveStream,
  WebTransportSendGroup,
  WebTransportSendStream,
  WebTransportWriter,
} from './node/interfaces.js';
export { WebTransportSession } from './node/session.js';
export { SessionAttempt, type SessionTarget } from './wire/client.js';
export { WT_REQUIREMENTS_NOT_MET } from './wire/codes.js';
export { WireConnection } from './wire/connection.js';
export {
  DEFAULT_SERVER_DRAFTS,
  DRAFTS,
  type Draft,
  isUpgradeToken,
  limitsBeside,
  type Terms,
  WireConfig,
  type WireOptions,
} from './wire/drafts.js';
export { connectionFailure, type SessionFailure } from './wire/failures.js';
export { AVAILABLE_PROTOCOLS_FIELD, PROTOCOL_FIELD, parseAvailableProtocols } from './wire/protocols.js';
export { receiveRequest, type SessionRequest } from './wire/server.js';
export type { WireSession } from './wire/session.js';
