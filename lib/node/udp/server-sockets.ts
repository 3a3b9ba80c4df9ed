import { isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { SocketAddress } from '../../quic/index.js';
import { debug, warnOnce } from '../insight/index.js';
import { performance } from '../timers.js';
import { openClusterSocket } from './dgram-socket.js';
import {
  ADDRESS_SCAN_INTERVAL,
  ADDRESS_SETTLE_TIME,
  MAX_LOCAL_ADDRESSES,
  MAX_PORT_DRAWS,
  SOCKET_BUFFER_SIZE,
} from './limits.js';
import { resolveHost } from './resolve.js';
import type { SocketOptions, SocketProvider, SocketReceiver, UdpSocket } from './socket.js';

export interface BindOptions {
  /** 0 lets the system choose. */
  port: number;
  /** A name is bound on all of its addresses. Default: every address, IPv6 and IPv4. */
  host?: string | undefined;
  ipv6Only?: boolean | undefined;
  /** In a cluster worker: does not share the port with the other workers. */
  exclusive?: boolean | undefined;
  /** Lets other processes bind the port too, as in `net.Server.listen`. */
  reusePort?: boolean | undefined;
}

/** Who else has the port: nobody, processes with sockets of their own, or workers on the primary's socket. */
export type PortSharing = 'none' | 'reusePort' | 'primary';

const [major, minor] = process.versions.node.split('.').map(Number);
/** Only on Linux does the option both exist in Node and spread datagrams by their source. */
export const HAS_REUSE_PORT: boolean =
  process.platform === 'linux' && (major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12));

const LINK_LOCAL = /^fe[89ab]/i;

function isWildcard(address: string): boolean {
  return address === '::' || address === '0.0.0.0';
}

function lacksFamily(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return code === 'EAFNOSUPPORT' || code === 'EADDRNOTAVAIL' || code === 'EPROTONOSUPPORT';
}

function warnIfCapped({ receiveBufferSize }: UdpSocket): void {
  if (receiveBufferSize >= SOCKET_BUFFER_SIZE / 2) return;
  const cure =
    process.platform === 'linux'
      ? `sysctl -w net.core.rmem_max=${SOCKET_BUFFER_SIZE} net.core.wmem_max=${SOCKET_BUFFER_SIZE}`
      : `sysctl -w kern.ipc.maxsockbuf=${2 * SOCKET_BUFFER_SIZE}`;
  warnOnce(
    'QUILLON_RECEIVE_BUFFER',
    `The kernel capped the UDP receive buffer at ${receiveBufferSize} bytes, so fast transfers will lose packets. ` +
      `Raise the cap on the host: ${cure}`,
  );
}

/**
 * The sockets of one server. `node:dgram` neither tells which address a datagram was sent to nor sets the source of a
 * reply, so beside a wildcard socket each address of the host gets its own, which the kernel prefers.
 */
export class ServerSockets implements SocketReceiver {
  private readonly sockets: UdpSocket[] = [];
  /** The host's addresses that have a socket, or could not get one. */
  private readonly covered = new Set<string>();
  private wildcard: UdpSocket | undefined;
  private ipv6Only = false;
  private scannedAt = Number.NEGATIVE_INFINITY;
  private settledAt = 0;
  private ref = true;
  private closed = false;

  constructor(
    private readonly provider: SocketProvider,
    private readonly sharing: PortSharing,
    private readonly receiver: SocketReceiver,
  ) {}

  /** Resolves to the first address bound. After a failure the caller must `close`. */
  async bind({ port, host, ipv6Only = false }: BindOptions): Promise<SocketAddress> {
    this.ipv6Only = ipv6Only;
    const addresses = host ? await resolveHost(host) : ['::'];
    // Chromium tries only the first address of a name, and resolves this name by itself.
    if (host === 'localhost') addresses.push('127.0.0.1', '::1');
    const [address, ...others] = new Set(addresses);
    for (let attempt = 1; ; attempt++) {
      const first = await this.bindFirst(address, port).catch((error: unknown) => {
        if (host || !lacksFamily(error)) throw error;
        return this.bindFirst('0.0.0.0', port);
      });
      warnIfCapped(first);
      try {
        await this.addAll(others, first.port);
        return { address: first.address, port: first.port };
      } catch (error) {
        const isTaken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
        if (!isTaken || port !== 0 || attempt === MAX_PORT_DRAWS) throw error;
        await this.closeSockets();
      }
    }
  }

  /** Listens on one more address, unless it does already. */
  async add(local: SocketAddress): Promise<void> {
    if (this.find(local) !== undefined || this.find({ ...local, address: `::ffff:${local.address}` })) return;
    if (local.port === this.wildcard?.port && (isIPv6(this.wildcard.address) || !isIPv6(local.address))) {
      const mapped = isIPv6(this.wildcard.address) && !isIPv6(local.address) && !this.ipv6Only;
      const address = mapped ? `::ffff:${local.address}` : local.address;
      await this.open({ address, port: local.port, sharing: this.wildcardSharing() });
    } else await this.open({ ...local, sharing: this.sharing === 'reusePort' ? 'reusePort' : undefined });
  }

