import { isIP, isIPv6 } from 'node:net';
import type { SocketAddress } from '../../quic/index.js';
import { debug, warnOnce } from '../insight/index.js';
import { IS_DENO, IS_NODE } from '../runtime.js';
import {
  canonical,
  dgramSockets,
  isMapped,
  isWildcard,
  mapped,
  openClusterSocket,
  SOCKET_BUFFER_SIZE,
  type SocketOptions,
  type SocketProvider,
  type SocketReceiver,
  type UdpSocket,
} from '../sockets/index.js';
import { clearTimeout, performance, setTimeout } from '../timers.js';
import { hostAddresses } from './host-addresses.js';
import {
  ADDRESS_SCAN_INTERVAL,
  ADDRESS_SETTLE_TIME,
  ADDRESS_SWEEP_INTERVAL,
  MAX_LOCAL_ADDRESSES,
  MAX_PORT_DRAWS,
} from './limits.js';
import { hasDualStack, MappedSocket } from './mapped-socket.js';
import { resolveHost } from './resolve.js';
import { type OpenSocket, openBound, resultOf, runSteps, type Steps } from './steps.js';

export interface BindOptions {
  /** 0 lets the system choose. */
  port: number;
  /** A name is bound on all of its addresses. Default: every address, IPv6 and IPv4. */
  host?: string | undefined;
  /** @internal The address that TCP got for `host`. It comes first, whatever a second lookup of the name gives. */
  tcpAddress?: string | undefined;
  ipv6Only?: boolean | undefined;
  /** In a cluster worker: does not share the port with the other workers. */
  exclusive?: boolean | undefined;
  /** Lets other processes bind the port too, as in `net.Server.listen`. */
  reusePort?: boolean | undefined;
}

/** Who else has the port: nobody, processes with sockets of their own, or workers on the primary's socket. */
export type PortSharing = 'none' | 'reusePort' | 'primary';

const [major, minor] = process.versions.node.split('.').map(Number);
/** Only on Linux does the option both exist in Node and spread datagrams by their source. Deno ignores it. */
export const HAS_REUSE_PORT: boolean =
  process.platform === 'linux' &&
  !IS_DENO &&
  (major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12));

/** Chromium resolves these names by itself (RFC 6761 §6.3), and tries only one of their addresses. */
const LOCALHOST = /(^|\.)localhost\.?$/i;

function lacksFamily(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return code === 'EAFNOSUPPORT' || code === 'EADDRNOTAVAIL' || code === 'EPROTONOSUPPORT';
}

/** Windows reserves blocks of ports for one protocol, and refuses them with EACCES. */
export function isPortRefusal(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return code === 'EADDRINUSE' || code === 'EACCES';
}

/** Asks the system, and answers at once. Bun and Deno cannot bind and close at once, so there the answer is no. */
export function refusesUdpPort(local: SocketAddress): boolean {
  if (!IS_NODE) return false;
  try {
    void dgramSockets.open(local, { onDatagram(): void {}, onError(): void {} }).close();
    return false;
  } catch (error) {
    return isPortRefusal(error);
  }
}

