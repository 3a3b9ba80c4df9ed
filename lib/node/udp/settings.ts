import { isIPv4, isIPv6 } from 'node:net';
import type { CryptoProvider } from '../../crypto/index.js';
import { resolveTransportOptions, type TransportOptions } from '../../quic/index.js';
import { accelerationFor } from '../accelerate/index.js';
import { checkBoolean, checkInteger, checkKnownKeys, checkObject, checkString } from '../checks.js';
import { invalidOption } from '../errors.js';
import { dgramSockets, type SocketProvider } from '../sockets/index.js';

/** Options of every server and client. */
export interface UdpOptions {
  /** Windows, timeouts, congestion control and limits. */
  quic?: TransportOptions | undefined;
  /** A folder that gets one qlog file for each connection. Default: the environment variable QLOGDIR, or none. */
  qlog?: string | undefined;
  /** Batches system calls and reuses cipher contexts, on Linux. Needs the package `koffi`, or Node 26. Default false. */
  accelerate?: boolean | undefined;
}

/** Options of every server. */
export interface UdpServerOptions extends UdpOptions {
  /** Addresses of this host that clients should move to after the handshake. `port` defaults to the server's. */
  preferredAddress?: { ipv4?: string; ipv6?: string; port?: number } | undefined;
}

/** Throws an error that names a bad option. */
export function checkUdpOptions(options: UdpOptions): void {
  resolveTransportOptions(options.quic);
  checkString('qlog', options.qlog);
  checkBoolean('accelerate', options.accelerate);
}

export function checkUdpServerOptions(options: UdpServerOptions): void {
  checkUdpOptions(options);
  const preferred = checkObject('preferredAddress', options.preferredAddress);
  if (preferred === undefined) return;
  checkKnownKeys('preferredAddress', preferred, ['ipv4', 'ipv6', 'port']);
  const { ipv4, ipv6, port } = preferred;
  checkInteger('preferredAddress.port', port, 1, 65_535);
  if (ipv4 === undefined && ipv6 === undefined) throw invalidOption('preferredAddress', 'needs "ipv4" or "ipv6"');
  if (ipv4 !== undefined && !isIPv4(ipv4)) throw invalidOption('preferredAddress.ipv4', 'must be an IPv4 address');
  if (ipv6 !== undefined && !isIPv6(ipv6)) throw invalidOption('preferredAddress.ipv6', 'must be an IPv6 address');
}

/** What an endpoint runs on. */
export interface Platform {
  readonly sockets: SocketProvider;
  readonly crypto: CryptoProvider;
}

export function choosePlatform(accelerate: boolean | undefined, crypto: CryptoProvider): Platform {
  const acceleration = accelerationFor(accelerate);
  if (acceleration === undefined) return { sockets: dgramSockets, crypto };
  return { sockets: acceleration.sockets, crypto: crypto.name === 'node' ? acceleration.crypto : crypto };
}
