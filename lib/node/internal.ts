// What lib/cli and the project's own tools use beside the public entry. It is not published.
export { RequestSocket } from './client/index.js';
export * from './errors.js';
export { type Impairment, Relay } from './impair/index.js';
export { ConnectionSocket, ExchangeSocket } from './message/index.js';
