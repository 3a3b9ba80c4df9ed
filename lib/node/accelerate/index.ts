import { isBuiltin } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { type CryptoProvider, getCryptoProvider } from '../../crypto/index.js';
import { debug, warnOnce } from '../insight/index.js';
import { IS_NODE } from '../runtime.js';
import type { SocketProvider } from '../sockets/index.js';
import { withNativeHmac } from './hmac.js';
import { KoffiNative } from './koffi.js';
import type { Native } from './native.js';
import { NodeFfiNative } from './node-ffi.js';
import { createOpenSslProvider } from './openssl.js';
import { testCrypto, testSockets } from './self-test.js';
import { NativeSockets } from './sockets.js';

export interface Acceleration {
  readonly native: Native;
  readonly sockets: SocketProvider;
  /** Stands in for the `node` provider. */
  readonly crypto: CryptoProvider;
}

/** koffi comes first: it is the faster, and is not experimental. */
function loadNative(): Native {
  const hasFfi = isBuiltin('node:ffi');
  if (process.env.QUILLON_ACCELERATE === 'ffi') {
    if (hasFfi) return new NodeFfiNative();
    throw new Error('QUILLON_ACCELERATE=ffi needs node:ffi, which came with Node 26');
  }
  try {
    return new KoffiNative();
  } catch (error) {
    if (!hasFfi) throw error;
    debug('accelerate takes node:ffi, since %s', (error as Error).message);
    return new NodeFfiNative();
  }
}

function start(): Acceleration {
  if (process.platform !== 'linux' || (process.arch !== 'x64' && process.arch !== 'arm64')) {
    throw new Error('it needs Linux on x64 or arm64');
  }
  if (!IS_NODE) throw new Error("it needs Node's own libuv and OpenSSL");
  // Node aborts if a worker thread is terminated while its event loop holds a handle that Node did not make.
  if (!isMainThread) throw new Error('it does not run in a worker thread');
  const native = loadNative();
  const portable = getCryptoProvider('node');
  const sockets = new NativeSockets(native);
  const crypto = createOpenSslProvider(native, sockets.packets, withNativeHmac(native, portable));
  testCrypto(crypto, portable);
  testSockets(sockets);
  debug('accelerate is on, through %s', native.name);
  return { native, sockets, crypto };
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

/** What the `accelerate` option, or without it the environment, gives. */
export function accelerationFor(option: boolean | undefined): Acceleration | undefined {
  const byDefault = ['1', 'ffi'].includes(process.env.QUILLON_ACCELERATE ?? '');
  return (option ?? byDefault) ? loadAcceleration() : undefined;
}
