export {
  WebTransportBidirectionalStream,
  WebTransportDatagramDuplexStream,
  WebTransportDatagramsWritable,
  WebTransportError,
  WebTransportReceiveStream,
  WebTransportSendGroup,
  WebTransportSendStream,
  WebTransportWriter,
} from '../../webtransport/index.js';
export { WebTransport } from './client.js';
export type * from './public-types.js';
export { type SessionOffer, WebTransportService } from './service.js';
