import { createSocket, type SocketOptions as DgramOptions, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import type { SocketAddress } from '../../quic/index.js';
import { IS_BUN, IS_DENO } from '../runtime.js';
import { performance } from '../timers.js';
import { holdProcessFor } from './deno-ref.js';
import { interfacePayloadSize, sendsFragments } from './host-mtu.js';
import { LateSocket } from './late-socket.js';
import {
  CLOSE_LINGER,
  DENO_DATAGRAM_SIZE,
  LIBUV_READS_PER_TURN,
  MAX_QUEUED_SENDS,
  SOCKET_BUFFER_SIZE,
} from './limits.js';
import { BacklogWatch, OverflowReader } from './overflow/index.js';
import type { SocketOptions, SocketProvider, SocketReceiver, UdpSocket } from './socket.js';

/**
 * Every address here is an IP address already. Node's own lookup would put off each send to a later tick; this one
 * makes `send`, `bind` and `connect` take effect before they return.
 */
function noLookup(address: string, family: unknown, callback: (error: null, ip: string, family: number) => void): void {
  callback(null, address, Number(family));
}

function createDgram({ address, ipv6Only, sharing }: SocketOptions): Socket {
  const type = isIPv6(address) ? 'udp6' : 'udp4';
  const options: DgramOptions = { type, lookup: noLookup, ipv6Only: type === 'udp6' && ipv6Only === true };
  const socket = createSocket(sharing === undefined ? options : { ...options, [sharing]: true });
  return IS_DENO ? socket.unref() : socket;
}

/** Linux caps a size that is too large, but macOS and the BSDs refuse it. */
function growBuffer(setSize: (size: number) => void): void {
  for (let size = SOCKET_BUFFER_SIZE; size >= SOCKET_BUFFER_SIZE / 16; size /= 2) {
    try {
      setSize(size);
      return;
    } catch {
      // Half of it may be allowed.
    }
  }
}

/** Returns the size of the kernel's receive buffer. Where that cannot be set or read, returns the wanted one. */
function sizeBuffers(socket: Socket): number {
  if (IS_DENO) {
    // Deno does not pass this on to the kernel. It allocates that much for every datagram, so the less the better.
    socket.setRecvBufferSize(DENO_DATAGRAM_SIZE);
    return SOCKET_BUFFER_SIZE;
  }
  growBuffer((size) => socket.setRecvBufferSize(size));
  growBuffer((size) => socket.setSendBufferSize(size));
  // Linux reports twice the size that it granted, to count its own overhead.
  return socket.getRecvBufferSize() / (process.platform === 'linux' ? 2 : 1);
}

/** Deno lacks the method. It copies what it is given, so it holds none of our bytes. */
function queuedSends(socket: Socket): number {
  return socket.getSendQueueCount?.() ?? 0;
}

/** Sockets that have sent since they were last seen with an empty queue. A queued datagram is still in its buffer. */
const mayHoldBytes = new Set<Socket>();

class DgramSocket implements UdpSocket {
  readonly address: string;
  readonly port: number;
  readonly receiveBufferSize: number;
  private readonly closeDgram: (callback: () => void) => void;
  /** What keeps the process alive. */
  private readonly hold: { ref(): unknown; unref(): unknown };
  private closing: Promise<void> | undefined;
  private congested = false;
  private hasRef = true;
  private overflow: OverflowReader | undefined;
  private readonly backlog = new BacklogWatch(() => this.callForHelp());
  /** A pending ICMP error goes to the next call, a send too. Until the peer answers, that is worth a callback. */
  private onSent: ((error: Error | null) => void) | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly connected: boolean,
    private readonly receiver: SocketReceiver,
  ) {
    ({ address: this.address, port: this.port } = socket.address());
    this.receiveBufferSize = sizeBuffers(socket);
    this.hold = IS_DENO ? holdProcessFor(socket) : socket;
    this.closeDgram = socket.close.bind(socket);
    this.onSent = (error): void => void (error && receiver.onError(error));
    socket.on('message', this.onDatagram);
    socket.on('error', (error) => receiver.onError(error));
  }

  send(buffer: Uint8Array, start: number, end: number, remote: SocketAddress): void {
    // Port 0 can be forged as a source, and `dgram` throws on it.
    if (this.congested || this.closing !== undefined || remote.port === 0) return;
    mayHoldBytes.add(this.socket);
    const datagram = new Uint8Array(buffer.buffer, buffer.byteOffset + start, end - start);
    if (this.connected) this.socket.send(datagram, this.onSent);
    else this.socket.send(datagram, remote.port, remote.address);
  }

  flush(): void {
    if (this.closing === undefined) this.congested = queuedSends(this.socket) >= MAX_QUEUED_SENDS;
  }

  readNow(patience: number): boolean {
    this.callForHelp();
    return this.overflow?.readNow(patience) ?? false;
  }

  setRef(ref: boolean): void {
    this.hasRef = ref;
    this.overflow?.setRef(ref);
    if (ref) this.hold.ref();
    else this.hold.unref();
  }

  close(): Promise<void> {
    this.closing ??= this.lingerAndClose();
    return this.closing;
  }

  private readonly onDatagram = (datagram: Uint8Array, remote: SocketAddress): void => {
    if (this.closing !== undefined) return;
    this.onSent = undefined;
    const startedAt = this.backlog.beforeDatagram();
    this.receiver.onDatagram(datagram, remote, this, 0);
    this.backlog.afterDatagram(startedAt);
  };

  private callForHelp(): void {
    if (this.closing !== undefined) return;
    this.overflow ??= OverflowReader.for(this.socket, this.hasRef, this.onDatagram);
    this.overflow?.takeOver();
  }

  private async lingerAndClose(): Promise<void> {
    const giveUpAt = performance.now() + CLOSE_LINGER;
    while (queuedSends(this.socket) > 0 && performance.now() < giveUpAt) await delay(5);
    mayHoldBytes.delete(this.socket);
    const closeHandle = (): Promise<void> => new Promise((resolve) => this.closeDgram(resolve));
    await (this.overflow?.close(closeHandle) ?? closeHandle());
  }
}

