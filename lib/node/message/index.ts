// What servers and clients share to present an HTTP/3 exchange as Node's own IncomingMessage on a socket.
export { addFields, BodyReader } from './body-reader.js';
export { ChunkedDecoder, type ContentSink } from './chunked.js';
export { ConnectionSocket, familyOf } from './connection-socket.js';
export { ExchangeSocket, type SocketOwner, type StreamCounters } from './exchange-socket.js';
export { fieldOf, type HeadEncoding, hasField, headFields, rawHeadFields, statusOf, trailerFields } from './head.js';
export { checkTimeout, forgetMessage, passForTlsSocket, rawWriteError, type WriteCallback } from './stand-in.js';
