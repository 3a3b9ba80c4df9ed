export { Router } from './router.js';
export type { ForwardedDatagram } from './worker-pipe.js';
