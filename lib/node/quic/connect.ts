import type { LookupFunction } from 'node:net';
import { keylogListener } from '../insight/index.js';
import { ClientTls, type ClientTlsOptions } from '../tls/index.js';
import { type Dial, dial, type LocalOptions, type UdpOptions } from '../udp/index.js';
import { QuicConnection } from './connection.js';
import { type CommonOptions, checkCommonOptions, toPort } from './options.js';

export interface ConnectOptions
  extends CommonOptions,
    Omit<ClientTlsOptions, 'ALPNProtocols' | 'ALPNCallback'>,
    UdpOptions,
    LocalOptions {
  /** A name or an IP address. Default `'localhost'`. */
  host?: string | undefined;
  port: number;
  /** Tries only IPv4 or only IPv6. Default 0: races both. */
  family?: 0 | 4 | 6 | undefined;
  /** Default: `dns.lookup`. */
  lookup?: LookupFunction | undefined;
  /** Gives up connecting. It has no effect on a connection that is made. */
  signal?: AbortSignal | undefined;
}

/** Resolves when the handshake is complete, or before it if there are `session` and `earlyData`. */
export function connect(options: ConnectOptions): Promise<QuicConnection> {
  return new Promise((resolve, reject) => {
    const alpn = checkCommonOptions(options);
    const { host = 'localhost', session, earlyData } = options;
    const tls = new ClientTls(options);
    const dialling: Dial = dial({
      ...options,
      host,
      port: toPort(options.port),
      crypto: tls.crypto,
      tls: tls.factory({ host, alpn, keylog: keylogListener(options.keylog) }),
      early: earlyData === true && session !== undefined,
      onConnect: (connection) => resolve(new QuicConnection(connection, { dial: dialling })),
      onError: reject,
    });
  });
}
