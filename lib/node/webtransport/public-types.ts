export type { WebTransportSession } from '../../webtransport/index.js';
export type {
  WebTransportCloseInfo,
  WebTransportCongestionControl,
  WebTransportConnectionStats,
  WebTransportDatagramStats,
  WebTransportErrorOptions,
  WebTransportErrorSource,
  WebTransportHash,
  WebTransportReceiveStreamStats,
  WebTransportReliabilityMode,
  WebTransportSendOptions,
  WebTransportSendStreamOptions,
  WebTransportSendStreamStats,
} from '../../webtransport/w3c/index.js';
export type { WebTransportOptions } from './client-options.js';
export type { WebTransportServerOptions } from './options.js';
export type { WebTransportAcceptOptions, WebTransportRequest } from './request.js';
