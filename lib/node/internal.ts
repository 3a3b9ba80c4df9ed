// What lib/cli uses beside the public entry. It is not published.
export { RequestSocket } from './client/index.js';
export { codedError, codedRangeError } from './errors.js';
export { ConnectionSocket } from './message/index.js';
export { connect as connectQuic } from './quic/index.js';
