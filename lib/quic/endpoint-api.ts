import type { CryptoProvider, RandomSource } from '../crypto/index.js';
import type { TlsFactory } from '../tls13/index.js';
import type { CloseReason, ConnectionStats, QuicConnection, SocketAddress } from './api.js';
import type { TransportOptions } from './options.js';

// What the owner of the sockets and the clock sees of an endpoint.

export interface ConnectionIdGenerator {
  /** The length of every id, from 8 to 20. */
  readonly length: number;
  generate(): Uint8Array;
}

export interface ServerOptions {
  /** Called for each new connection, with the client's address. */
  tls(remote: SocketAddress): TlsFactory;
  /** ALPN is settled and streams can be opened, but the handshake is not complete yet. Set the handler here. */
  onConnection(connection: QuicConnection): void;
  /** A connection ended before its handshake completed, whether or not `onConnection` was called for it. */
  onHandshakeFailure?(reason: CloseReason, remote: SocketAddress): void;
  /** Returning false refuses a new connection with CONNECTION_REFUSED. */
  admit?(remote: SocketAddress): boolean;
  /** The application's settings that early data relies on. A ticket from other settings gets no early data. */
  earlyDataContext?: Uint8Array;
  /** While it returns a key, stateless resets come from that one and not from the endpoint's `secrets`. */
  resetSecret?: () => Uint8Array | undefined;
  /** Where clients should move after the handshake (RFC 9000 §9.6). The owner must be listening there. */
  preferredAddress?: { ipv4?: SocketAddress; ipv6?: SocketAddress };
}

export interface EndpointOptions {
  crypto: CryptoProvider;
  random: RandomSource;
  /** A monotonic clock, in milliseconds. */
  now(): number;
  /** Milliseconds since 1970, for tokens that other processes read. */
  wallClock(): number;
  /** There is work for `poll`, outside any call of `receive`, `onTimeout` or `poll`. Must not poll at once. */
  wake(): void;
  /** Calls `send` at once, and has sent all that it gave the sink before returning. Without it, `flush` does nothing. */
  sendNow?(send: (sink: DatagramSink) => void): void;
  /** The largest UDP payload that this host sends in one piece on that path, where the sockets cannot forbid fragments. */
  maxPayloadSize?(remote: SocketAddress, local: SocketAddress): number;
  transport?: TransportOptions;
  /** Without it the endpoint accepts no connections. */
  server?: ServerOptions;
  /** The source of the token and stateless reset keys. The first seals; all open. Default: a random one. */
  secrets?: readonly Uint8Array[];
  /** Default: 8 random bytes. */
  connectionIds?: ConnectionIdGenerator;
  /** Whether the sockets can set and read the ECN bits. */
  ecn?: boolean;
  /** Called for each new connection, with the destination id of its first Initial. */
  trace?(originalId: Uint8Array, isServer: boolean): ConnectionTracer | undefined;
}

export interface ConnectOptions {
  remote: SocketAddress;
  local: SocketAddress;
  tls: TlsFactory;
  /** From `onToken` of an earlier connection to the same server. Use each once. */
  token?: Uint8Array | undefined;
  /** Overrides the endpoint's options. */
  transport?: TransportOptions;
}

/** Memory that sockets send from without a copy. */
export interface SendArena {
  readonly bytes: Uint8Array;
  /** Where `length` bytes are free. They stay so until they are given to `send`, in order, or until the next call. */
  reserve(length: number): number;
}

/** Where an endpoint puts its datagrams. */
export interface DatagramSink {
  /** If there is one, datagrams are built in it. */
  readonly arena?: SendArena | undefined;
  /**
   * `buffer[start, end)` is one UDP payload. The bytes stay as they are while `holdsBytes` is true.
   * `local` is the very object that was given to `receive`, `connect` or `migrate`.
   */
  send(buffer: Uint8Array, start: number, end: number, remote: SocketAddress, local: SocketAddress, ecn: number): void;
  /** Runs `send`, which sends one path MTU probe, and returns whether this host had to cut that into fragments. */
  fragments?(send: () => void, remote: SocketAddress): boolean;
  /** Whether the bytes of an earlier `send` are still needed. If not, the endpoint uses their memory again. */
  readonly holdsBytes: boolean;
}

