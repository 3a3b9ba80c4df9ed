import type { Worker } from 'node:cluster';
import type { CryptoProvider } from '../../crypto/index.js';
import type { EndpointCounters, ServerOptions, SocketAddress } from '../../quic/index.js';
import { cluster } from '../builtins.js';
import { type ForwardedDatagram, Router } from '../cluster/index.js';
import { codedError } from '../errors.js';
import { debug, formatAddress, qlogTracing, type ServerStats, serverStats } from '../insight/index.js';
import { IS_DENO } from '../runtime.js';
import { dgramSockets, type SocketReceiver, type UdpSocket } from '../sockets/index.js';
import { setImmediate } from '../timers.js';
import { Driver } from './driver.js';
import { MAX_HELD_DATAGRAMS } from './limits.js';
import { type BindOptions, HAS_REUSE_PORT, type PortSharing, ServerSockets } from './server-sockets.js';
import { choosePlatform, type Platform, type UdpServerOptions } from './settings.js';

/** Only the primary can give all workers the same answer to port 0. */
function sharingOf({ port, reusePort }: BindOptions, inCluster: boolean): PortSharing {
  if (inCluster) return HAS_REUSE_PORT && port !== 0 ? 'reusePort' : 'primary';
  return reusePort ? 'reusePort' : 'none';
}

/** One spell of listening: the sockets, the endpoint behind them, and in a cluster the way to the other workers. */
export class Binding implements SocketReceiver {
  private readonly worker: Worker | undefined;
  private sharing: PortSharing;
  private platform: Platform;
  private sockets: ServerSockets;
  private readonly preferredAddress: NonNullable<ServerOptions['preferredAddress']> = {};
  private bound: SocketAddress | undefined;
  private router: Router | undefined;
  private driver: Driver | undefined;
  /** What came before `start`. In a cluster, that is a share of the other workers' traffic. */
  private readonly held: Parameters<SocketReceiver['onDatagram']>[] = [];
  private counters: EndpointCounters | undefined;
  private hasRef = true;
  private accepting = false;
  private closed = false;

  constructor(
    private readonly bind: BindOptions,
    private readonly options: UdpServerOptions,
    crypto: CryptoProvider,
    readonly onDisconnect: () => void,
  ) {
    this.worker = bind.exclusive ? undefined : cluster().worker;
    this.sharing = sharingOf(bind, this.worker !== undefined);
    const platform = choosePlatform(options.accelerate, crypto);
    this.platform = this.sharing === 'primary' ? { ...platform, sockets: dgramSockets } : platform;
    this.sockets = new ServerSockets(this.platform.sockets, this.sharing, this);
  }

  /** Undefined until `start`. */
  get address(): SocketAddress | undefined {
    return this.driver && this.bound;
  }

  /** Whether processes that know nothing of this one may get datagrams for its port. */
  get sharesWithStrangers(): boolean {
    return this.worker === undefined && this.sharing === 'reusePort';
  }

  get clusterSecret(): Uint8Array | undefined {
    return this.router?.secret;
  }

  /** Binds every socket and meets the other workers. Datagrams wait until `start`. */
  async open(): Promise<void> {
    if (this.worker !== undefined && (IS_DENO || process.platform === 'win32')) {
      throw codedError(
        'ERR_QUIC_CLUSTER',
        `On ${IS_DENO ? 'Deno' : 'Windows'}, cluster workers cannot share a UDP port. Use one process for HTTP/3`,
      );
    }
    const { ipv4, ipv6, port } = this.options.preferredAddress ?? {};
    const bound = await this.bindSockets([ipv4, ipv6].flatMap((address) => (address ? [{ address, port }] : [])));
    this.bound = bound;
    if (ipv4) this.preferredAddress.ipv4 = { address: ipv4, port: port ?? bound.port };
    if (ipv6) this.preferredAddress.ipv6 = { address: ipv6, port: port ?? bound.port };
    if (this.worker === undefined || this.closed) return;
    this.worker.on('disconnect', this.onDisconnect);
    this.router = new Router({
      workerId: this.worker.id,
      bound,
      sticky: this.sharing === 'reusePort',
      onForwarded: (datagram) => this.onForwarded(datagram),
    });
    await this.router.join();
  }

