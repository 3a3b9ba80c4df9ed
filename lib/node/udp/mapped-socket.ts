import type { SocketAddress } from '../../quic/index.js';
import {
  mapped,
  type SocketOptions,
  type SocketProvider,
  type SocketReceiver,
  type UdpSocket,
  unmapped,
} from '../sockets/index.js';
import { type OpenSocket, openBound, type Steps } from './steps.js';

const IGNORE: SocketReceiver = { onDatagram(): void {}, onError(): void {} };

/**
 * Whether IPv6 sockets serve IPv4 too. libuv sees to that for TCP, and on Windows. Elsewhere a UDP socket gets the
 * system's default, which is no under Linux's `net.ipv6.bindv6only` and on most BSDs.
 */
export function* hasDualStack(provider: SocketProvider): Steps<boolean> {
  try {
    const probe = yield* openBound(provider.open.bind(provider), { address: mapped('127.0.0.1'), port: 0 }, IGNORE);
    void probe.close();
    return true;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'EINVAL';
  }
}

/** An IPv4 socket that spells addresses as an IPv6 socket would, so that the app sees the same ones as over TCP. */
export class MappedSocket implements UdpSocket, SocketReceiver {
  private socket!: UdpSocket;
  /** A path keeps one address object, and a socket batches by that. */
  private readonly targets = new WeakMap<SocketAddress, SocketAddress>();

  private constructor(private readonly receiver: SocketReceiver) {}

  static *open(open: OpenSocket, options: SocketOptions, receiver: SocketReceiver): Steps<UdpSocket> {
    const self = new MappedSocket(receiver);
    self.socket = yield* openBound(open, { ...options, address: unmapped(options.address) }, self);
    return self;
  }

  get address(): string {
    return mapped(this.socket.address);
  }

  get port(): number {
    return this.socket.port;
  }

  get burst(): UdpSocket['burst'] {
    return this.socket.burst;
  }

  get receiveBufferSize(): number {
    return this.socket.receiveBufferSize;
  }

  send(buffer: Uint8Array, start: number, end: number, remote: SocketAddress, ecn: number): void {
    let target = this.targets.get(remote);
    if (target === undefined) {
      target = { address: unmapped(remote.address), port: remote.port };
      this.targets.set(remote, target);
    }
    this.socket.send(buffer, start, end, target, ecn);
  }

  flush(): void {
    this.socket.flush();
  }

  readNow(patience: number): boolean {
    return this.socket.readNow(patience);
  }

  setRef(ref: boolean): void {
    this.socket.setRef(ref);
  }

  close(): Promise<void> {
    return this.socket.close();
  }

  onDatagram(datagram: Uint8Array, { address, port }: SocketAddress, _socket: UdpSocket, ecn: number): void {
    this.receiver.onDatagram(datagram, { address: mapped(address), port }, this, ecn);
  }

  onError(error: NodeJS.ErrnoException): void {
    this.receiver.onError(error);
  }

  onDisconnect(): void {
    this.receiver.onDisconnect?.();
  }
}
