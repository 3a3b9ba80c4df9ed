// The `quillon/quic` entry: QUIC for any protocol.
export type { ConnectionStats, TransportOptions } from '../../quic/index.js';
export type { ServerStats } from '../insight/index.js';
export type { QuicError } from '../udp/index.js';
export { type ConnectOptions, connect } from './connect.js';
export type { OpenStreamOptions, QuicConnection } from './connection.js';
export { type ListenOptions, listen, type QuicServer } from './server.js';
export type { QuicStream } from './stream.js';