  start(server: ServerOptions, secrets: readonly Uint8Array[]): void {
    const { options, platform } = this;
    this.driver = new Driver(
      {
        crypto: platform.crypto,
        transport: options.quic,
        secrets,
        connectionIds: this.router?.connectionIds,
        trace: qlogTracing(options.qlog),
        server: {
          ...server,
          admit: (remote) => this.accepting && server.admit?.(remote) !== false,
          preferredAddress: options.preferredAddress && this.preferredAddress,
        },
      },
      platform.sockets,
    );
    this.counters = this.driver.endpoint.counters;
    this.setAccepting(true);
    // Not before the caller has added its listeners.
    setImmediate(() => {
      for (const datagram of this.held.splice(0)) if (!this.closed) this.onDatagram(...datagram);
    });
    if (this.bound) debug('listening on UDP %s, port sharing: %s', formatAddress(this.bound), this.sharing);
  }

  stats(): ServerStats {
    return serverStats(this.counters, this.router?.forwarded);
  }

  setSecrets(secrets: readonly Uint8Array[]): void {
    this.driver?.endpoint.setSecrets(secrets);
  }

  setAccepting(accepting: boolean): void {
    this.accepting = accepting;
    this.router?.setAccepting(accepting);
  }

  setRef(ref: boolean): void {
    this.hasRef = ref;
    this.sockets.setRef(ref);
  }

  /** With its sockets closed, a server needs no closing period for its connections (RFC 9000 §10.2). */
  async close(code: number, reason?: string): Promise<void> {
    const { driver } = this;
    this.closed = true;
    this.setAccepting(false);
    if (driver !== undefined) {
      driver.endpoint.closeAll(code, reason);
      await new Promise<void>((resolve) => driver.afterSending(resolve));
      driver.stop();
      // It still holds the connections that were closing, and a closed server may be kept for long.
      this.driver = undefined;
    }
    this.worker?.off('disconnect', this.onDisconnect);
    this.router?.close();
    await this.sockets.close();
  }

  onDatagram(bytes: Uint8Array, remote: SocketAddress, local: UdpSocket, ecn: number): void {
    const { driver, router } = this;
    if (driver === undefined) {
      if (!this.closed && this.held.length < MAX_HELD_DATAGRAMS)
        this.held.push([Buffer.from(bytes), remote, local, ecn]);
      return;
    }
    if (router !== undefined && !driver.endpoint.owns(bytes) && router.forward({ bytes, remote, local, ecn })) return;
    driver.receive(bytes, remote, local, ecn);
  }

  onError(error: Error): void {
    debug('socket error: %s', error.message);
  }

  private async bindSockets(extra: Parameters<ServerSockets['bind']>[1]): Promise<SocketAddress> {
    try {
      return await this.sockets.bind(this.bind, extra);
    } catch (error) {
      const needsPrimary = this.worker !== undefined && (error as NodeJS.ErrnoException).code === 'EACCES';
      if (!needsPrimary || this.sharing === 'primary' || this.closed) throw error;
      // A worker that is not root gets a low port as it does for TCP: from a primary that is.
      void this.sockets.close();
      this.sharing = 'primary';
      this.platform = { ...this.platform, sockets: dgramSockets };
      this.sockets = new ServerSockets(dgramSockets, this.sharing, this);
      this.sockets.setRef(this.hasRef);
      return this.sockets.bind(this.bind, extra);
    }
  }

  /** Replies leave from this worker's own socket for the same address. */
  private onForwarded({ bytes, remote, local, ecn }: ForwardedDatagram): void {
    const socket = this.sockets.findOrCover(local);
    if (socket === undefined) return;
    // The sender may not have heard yet that this worker takes no new connections.
    if (this.accepting) this.driver?.receive(bytes, remote, socket, ecn);
    else this.onDatagram(bytes, remote, socket, ecn);
  }
}