async function openLater(options: SocketOptions, receiver: SocketReceiver): Promise<UdpSocket> {
  const { address, port, remote } = options;
  const socket = createDgram(options);
  try {
    await Promise.all([once(socket, 'listening'), socket.bind({ address, port, exclusive: true })]);
    if (remote !== undefined) await Promise.all([once(socket, 'connect'), socket.connect(remote.port, remote.address)]);
  } catch (error) {
    socket.close();
    throw error;
  }
  return new DgramSocket(socket, remote !== undefined, receiver);
}

/** The portable sockets, on `node:dgram`. */
export const dgramSockets: SocketProvider = {
  get holdsBytes(): boolean {
    for (const socket of mayHoldBytes) if (queuedSends(socket) === 0) mayHoldBytes.delete(socket);
    return mayHoldBytes.size > 0;
  },
  ecn: false,
  // Their ACKs are about what libuv reads in a turn.
  datagramsPerTurn: 2 * LIBUV_READS_PER_TURN,
  fragmentation: { maxPayloadSize: interfacePayloadSize, occursIn: sendsFragments },
  open(options: SocketOptions, receiver: SocketReceiver): UdpSocket {
    if (IS_BUN) return new LateSocket(options, (inner) => openLater(options, inner), receiver);
    const { address, port, remote } = options;
    const socket = createDgram(options);
    let failure: Error | undefined;
    const onError = (error: Error): void => {
      failure = error;
    };
    socket.once('error', onError);
    socket.bind({ address, port, exclusive: true });
    if (failure === undefined && remote !== undefined) {
      // `connect` reports on the next tick, but its outcome can be read at once.
      socket.connect(remote.port, remote.address, () => {});
      try {
        socket.remoteAddress();
      } catch {
        const message = `connect ENETUNREACH ${remote.address}:${remote.port}`;
        failure = Object.assign(new Error(message), { code: 'ENETUNREACH', syscall: 'connect', ...remote });
      }
    }
    if (failure !== undefined) {
      socket.close();
      throw failure;
    }
    socket.off('error', onError);
    return new DgramSocket(socket, remote !== undefined, receiver);
  },
};

/** In a cluster worker: the one socket that the primary holds for all workers. Any of them may get any datagram. */
export async function openClusterSocket(options: SocketOptions, receiver: SocketReceiver): Promise<UdpSocket> {
  const socket = createDgram(options);
  socket.bind({ address: options.address, port: options.port });
  // The primary would emit `listening` for each of a server's sockets, where apps count on one for the server.
  socket.removeAllListeners('listening');
  try {
    await once(socket, 'listening');
  } catch (error) {
    socket.close();
    throw error;
  }
  const opened = new DgramSocket(socket, false, receiver);
  // `worker.disconnect()` closes shared sockets and waits for them. Requests in flight still need this one, so its
  // owner is told instead, and closes it when they are done.
  socket.close = (callback?: () => void): Socket => {
    if (callback !== undefined) socket.once('close', callback);
    receiver.onDisconnect?.();
    return socket;
  };
  return opened;
}
