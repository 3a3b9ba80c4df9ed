import type { SocketAddress } from '../../quic/index.js';
import type { SocketReceiver, UdpSocket } from './socket.js';

/** Stands for a socket on Bun, whose `bind` takes effect only after it has returned, though within the same turn. */
export class LateSocket implements UdpSocket, SocketReceiver {
  readonly ready: Promise<void>;
  private socket: UdpSocket | undefined;
  private hasRef = true;

  constructor(
    private readonly wanted: SocketAddress,
    open: (receiver: SocketReceiver) => Promise<UdpSocket>,
    private readonly receiver: SocketReceiver,
  ) {
    this.ready = open(this).then((socket) => {
      this.socket = socket;
      socket.setRef(this.hasRef);
    });
  }

  get address(): string {
    return (this.socket ?? this.wanted).address;
  }

  get port(): number {
    return (this.socket ?? this.wanted).port;
  }

  get receiveBufferSize(): number {
    return this.socket?.receiveBufferSize ?? 0;
  }

  send(buffer: Uint8Array, start: number, end: number, remote: SocketAddress, ecn: number): void {
    this.socket?.send(buffer, start, end, remote, ecn);
  }

  flush(): void {
    this.socket?.flush();
  }

  readNow(patience: number): boolean {
    return this.socket?.readNow(patience) ?? false;
  }

  setRef(ref: boolean): void {
    this.hasRef = ref;
    this.socket?.setRef(ref);
  }

  async close(): Promise<void> {
    if (this.socket === undefined) await Promise.allSettled([this.ready]);
    await this.socket?.close();
  }

  onDatagram(datagram: Uint8Array, remote: SocketAddress, _socket: UdpSocket, ecn: number): void {
    this.receiver.onDatagram(datagram, remote, this, ecn);
  }

  onError(error: NodeJS.ErrnoException): void {
    this.receiver.onError(error);
  }
}
