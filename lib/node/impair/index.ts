export type { Fate, Impairment } from './link.js';
export { Relay } from './relay.js';
