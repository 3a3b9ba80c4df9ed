export { WebTransportError } from '../../webtransport/w3c/index.js';
export type * from './public-types.js';
export { type SessionOffer, WebTransportService } from './service.js';
