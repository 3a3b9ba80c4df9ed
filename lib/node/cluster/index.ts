export type { ForwardedDatagram } from './link.js';
export { Router } from './router.js';
