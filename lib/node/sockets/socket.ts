import type { SendArena, SocketAddress } from '../../quic/index.js';

/** A local address that datagrams can leave from. It is what the endpoint knows as `local`. */
export interface Outlet extends SocketAddress {
  /** While it delivers datagrams that the kernel handed over as one: all of them, in order. */
  readonly burst?: readonly Uint8Array[] | undefined;
  /** May hold the datagram back until `flush`. One that the network refuses is lost without a word. */
  send(buffer: Uint8Array, start: number, end: number, remote: SocketAddress, ecn: number): void;
  flush(): void;
  /** Delivers what has come, or comes within `patience` milliseconds, before it returns. False if nothing did. */
  readNow(patience: number): boolean;
}

export interface UdpSocket extends Outlet {
  /** Only where `open` cannot bind at once. It rejects with what `open` would have thrown. */
  readonly ready?: Promise<void>;
  /** What the kernel granted, which may be less than was asked. */
  readonly receiveBufferSize: number;
  /** Whether the socket keeps the process alive. */
  setRef(ref: boolean): void;
  close(): Promise<void>;
}

export interface SocketReceiver {
  /** If the provider has an `arena`, `datagram` is valid only during the call. */
  onDatagram(datagram: Uint8Array, remote: SocketAddress, socket: UdpSocket, ecn: number): void;
  /** On a connected socket, an ICMP error such as ECONNREFUSED. The socket stays usable. */
  onError(error: NodeJS.ErrnoException): void;
  /** The cluster is disconnecting this worker, and waits for the socket to close. */
  onDisconnect?(): void;
}

export interface SocketOptions {
  /** An IP address. */
  readonly address: string;
  readonly port: number;
  readonly ipv6Only?: boolean | undefined;
  /** The socket option that lets several sockets have this port. */
  readonly sharing?: 'reuseAddr' | 'reusePort' | undefined;
  /** Connects the socket: it then talks to this address only. */
  readonly remote?: SocketAddress;
}

export interface SocketProvider {
  /** Whether any of its sockets still needs the bytes of an earlier `send`. */
  readonly holdsBytes: boolean;
  /** Whether its sockets set and read the ECN bits. */
  readonly ecn: boolean;
  /** Sockets that have one also reuse the memory of what they receive. Those of the others stay valid. */
  readonly arena?: SendArena;
  /** How many datagrams to send before the event loop gets a turn, unless other work has earned more time. */
  readonly datagramsPerTurn: number;
  /** Only for sockets that cannot forbid fragments. */
  readonly fragmentation?: {
    /** The largest UDP payload that the host's interface for this path carries. */
    maxPayloadSize(remote: SocketAddress, local: SocketAddress): number;
    /** Runs `send`, and returns whether the host cut what it sent to `remote` into fragments. */
    occursIn(send: () => void, remote: SocketAddress): boolean;
  };
  /** Throws as `dgram` would, for example EADDRINUSE. */
  open(options: SocketOptions, receiver: SocketReceiver): UdpSocket;
}
