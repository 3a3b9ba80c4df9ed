export type { WebTransportSession } from '../../webtransport/index.js';
export type {
  WebTransportBidirectionalStream,
  WebTransportCloseInfo,
  WebTransportCongestionControl,
  WebTransportConnectionStats,
  WebTransportDatagramDuplexStream,
  WebTransportDatagramStats,
  WebTransportDatagramsWritable,
  WebTransportErrorOptions,
  WebTransportErrorSource,
  WebTransportHash,
  WebTransportReceiveStream,
  WebTransportReceiveStreamStats,
  WebTransportReliabilityMode,
  WebTransportSendGroup,
  WebTransportSendOptions,
  WebTransportSendStream,
  WebTransportSendStreamOptions,
  WebTransportSendStreamStats,
  WebTransportWriter,
} from '../../webtransport/w3c/index.js';
export type { WebTransportOptions } from './client-options.js';
export type { WebTransportServerOptions } from './options.js';
export type { WebTransportAcceptOptions, WebTransportRequest } from './request.js';
