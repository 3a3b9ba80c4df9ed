export { WebTransportError } from '../../webtransport/w3c/index.js';
export { WebTransport } from './client.js';
export type * from './public-types.js';
export { type SessionOffer, WebTransportService } from './service.js';
