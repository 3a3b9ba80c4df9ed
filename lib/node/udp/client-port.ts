import { isIPv6 } from 'node:net';
import type { SocketAddress } from '../../quic/index.js';
import {
  canonical,
  type Outlet,
  type SocketProvider,
  type SocketReceiver,
  type UdpSocket,
  unmapped,
} from '../sockets/index.js';
import type { Driver } from './driver.js';

export interface LocalOptions {
  localAddress?: string | undefined;
  localPort?: number | undefined;
}

interface Link {
  readonly remote: SocketAddress;
  readonly socket: UdpSocket;
}

/**
 * A client's end of a path. Its socket is connected, so that the kernel drops strangers' datagrams and reports ICMP
 * errors. A server's preferred address therefore needs a second socket, which the endpoint does not see.
 */
export class ClientPort implements Outlet, SocketReceiver {
  /** Whether anything has come from the server. */
  answered = false;
  private readonly links: Link[] = [];
  private readonly first: UdpSocket;
  private ref = true;
  private closed = false;

  constructor(
    private readonly driver: Driver,
    private readonly sockets: SocketProvider,
    remote: SocketAddress,
    private readonly local: LocalOptions,
    readonly onError: (error: NodeJS.ErrnoException) => void,
  ) {
    this.first = this.open(remote, local.localPort ?? 0);
  }

  get address(): string {
    return this.first.address;
  }

  get port(): number {
    return this.first.port;
  }

  onDatagram(datagram: Uint8Array, _source: SocketAddress, socket: UdpSocket, ecn: number): void {
    this.answered = true;
    // The address as it was dialled: the kernel may spell it differently.
    for (const link of this.links) if (link.socket === socket) this.driver.receive(datagram, link.remote, this, ecn);
  }

  send(buffer: Uint8Array, start: number, end: number, remote: SocketAddress, ecn: number): void {
    if (!this.closed) this.socketFor(remote)?.send(buffer, start, end, remote, ecn);
  }

  flush(): void {
    for (const { socket } of this.links) socket.flush();
  }

  readNow(patience: number): boolean {
    return this.links.at(-1)?.socket.readNow(patience) ?? false;
  }

  setRef(ref: boolean): void {
    this.ref = ref;
    for (const { socket } of this.links) socket.setRef(ref);
  }

  close(): void {
    this.closed = true;
    for (const { socket } of this.links.splice(0)) void socket.close();
  }

  private socketFor(remote: SocketAddress): UdpSocket | undefined {
    for (const link of this.links) {
      if (link.remote.port === remote.port && link.remote.address === remote.address) return link.socket;
    }
    try {
      return this.open(remote, 0);
    } catch {
      // Validation of that path times out, and the connection stays where it is.
      return undefined;
    }
  }

  private open(remote: SocketAddress, port: number): UdpSocket {
    // Not every host's IPv6 sockets reach IPv4, so a mapped address gets an IPv4 socket.
    const target = { address: unmapped(remote.address), port: remote.port };
    const given = unmapped(canonical(this.local.localAddress ?? '::'));
    const address = given === '::' && !isIPv6(target.address) ? '0.0.0.0' : given;
    // With `ipv6Only`, an attempt on IPv4 can have the same `localPort`.
    const options = { address, port, ipv6Only: true, remote: target };
    const socket = this.driver.runDetached(() => this.sockets.open(options, this));
    socket.ready?.catch(this.onError);
    socket.setRef(this.ref);
    this.links.push({ remote, socket });
    return socket;
  }
}
