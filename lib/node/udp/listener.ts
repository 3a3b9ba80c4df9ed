import { type AddressInfo, isIPv4, isIPv6 } from 'node:net';
import type { CloseReason, QuicConnection, ServerOptions, SocketAddress } from '../../quic/index.js';
import { checkInteger, checkKnownKeys, checkObject, codedError, invalidOption } from '../errors.js';
import {
  debug,
  formatAddress,
  keylogListener,
  qlogTracing,
  reportClose,
  reportHandshakeFailure,
  reportOpen,
  type ServerStats,
  serverStats,
  watchesConnections,
} from '../insight/index.js';
import { type KeylogListener, resolveSecrets, type ServerTls } from '../tls/index.js';
import { closeError } from './close-error.js';
import { Driver } from './driver.js';
import { ForwardingHandler } from './forwarding-handler.js';
import { type BindOptions, ServerSockets } from './server-sockets.js';
import { checkUdpOptions, choosePlatform, type UdpOptions } from './settings.js';

/** Options of every server. */
export interface UdpServerOptions extends UdpOptions {
  /** Addresses of this host that clients should move to after the handshake. `port` defaults to the server's. */
  preferredAddress?: { ipv4?: string; ipv6?: string; port?: number } | undefined;
}

export interface ListenerHandler extends Pick<ServerOptions, 'admit' | 'earlyDataContext'> {
  /** As `ServerOptions.onConnection`. Set `connection.handler` here, and do not replace it later. */
  onConnection(connection: QuicConnection): void;
  /** `closeError` makes an error of `reason`. Under a flood this is called often: do that only for a listener. */
  onHandshakeFailure?(reason: CloseReason, remote: SocketAddress): void;
  /** Asked for each new connection. SSLKEYLOGFILE is served regardless. */
  keylog?(remote: SocketAddress): KeylogListener | undefined;
  /** The cluster is disconnecting this worker: close gracefully. May be called more than once. */
  onDisconnect?(): void;
}

class ReportingHandler extends ForwardingHandler {
  constructor(private readonly connection: QuicConnection) {
    super(connection.handler);
  }

  override onHandshakeComplete(): void {
    reportOpen(this.connection);
    super.onHandshakeComplete();
  }

  override onClose(reason: CloseReason): void {
    if (this.connection.handshakeComplete) reportClose(this.connection, reason);
    super.onClose(reason);
  }
}

function checkPreferredAddress({ preferredAddress }: UdpServerOptions): void {
  const preferred = checkObject('preferredAddress', preferredAddress);
  if (preferred === undefined) return;
  checkKnownKeys('preferredAddress', preferred, ['ipv4', 'ipv6', 'port']);
  const { ipv4, ipv6, port } = preferred;
  checkInteger('preferredAddress.port', port, 1, 65_535);
  if (ipv4 === undefined && ipv6 === undefined) throw invalidOption('preferredAddress', 'needs "ipv4" or "ipv6"');
  if (ipv4 !== undefined && !isIPv4(ipv4)) throw invalidOption('preferredAddress.ipv4', 'must be an IPv4 address');
  if (ipv6 !== undefined && !isIPv6(ipv6)) throw invalidOption('preferredAddress.ipv6', 'must be an IPv6 address');
}

/** The UDP side of a server. It can listen again after `close`. */
export class Listener {
  private driver: Driver | undefined;
  private sockets: ServerSockets | undefined;
  private bound: SocketAddress | undefined;
  private accepting = false;
  private hasRef = true;
  private closing: Promise<void> = Promise.resolve();

  /** Throws an error that names a bad option. */
  constructor(
    private readonly options: UdpServerOptions,
    private readonly tls: ServerTls,
    private readonly handler: ListenerHandler,
  ) {
    checkUdpOptions(options);
    checkPreferredAddress(options);
  }

