export type { Fate, Impairment } from './impairment.js';
export { Relay } from './relay.js';
