// What servers and clients share to present an HTTP/3 exchange as Node's own IncomingMessage on a socket.
export { addFields, BodyReader } from './body-reader.js';
export { ConnectionSocket, familyOf } from './connection-socket.js';
export { ExchangeSocket, type SocketOwner, type StreamCounters } from './exchange-socket.js';
export { hasField, headFields, statusOf, trailerFields } from './head.js';
export { passForTlsSocket } from './stand-in.js';