function* addressesOf({ host, tcpAddress }: BindOptions): Steps<string[]> {
  if (!host || isIP(host) !== 0) return [canonical(tcpAddress ?? (host || '::'))];
  const found = yield* resultOf(
    resolveHost(host).catch((error: unknown) => {
      if (tcpAddress === undefined) throw error;
      return [];
    }),
  );
  const addresses = tcpAddress === undefined ? found : [tcpAddress, ...found];
  if (LOCALHOST.test(host)) addresses.push('127.0.0.1', '::1');
  return [...new Set(addresses)];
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
  private readonly sockets = new Set<UdpSocket>();
  /** The host's addresses that have a socket of their own, are getting one, or could not get one. */
  private readonly covered = new Map<string, { socket?: UdpSocket }>();
  private wildcard: UdpSocket | undefined;
  /** Beside an IPv6 wildcard, on a host whose IPv6 sockets do not serve IPv4. */
  private ipv4Wildcard: UdpSocket | undefined;
  private dualStack = true;
  private ipv6Only = false;
  private scannedAt = Number.NEGATIVE_INFINITY;
  private settledAt = 0;
  private sweepTimer: NodeJS.Timeout | undefined;
  private ref = true;
  private closed = false;

  constructor(
    private readonly provider: SocketProvider,
    private readonly sharing: PortSharing,
    private readonly receiver: SocketReceiver,
  ) {}

  /**
   * Resolves to the first address bound, whose port `extra` addresses get by default. Unless a name must be looked up
   * or the cluster asked, all is bound when it returns. After a failure the caller must `close`.
   */
  bind(options: BindOptions, extra: readonly { address: string; port?: number }[] = []): Promise<SocketAddress> {
    return runSteps(this.bindAll(options, extra));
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
    clearTimeout(this.sweepTimer);
    await this.closeSockets();
  }

  onDatagram(datagram: Uint8Array, remote: SocketAddress, socket: UdpSocket, ecn: number): void {
    if (socket === this.wildcard || socket === this.ipv4Wildcard) {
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

  private *bindAll(options: BindOptions, extra: readonly { address: string; port?: number }[]): Steps<SocketAddress> {
    this.ipv6Only = options.ipv6Only ?? false;
    const bound = yield* this.bindAddresses(yield* addressesOf(options), options);
    for (const { address, port = bound.port } of extra) yield* this.add({ address: canonical(address), port });
    return bound;
  }

  private *bindAddresses([address, ...others]: string[], { host, port }: BindOptions): Steps<SocketAddress> {
    if (!this.ipv6Only && (address === '::' || isMapped(address))) this.dualStack = yield* hasDualStack(this.provider);
    for (let attempt = 1; ; attempt++) {
      let first: UdpSocket;
      try {
        first = yield* this.bindFirst(address, port);
      } catch (error) {
        if (host || !lacksFamily(error)) throw error;
        first = yield* this.bindFirst('0.0.0.0', port);
      }
      warnIfCapped(first);
      try {
        if (first === this.wildcard) yield* this.completeWildcard(first);
        for (const other of others) yield* this.addIfLocal({ address: other, port: first.port });
        return { address: first.address, port: first.port };
      } catch (error) {
        if (!isPortRefusal(error) || port !== 0 || attempt === MAX_PORT_DRAWS) throw error;
        yield* resultOf(this.closeSockets());
      }
    }
  }

  private *bindFirst(address: string, port: number): Steps<UdpSocket> {
    const { ipv6Only } = this;
    if (!isWildcard(address)) return yield* this.open({ address, port, ipv6Only, sharing: this.plainSharing() });
    this.wildcard = yield* this.openWildcard(address, port);
    return this.wildcard;
  }

  private *completeWildcard({ address, port }: UdpSocket): Steps<void> {
    if (address === '::' && !this.dualStack) this.ipv4Wildcard = yield* this.openWildcard(mapped('0.0.0.0'), port);
    yield* this.coverAddresses();
    this.sweepLater();
  }

  private *openWildcard(address: string, port: number): Steps<UdpSocket> {
    const options = { address, port, ipv6Only: this.ipv6Only || !this.dualStack };
    if (this.sharing === 'none') {
      // A socket that shares its port would not notice another server there. One that does not share it asks first.
      const probe = yield* this.open(options);
      options.port = probe.port;
      this.sockets.delete(probe);
      const closed = probe.close();
      // Only Node frees the port before `close` returns.
      if (!IS_NODE) yield* resultOf(closed);
    }
    return yield* this.open({ ...options, sharing: this.wildcardSharing() });
  }

  /** Leaves out an address that this host cannot have. A link-local one without its zone gives EINVAL. */
  private *addIfLocal(local: SocketAddress): Steps<void> {
    try {
      yield* this.add(local);
    } catch (error) {
      if (!lacksFamily(error) && (error as NodeJS.ErrnoException).code !== 'EINVAL') throw error;
    }
  }

  /** Listens on one more address, unless it does already. */
  private *add({ address, port }: SocketAddress): Steps<void> {
    const { wildcard } = this;
    if (this.find({ address, port }) ?? this.find({ address: mapped(address), port })) return;
    if (port === wildcard?.port && (isIPv6(wildcard.address) || !isIPv6(address))) {
      const maps = isIPv6(wildcard.address) && !isIPv6(address) && !this.ipv6Only;
      yield* this.open({ address: maps ? mapped(address) : address, port, sharing: this.wildcardSharing() });
    } else yield* this.open({ address, port, sharing: this.plainSharing() });
  }

  private plainSharing(): SocketOptions['sharing'] {
    return this.sharing === 'reusePort' ? 'reusePort' : undefined;
  }

  /** SO_REUSEPORT is the safer one: it admits only sockets of the same user. */
  private wildcardSharing(): SocketOptions['sharing'] {
    return HAS_REUSE_PORT && this.sharing !== 'primary' ? 'reusePort' : 'reuseAddr';
  }

  private find({ address, port }: SocketAddress): UdpSocket | undefined {
    for (const socket of this.sockets) if (socket.port === port && socket.address === address) return socket;
    return undefined;
  }

  private rescan(now: number): void {
    if (this.closed || now - this.scannedAt < ADDRESS_SCAN_INTERVAL) return;
    this.scannedAt = now;
    void runSteps(this.coverAddresses(now + ADDRESS_SETTLE_TIME));
  }

  /** A new address announces itself with a datagram on the wildcard socket. One that has gone does not. */
  private sweepLater(): void {
    if (this.closed) return;
    clearTimeout(this.sweepTimer);
    this.sweepTimer = setTimeout(() => {
      void runSteps(this.coverAddresses(performance.now() + ADDRESS_SETTLE_TIME));
      this.sweepLater();
    }, ADDRESS_SWEEP_INTERVAL).unref();
  }

  /** Gives each address of the host a socket, and closes those of the addresses that it has lost. */
  private *coverAddresses(settledAt = 0): Steps<void> {
    const { wildcard, covered } = this;
    const present = wildcard && hostAddresses(wildcard.address, this.ipv6Only);
    if (wildcard === undefined || present === undefined) return;
    for (const [address, { socket }] of covered) {
      if (present.has(address)) continue;
      covered.delete(address);
      if (socket !== undefined) this.discard(socket);
    }
    for (const address of present) {
      if (covered.has(address) || covered.size >= MAX_LOCAL_ADDRESSES) continue;
      const place: { socket?: UdpSocket } = {};
      covered.set(address, place);
      if (this.find({ address, port: wildcard.port })) continue;
      try {
        place.socket = yield* this.open({ address, port: wildcard.port, sharing: this.wildcardSharing() });
        if (covered.get(address) !== place) this.discard(place.socket);
        this.settledAt = settledAt;
      } catch (error) {
        debug('no socket for %s: %s', address, (error as Error).message);
        // An IPv6 address cannot be bound until duplicate address detection has passed.
        if (lacksFamily(error)) covered.delete(address);
      }
    }
  }

  private *open(options: SocketOptions): Steps<UdpSocket> {
    const open: OpenSocket = this.sharing === 'primary' ? openClusterSocket : this.provider.open.bind(this.provider);
    const socket =
      isMapped(options.address) && !this.dualStack
        ? yield* MappedSocket.open(open, options, this)
        : yield* openBound(open, options, this);
    socket.setRef(this.ref);
    if (this.closed) yield* resultOf(socket.close());
    else this.sockets.add(socket);
    return socket;
  }

  private discard(socket: UdpSocket): void {
    this.sockets.delete(socket);
    void socket.close();
  }

  private async closeSockets(): Promise<void> {
    const closing = [...this.sockets].map((socket) => socket.close());
    this.sockets.clear();
    this.covered.clear();
    await Promise.all(closing);
  }
}