  /** Rejects as `dgram` would, for example with EADDRINUSE, and then leaves nothing open. */
  async listen(bind: BindOptions): Promise<void> {
    if (this.sockets !== undefined) throw codedError('ERR_SERVER_ALREADY_LISTEN', 'The server is listening already');
    const { sockets: provider, crypto } = choosePlatform(this.options.accelerate, this.tls.crypto);
    let driver: Driver | undefined;
    const sockets = new ServerSockets(provider, bind.reusePort ? 'reusePort' : 'none', {
      onDatagram: (datagram, remote, socket, ecn) => driver?.receive(datagram, remote, socket, ecn),
      onError: (error) => debug('socket error: %s', error.message),
    });
    this.sockets = sockets;
    sockets.setRef(this.hasRef);
    try {
      await this.closing;
      const bound = await sockets.bind(bind);
      const preferredAddress = await this.bindPreferredAddress(sockets, bound.port);
      if (this.sockets !== sockets) return;
      const { quic: transport, qlog } = this.options;
      const server = { ...this.serverOptions(), preferredAddress };
      driver = new Driver({ crypto, transport, server, secrets: this.tls.secrets, trace: qlogTracing(qlog) }, provider);
      this.driver = driver;
      this.bound = bound;
      this.accepting = true;
      debug('listening on UDP %s', formatAddress(bound));
    } catch (error) {
      if (this.sockets === sockets) this.sockets = undefined;
      await sockets.close();
      throw error;
    }
  }

  address(): AddressInfo | null {
    if (this.bound === undefined) return null;
    const { address, port } = this.bound;
    return { address, family: isIPv6(address) ? 'IPv6' : 'IPv4', port };
  }

  /** Counted since the last `listen`. */
  stats(): ServerStats {
    return serverStats(this.driver?.endpoint.counters);
  }

  /** Takes the `secret` option anew. Tickets and tokens of a secret that is still in the list stay valid. */
  setSecret(secret: Parameters<typeof resolveSecrets>[0]): void {
    const secrets = resolveSecrets(secret);
    if (secrets === undefined) throw invalidOption('secret', 'is missing');
    this.tls.setSecrets(secrets);
    this.driver?.endpoint.setSecrets(secrets);
  }

  setRef(ref: boolean): void {
    this.hasRef = ref;
    this.sockets?.setRef(ref);
  }

  /** Refuses new connections from now on. Those that exist carry on. */
  stopAccepting(): void {
    this.accepting = false;
  }

  /** Closes the connections that are left with this application error code, tells their peers, and frees the port. */
  close(code: number, reason?: string): Promise<void> {
    const { sockets } = this;
    if (sockets === undefined) return this.closing;
    const driver = this.bound && this.driver;
    this.stopAccepting();
    this.sockets = undefined;
    this.bound = undefined;
    this.closing = (async (): Promise<void> => {
      if (driver !== undefined) {
        driver.endpoint.closeAll(code, reason);
        await new Promise<void>((resolve) => driver.afterSending(resolve));
        driver.stop();
      }
      await sockets.close();
    })();
    return this.closing;
  }

  private async bindPreferredAddress(sockets: ServerSockets, port: number): Promise<ServerOptions['preferredAddress']> {
    const preferred = this.options.preferredAddress;
    if (preferred === undefined) return undefined;
    const addresses: ServerOptions['preferredAddress'] = {};
    for (const family of ['ipv4', 'ipv6'] as const) {
      const address = preferred[family];
      if (address === undefined) continue;
      addresses[family] = { address, port: preferred.port ?? port };
      await sockets.add(addresses[family]);
    }
    return addresses;
  }

  private serverOptions(): ServerOptions {
    const { handler, tls } = this;
    return {
      earlyDataContext: handler.earlyDataContext,
      tls: (remote) => tls.factory(keylogListener(handler.keylog?.(remote))),
      admit: (remote) => this.accepting && (handler.admit?.(remote) ?? true),
      onConnection(connection: QuicConnection): void {
        handler.onConnection(connection);
        if (watchesConnections()) connection.handler = new ReportingHandler(connection);
      },
      onHandshakeFailure(reason: CloseReason, remote: SocketAddress): void {
        reportHandshakeFailure(remote, () => closeError(reason));
        handler.onHandshakeFailure?.(reason, remote);
      },
    };
  }
}
