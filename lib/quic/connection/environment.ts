import type { CryptoProvider, RandomSource } from '../../crypto/index.js';
import type { CloseReason, SocketAddress } from '../api.js';
import type { EndpointCounters, ServerOptions } from '../endpoint-api.js';
import type { Lookahead } from '../protection/header-protection.js';
import type { UnreadData } from '../streams/unread-data.js';

/** How datagrams find one connection. */
export interface Routes {
  readonly idLength: number;
  /** Makes a connection id that leads to it. */
  issue(): Uint8Array;
  withdraw(id: Uint8Array): void;
  resetTokenFor(id: Uint8Array): Uint8Array;
  /** From now on, a datagram that ends with `token` is the peer's stateless reset. */
  watchResetToken(token: Uint8Array): void;
  unwatchResetToken(token: Uint8Array): void;
  isReset(datagram: Uint8Array): boolean;
}

/** What a connection needs from its endpoint. */
export interface Environment<Connection> {
  readonly crypto: CryptoProvider;
  readonly random: RandomSource;
  readonly ecn: boolean;
  readonly server: ServerOptions | undefined;
  readonly counters: EndpointCounters;
  readonly lookahead: Lookahead;
  readonly unreadData: UnreadData;
  /** How late turns usually come, in milliseconds. */
  readonly lag: number;
  now(): number;
  routesTo(connection: Connection): Routes;
  maxPayloadSize(remote: SocketAddress, local: SocketAddress): number;
  /** Sends for the connection, outside its turn. */
  flush(connection: Connection): void;
  /** The connection has something to send or to deliver, or a new deadline. */
  schedule(connection: Connection): void;
  /** When the connection gets its next turn without asking for one. */
  wakesAt(connection: Connection): number;
  /** For a NEW_TOKEN frame. */
  addressToken(connection: Connection): Uint8Array;
  onHandshakeComplete(connection: Connection): void;
  onClosing(connection: Connection, reason: CloseReason): void;
}
