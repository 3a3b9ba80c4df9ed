import type { QuicConnection } from '../quic/index.js';
import type { H3ClientConnection, H3ClientHandler, H3Options, H3ServerConnection, H3ServerHandler } from './api.js';

export type * from './api.js';
export { H3ErrorCode } from './errors.js';

export const H3_ALPN = 'h3';
export const SettingId = {
  qpackMaxTableCapacity: 0x01,
  maxFieldSectionSize: 0x06,
  qpackBlockedStreams: 0x07,
  enableConnectProtocol: 0x08,
  h3Datagram: 0x33,
} as const;

/** Takes over `quic`. Call it in `onConnection`. */
export declare function acceptH3(
  quic: QuicConnection,
  handler: H3ServerHandler,
  options?: H3Options,
): H3ServerConnection;
/** Takes over `quic`, before or after its handshake is complete. */
export declare function connectH3(
  quic: QuicConnection,
  handler: H3ClientHandler,
  options?: H3Options,
): H3ClientConnection;
/** The bytes for `ServerOptions.earlyDataContext`. */
export declare function earlyDataContext(options?: H3Options): Uint8Array;
/** Such as `H3_NO_ERROR`, or the number in hexadecimal. */
export declare function h3ErrorName(code: number): string;