  /** For an address that another worker has a socket for. If this one lacks it, it will have it soon. */
  findOrCover(local: SocketAddress): UdpSocket | undefined {
    const socket = this.find(local);
    if (socket === undefined) this.rescan(performance.now());
    return socket;
  }

  setRef(ref: boolean): void {
    this.ref = ref;
    for (const socket of this.sockets) socket.setRef(ref);
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.closeSockets();
  }

  onDatagram(datagram: Uint8Array, remote: SocketAddress, socket: UdpSocket, ecn: number): void {
    if (socket === this.wildcard) {
      // It may be for an address that the host has gained. If so, it is dropped: its next copy finds the new socket.
      const now = performance.now();
      this.rescan(now);
      if (now < this.settledAt) return;
    }
    this.receiver.onDatagram(datagram, remote, socket, ecn);
  }

  onError(error: NodeJS.ErrnoException): void {
    this.receiver.onError(error);
  }

  onDisconnect(): void {
    this.receiver.onDisconnect?.();
  }

  /** Leaves out the addresses that this host cannot have. */
  private async addAll(addresses: readonly string[], port: number): Promise<void> {
    for (const address of addresses) {
      await this.add({ address, port }).catch((error: unknown) => {
        if (!lacksFamily(error)) throw error;
      });
    }
  }

  private async closeSockets(): Promise<void> {
    await Promise.all(this.sockets.splice(0).map((socket) => socket.close()));
  }

  private find({ address, port }: SocketAddress): UdpSocket | undefined {
    return this.sockets.find((socket) => socket.port === port && socket.address === address);
  }

  private rescan(now: number): void {
    if (this.wildcard === undefined || now - this.scannedAt < ADDRESS_SCAN_INTERVAL) return;
    this.scannedAt = now;
    const before = this.covered.size;
    void this.coverAddresses(this.wildcard);
    if (this.covered.size > before) this.settledAt = now + ADDRESS_SETTLE_TIME;
  }

  private async bindFirst(address: string, port: number): Promise<UdpSocket> {
    const { ipv6Only } = this;
    if (!isWildcard(address)) {
      return this.open({ address, port, ipv6Only, sharing: this.sharing === 'reusePort' ? 'reusePort' : undefined });
    }
    let freePort = port;
    if (this.sharing === 'none') {
      // A socket that shares its port would not notice another server there. One that does not share it asks first.
      const probe = this.provider.open({ address, port, ipv6Only }, this);
      freePort = probe.port;
      void probe.close();
    }
    this.wildcard = await this.open({ address, port: freePort, ipv6Only, sharing: this.wildcardSharing() });
    await this.coverAddresses(this.wildcard);
    return this.wildcard;
  }

  /** SO_REUSEPORT is the safer one: it admits only sockets of the same user. */
  private wildcardSharing(): SocketOptions['sharing'] {
    return HAS_REUSE_PORT && this.sharing !== 'primary' ? 'reusePort' : 'reuseAddr';
  }

  private async coverAddresses(wildcard: UdpSocket): Promise<void> {
    const fresh = this.hostAddresses(wildcard)
      .filter((address) => !this.covered.has(address))
      .slice(0, MAX_LOCAL_ADDRESSES - this.covered.size);
    await Promise.all(
      fresh.map(async (address) => {
        this.covered.add(address);
        try {
          await this.open({ address, port: wildcard.port, sharing: this.wildcardSharing() });
        } catch (error) {
          debug('no socket for %s: %s', address, (error as Error).message);
          // An IPv6 address cannot be bound until duplicate address detection has passed.
          if (lacksFamily(error)) this.covered.delete(address);
        }
      }),
    );
  }

  /** Link-local addresses are left out: a reply to such a peer gets the right source anyway. */
  private hostAddresses(wildcard: UdpSocket): string[] {
    let addresses: string[];
    try {
      addresses = Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address));
    } catch (error) {
      debug('cannot list the addresses of this host: %s', (error as Error).message);
      return [];
    }
    const ipv4 = [...new Set(addresses.filter((address) => !isIPv6(address)))];
    if (!isIPv6(wildcard.address)) return ipv4;
    const ipv6 = [...new Set(addresses.filter((address) => isIPv6(address) && !LINK_LOCAL.test(address)))];
    return this.ipv6Only ? ipv6 : [...ipv4.map((address) => `::ffff:${address}`), ...ipv6];
  }

  private async open(options: SocketOptions): Promise<UdpSocket> {
    const socket =
      this.sharing === 'primary' ? await openClusterSocket(options, this) : this.provider.open(options, this);
    socket.setRef(this.ref);
    if (this.closed) await socket.close();
    else this.sockets.push(socket);
    return socket;
  }
}
