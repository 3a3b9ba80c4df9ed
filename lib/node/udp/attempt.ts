import { AsyncResource } from 'node:async_hooks';
import type { CryptoProvider } from '../../crypto/index.js';
import type { CloseReason, ConnectionTracer, QuicConnection, QuicStream, SocketAddress } from '../../quic/index.js';
import type { TlsFactory } from '../../tls13/index.js';
import { codedError } from '../errors.js';
import { qlogTracing, reportClose, reportOpen } from '../insight/index.js';
import type { SocketProvider } from '../sockets/index.js';
import { ClientPort, type LocalOptions } from './client-port.js';
import { Driver } from './driver.js';
import { ForwardingHandler } from './forwarding-handler.js';
import type { KnownServer } from './known-servers.js';
import { choosePlatform, type Platform, type UdpOptions } from './settings.js';

export interface AttemptOptions extends UdpOptions, LocalOptions {
  crypto: CryptoProvider;
  /** Called once for each address that is tried. */
  tls: TlsFactory;
}

export interface AttemptOwner {
  onEstablished(attempt: Attempt): void;
  /** The network says that nothing listens there. */
  onUnreachable(attempt: Attempt, error: NodeJS.ErrnoException): void;
  onEnded(attempt: Attempt, reason: CloseReason): void;
}

/** The clients of a process share endpoints, and with them a timer and a flush. Each has its own socket. */
const drivers = new Map<SocketProvider, WeakMap<CryptoProvider, Driver>>();
/** The tracing of the connection that is being made: `connect` asks for it before it returns. */
let tracing: ((originalId: Uint8Array, isServer: boolean) => ConnectionTracer) | undefined;

/** Made at load time, so that a shared driver does not keep the AsyncLocalStorage context of its first client. */
const detached = new AsyncResource('QuicClient');

function driverFor({ sockets, crypto }: Platform): Driver {
  const byCrypto = drivers.get(sockets) ?? new WeakMap<CryptoProvider, Driver>();
  const driver =
    byCrypto.get(crypto) ??
    detached.runInAsyncScope(() => new Driver({ crypto, trace: (id, isServer) => tracing?.(id, isServer) }, sockets));
  drivers.set(sockets, byCrypto.set(crypto, driver));
  return driver;
}

/** One client connection to one address, and the sockets under it. */
export class Attempt extends ForwardingHandler {
  readonly connection: QuicConnection;
  private readonly driver: Driver;
  private readonly sockets: SocketProvider;
  /** The newest last. The one before it still gets packets in flight, and is the way back if the new path fails. */
  private ports: ClientPort[];
  private ref = true;
  private established = false;

  constructor(
    readonly remote: SocketAddress,
    options: AttemptOptions,
    private readonly server: KnownServer,
    private readonly owner: AttemptOwner,
  ) {
    super(undefined);
    const platform = choosePlatform(options.accelerate, options.crypto);
    this.sockets = platform.sockets;
    this.driver = driverFor(platform);
    const local = this.openPort(remote, options);
    this.ports = [local];
    tracing = qlogTracing(options.qlog);
    try {
      const { token } = server;
      this.connection = this.driver.endpoint.connect({
        remote,
        local,
        tls: options.tls,
        token,
        transport: options.quic,
      });
    } catch (error) {
      local.close();
      throw error;
    }
    server.token = undefined;
    this.connection.handler = this;
  }

  get answered(): boolean {
    return this.ports.some((port) => port.answered);
  }

  /** Lets `adopt` set the connection's handler, and stays in front of that. */
  handOver(adopt: (connection: QuicConnection) => void): void {
    try {
      adopt(this.connection);
    } finally {
      if (this.connection.handler !== this) this.next = this.connection.handler;
      this.connection.handler = this;
    }
  }

  setRef(ref: boolean): void {
    this.ref = ref;
    for (const port of this.ports) port.setRef(ref);
  }

  migrate(options: LocalOptions): void {
    const { connection } = this;
    const port = this.openPort(connection.remote, options);
    const current = connection.local;
    if (connection.closeReason !== undefined || !connection.migrate(port)) {
      port.close();
      throw codedError(
        'ERR_QUIC_CANNOT_MIGRATE',
        'The connection cannot migrate: its handshake is not confirmed yet, it is closed, or the server forbids ' +
          'migration or has given no spare connection id. Try again later, or make a new connection',
      );
    }
    for (const old of this.ports) if (old !== current) old.close();
    this.ports = [...this.ports.filter((old) => old === current), port];
  }

  override onHandshakeComplete(): void {
    this.establish();
    super.onHandshakeComplete();
  }

  override onStream(stream: QuicStream): void {
    this.establish();
    super.onStream(stream);
  }

  override onToken(token: Uint8Array): void {
    this.server.token = token;
  }

  override onClose(reason: CloseReason): void {
    // With its socket closed, a connection needs no closing period (RFC 9000 §10.2).
    this.driver.afterSending(() => {
      for (const port of this.ports) port.close();
    });
    if (this.established) reportClose(this.connection, reason);
    this.owner.onEnded(this, reason);
    super.onClose(reason);
  }

  private establish(): void {
    if (this.established) return;
    this.established = true;
    this.server.address = this.remote.address;
    reportOpen(this.connection);
    this.owner.onEstablished(this);
  }

  private openPort(remote: SocketAddress, options: LocalOptions): ClientPort {
    const port = new ClientPort(this.driver, this.sockets, remote, options, (error) => {
      // Anyone can forge ICMP, so it counts at once only until the server has answered. EMSGSIZE is about one large probe.
      if (!this.answered && error.code !== 'EMSGSIZE') this.owner.onUnreachable(this, error);
      else if (this.established && error.code === 'ECONNREFUSED') this.connection.onUnreachable();
    });
    port.setRef(this.ref);
    return port;
  }
}
