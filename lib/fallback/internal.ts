// What the Node side builds on. Not public.
export { type ConnectOptions, connectWith, sessionOptions } from './connect.js';
export { SocketConnector } from './connector.js';
export { MAX_MESSAGE_SIZE } from './limits.js';
export { CapsuleTransport } from './transport.js';
export { type Answer, NORMAL_CLOSURE, type Socket, SUBPROTOCOL, WISHES_PREFIX, type Wishes } from './wire.js';