export type DropReason =
  | 'malformed'
  | 'unknownConnection'
  | 'unsupportedVersion'
  | 'smallInitial'
  | 'undecryptable'
  | 'duplicate'
  | 'keysUnavailable'
  | 'unexpected'
  | 'overloaded';

export interface EndpointCounters {
  /** Open now, those in their handshake included. */
  connections: number;
  /** Server connections in their handshake now. */
  handshakes: number;
  handshakesCompleted: number;
  /** By the kind of close, or for a transport error by its name, such as `CRYPTO_ERROR(120)`. */
  handshakeFailures: Record<string, number>;
  connectionsRefused: number;
  retriesSent: number;
  statelessResetsSent: number;
  datagramsReceived: number;
  datagramsSent: number;
  bytesReceived: number;
  bytesSent: number;
  packetsLost: number;
  drops: Record<DropReason, number>;
}

/**
 * The driver's loop: `receive` each datagram of this turn, `onTimeout` if `deadline` has passed, then `poll`, then
 * set one timer for `deadline`. Handlers run inside those three calls. What a handler throws passes through them and
 * leaves the endpoint sound: call `poll` again to go on.
 */
export interface QuicEndpoint {
  /** May change `datagram`, and keeps no reference to it. `local` stands for the socket, and is compared by identity. */
  receive(datagram: Uint8Array, remote: SocketAddress, local: SocketAddress, now: number, ecn?: number): void;
  /** A hint that the next calls of `receive` are for these datagrams, in this order. An empty list ends it. */
  expect(datagrams: readonly Uint8Array[]): void;
  onTimeout(now: number): void;
  /** Sends what is ready, in turns between connections. Returns true if it stopped at `maxDatagrams` with more to do. */
  poll(sink: DatagramSink, now: number, maxDatagrams?: number): boolean;
  /**
   * Set by `poll` on a busy event loop, when a connection has more to send and its peer may be so near that the ACKs
   * are about to come. Reading `local` for up to `patience` milliseconds, and polling again, then saves a whole turn.
   */
  readonly nearbyAcks: { readonly local: SocketAddress; readonly patience: number } | undefined;
  /** When to call `onTimeout`; Infinity if never. It may be early. */
  readonly deadline: number;
  connect(options: ConnectOptions): QuicConnection;
  /** Closes every connection with this application error code. The next `poll` tells the peers. */
  closeAll(code: number, reason?: string): void;
  setSecrets(secrets: readonly Uint8Array[]): void;
  /** Whether a connection here, open or closing, answers to the destination id of this datagram. */
  owns(datagram: Uint8Array): boolean;
  readonly counters: Readonly<EndpointCounters>;
}

export type PacketTypeName = 'initial' | '0RTT' | 'handshake' | 'retry' | '1RTT';

/** Sees one connection's packets, for qlog. `payload` is plaintext for `readFrames`, valid only during the call. */
export interface ConnectionTracer {
  packetSent(now: number, type: PacketTypeName, number: number, size: number, payload: Uint8Array): void;
  packetReceived(now: number, type: PacketTypeName, number: number, size: number, payload: Uint8Array): void;
  packetLost(now: number, type: PacketTypeName, number: number): void;
  packetDropped(now: number, reason: DropReason, size: number): void;
  /** After each ACK frame. */
  metrics(now: number, stats: ConnectionStats): void;
  /** Encoded as in the TLS extension, for `decodeTransportParameters`. */
  parameters(now: number, owner: 'local' | 'remote', encoded: Uint8Array): void;
  /** The last call. */
  closed(now: number, reason: CloseReason): void;
}
