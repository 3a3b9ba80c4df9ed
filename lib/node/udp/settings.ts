import type { CryptoProvider } from '../../crypto/index.js';
import { resolveTransportOptions, type TransportOptions } from '../../quic/index.js';
import { loadAcceleration } from '../accelerate/index.js';
import { checkBoolean, checkString } from '../errors.js';
import { dgramSockets } from './dgram-socket.js';
import type { SocketProvider } from './socket.js';

/** Options of every server and client. */
export interface UdpOptions {
  /** Windows, timeouts, congestion control and limits. */
  quic?: TransportOptions | undefined;
  /** A folder that gets one qlog file for each connection. Default: the environment variable QLOGDIR, or none. */
  qlog?: string | undefined;
  /** Batches system calls and reuses cipher contexts, through `node:ffi`. Needs Linux and Node 26. Default false. */
  accelerate?: boolean | undefined;
}

/** Throws an error that names a bad option. */
export function checkUdpOptions(options: UdpOptions): void {
  resolveTransportOptions(options.quic);
  checkString('qlog', options.qlog);
  checkBoolean('accelerate', options.accelerate);
}

/** What an endpoint runs on. */
export interface Platform {
  readonly sockets: SocketProvider;
  readonly crypto: CryptoProvider;
}

export function choosePlatform(accelerate: boolean | undefined, crypto: CryptoProvider): Platform {
  const acceleration = (accelerate ?? process.env.QUILLON_ACCELERATE === '1') ? loadAcceleration() : undefined;
  return { sockets: acceleration?.sockets ?? dgramSockets, crypto: acceleration?.crypto(crypto) ?? crypto };
}
