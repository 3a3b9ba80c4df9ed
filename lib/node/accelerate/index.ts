import { isBuiltin } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { type CryptoProvider, getCryptoProvider } from '../../crypto/index.js';
import { debug, warnOnce } from '../insight/index.js';
import type { SocketProvider } from '../udp/socket.js';
import { Native } from './native.js';
import { createOpenSslProvider } from './openssl.js';
import { testCrypto, testSockets } from './self-test.js';
import { NativeSockets } from './sockets.js';

export interface Acceleration {
  readonly sockets: SocketProvider;
  /** Stands in for the `node` provider. */
  readonly crypto: CryptoProvider;
}

function start(): Acceleration {
  if (process.platform !== 'linux' || (process.arch !== 'x64' && process.arch !== 'arm64')) {
    throw new Error('it needs Linux on x64 or arm64');
  }
  if (!isBuiltin('node:ffi')) throw new Error('it needs node:ffi, which came with Node 26');
  // Node aborts if a worker thread is terminated while its event loop holds a handle that Node did not make.
  if (!isMainThread) throw new Error('it does not run in a worker thread');
  const native = new Native();
  const portable = getCryptoProvider('node');
  const crypto = createOpenSslProvider(native, portable);
  testCrypto(crypto, portable);
  const sockets = new NativeSockets(native);
  testSockets(sockets);
  debug('accelerate is on');
  return { sockets, crypto };
}

let loaded: { acceleration?: Acceleration } | undefined;

/** Where the fast path cannot run, warns once and returns undefined. */
export function loadAcceleration(): Acceleration | undefined {
  if (loaded === undefined) {
    loaded = {};
    try {
      loaded.acceleration = start();
    } catch (error) {
      warnOnce('QUILLON_ACCELERATE', `"accelerate" is off and the portable path is used: ${(error as Error).message}`);
    }
  }
  return loaded.acceleration;
}
