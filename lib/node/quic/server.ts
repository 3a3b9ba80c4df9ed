import { EventEmitter } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { SecureContextOptions } from 'node:tls';
import { checkBoolean, checkFunction, checkInteger, checkObject, checkString } from '../checks.js';
import { codedTypeError, invalidOption } from '../errors.js';
import type { ServerStats } from '../insight/index.js';
import { type Secret, ServerTls, type ServerTlsOptions } from '../tls/index.js';
import { type BindOptions, closeError, Listener, type QuicError, type UdpServerOptions } from '../udp/index.js';
import { QuicConnection } from './connection.js';
import { type CommonOptions, checkCommonOptions, toPort } from './options.js';

/** Leaves out the options of `tls.createServer` that are about TCP, or that have another name here. */
export interface ListenOptions
  extends CommonOptions,
    Omit<
      ServerTlsOptions,
      | 'ALPNProtocols'
      | 'ALPNCallback'
      | 'allowHalfOpen'
      | 'blockList'
      | 'pauseOnConnect'
      | 'noDelay'
      | 'handshakeTimeout'
      | 'keepAlive'
      | 'keepAliveInitialDelay'
    >,
    UdpServerOptions,
    Partial<BindOptions> {}

export interface QuicServerEvents {
  /** Comes when the handshake is complete, or with the first 0-RTT data. */
  connection: [connection: QuicConnection];
  handshakeError: [error: QuicError, remote: { address: string; port: number }];
  close: [];
}

function missingCertificate(): Error {
  return invalidOption('cert', 'is missing. Give "key" and "cert", or "pfx"');
}

export class QuicServer extends EventEmitter<QuicServerEvents> {
  readonly #tls: ServerTls;
  readonly #listener: Listener;
  readonly #connections = new Set<QuicConnection>();
  #address: AddressInfo = { address: '', family: '', port: 0 };
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(options: ListenOptions) {
    super();
    this.#tls = new ServerTls(options, checkCommonOptions(options));
    if (!this.#tls.hasCredentials) throw missingCertificate();
    const owner = {
      onUsable: (connection: QuicConnection): void => {
        if (this.#closing === undefined) this.emit('connection', connection);
      },
      onClose: (connection: QuicConnection): void => void this.#connections.delete(connection),
    };
    this.#listener = new Listener(options, this.#tls, {
      onConnection: (transport) => {
        const connection = new QuicConnection(transport, owner);
        this.#connections.add(connection);
        if (this.#closing !== undefined) connection.destroy();
      },
      onHandshakeFailure: (reason, { address, port }) => {
        if (this.listenerCount('handshakeError') > 0)
          this.emit('handshakeError', closeError(reason), { address, port });
      },
      keylog: () => options.keylog,
      onDisconnect: () => void this.close(),
    });
  }

  /** @internal */
  async bind(options: BindOptions): Promise<void> {
    await this.#listener.listen(options);
    this.#address = this.#listener.address() ?? this.#address;
  }

  address(): AddressInfo {
    return { ...this.#address };
  }

  stats(): ServerStats {
    return this.#listener.stats();
  }

  /** Gives new connections another certificate. */
  setSecureContext(options: SecureContextOptions): void {
    checkObject('options', options ?? null);
    this.#tls.setSecureContext(options, (context) => {
      if (context.credentials.length === 0 && !this.#tls.hasNamedCredentials) throw missingCertificate();
    });
  }

  /** Takes the `secret` option anew, to rotate it. */
  setSecret(secret: Secret | readonly Secret[]): void {
    this.#listener.setSecret(secret);
  }

  ref(): this {
    this.#listener.setRef(true);
    return this;
  }

  unref(): this {
    this.#listener.setRef(false);
    return this;
  }

  /** Refuses new connections, calls `close` on those that are open, and frees the port once they are gone. */
  close(): Promise<void>;
  close(callback?: unknown): Promise<void> {
    if (typeof callback === 'function') {
      throw codedTypeError('ERR_INVALID_ARG_TYPE', 'close() takes no callback. Wait for the promise that it returns');
    }
    this.#closing ??= this.#drain();
    return this.#closing;
  }

  /** Calls `destroy` on every connection. */
  closeAllConnections(code?: number, reason?: string): void {
    for (const connection of this.#connections) connection.destroy(code, reason);
  }

  async #drain(): Promise<void> {
    this.ref();
    this.#listener.stopAccepting();
    await Promise.all([...this.#connections].map((connection) => connection.close()));
    await this.#listener.close(0);
    this.emit('close');
  }
}

/** Resolves once the port is bound. */
export async function listen(
  options: ListenOptions,
  onConnection?: (connection: QuicConnection) => void,
): Promise<QuicServer> {
  const server = new QuicServer(options);
  checkFunction('onConnection', onConnection);
  if (onConnection !== undefined) server.on('connection', onConnection);
  await server.bind({
    port: checkInteger('port', toPort(options.port), 0, 65_535) ?? 0,
    host: checkString('host', options.host),
    ipv6Only: checkBoolean('ipv6Only', options.ipv6Only),
    exclusive: checkBoolean('exclusive', options.exclusive),
    reusePort: checkBoolean('reusePort', options.reusePort),
  });
  return server;
}
