export type {
  WebTransportBidirectionalStream,
  WebTransportCloseInfo,
  WebTransportConnectionStats,
  WebTransportDatagramDuplexStream,
  WebTransportDatagramsWritable,
  WebTransportReceiveStream,
  WebTransportSendGroup,
  WebTransportSendStream,
  WebTransportSession,
  WebTransportWriter,
} from '../../webtransport/w3c/index.js';
export type { WebTransportOptions } from './client-options.js';
export type { WebTransportServerOptions } from './options.js';
export type { WebTransportAcceptOptions, WebTransportRequest } from './request.js';
