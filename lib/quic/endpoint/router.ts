import { type CryptoProvider, type RandomSource, randomBytes } from '../../crypto/index.js';
import type { Connection } from '../connection/connection.js';
import type { Routes } from '../connection/environment.js';
import type { ConnectionIdGenerator } from '../endpoint-api.js';
import { RESET_TOKEN_LENGTH } from '../wire/frames.js';
import { type PacketHeader, PacketType } from '../wire/header.js';
import { MIN_STATELESS_RESET_SIZE } from '../wire/stateless-packets.js';
import type { Secrets } from './secrets.js';

interface Route {
  readonly id: Uint8Array;
  readonly connection: Connection;
}

/** FNV-1a, cut to a small integer so that a look-up allocates nothing. Only our own ids are stored under it. */
function digest(bytes: Uint8Array, start: number, length: number): number {
  let hash = 0x811c_9dc5 | 0;
  for (let i = start; i < start + length; i++) hash = Math.imul(hash ^ bytes[i], 0x0100_0193);
  return hash >>> 2;
}

function textKey(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
}

/** Finds the connection that a datagram is for (RFC 9000 §5.2). */
export class Router {
  readonly idLength: number;
  private readonly issued = new Map<number, Route>();
  /** The ids that clients chose for their first packets. */
  private readonly initial = new Map<string, Connection>();
  /** By a keyed hash of the token, so that the time of a look-up tells nothing about any token (§10.3.1). */
  private readonly resets = new Map<string, Connection>();
  private readonly resetHashKey: Uint8Array;

  constructor(
    private readonly crypto: CryptoProvider,
    random: RandomSource,
    private readonly ids: ConnectionIdGenerator,
    private readonly secrets: Secrets,
  ) {
    this.idLength = ids.length;
    this.resetHashKey = randomBytes(random, 32);
  }

  find(header: PacketHeader): Connection | undefined {
    const { datagram, destinationIdStart: start, destinationIdLength: length, type } = header;
    const route = length === this.idLength ? this.issued.get(digest(datagram, start, length)) : undefined;
    if (route !== undefined) {
      let matched = 0;
      while (matched < length && route.id[matched] === datagram[start + matched]) matched++;
      if (matched === length) return route.connection;
    }
    const mayBeClientChosen = type === PacketType.initial || type === PacketType.zeroRtt;
    return mayBeClientChosen ? this.initial.get(textKey(header.destinationId)) : undefined;
  }

  /** An id that leads nowhere yet. */
  generate(): Uint8Array {
    for (;;) {
      const id = this.ids.generate();
      if (!this.issued.has(digest(id, 0, id.length))) return id;
    }
  }

  issue(connection: Connection): Uint8Array {
    const id = this.generate();
    this.issued.set(digest(id, 0, id.length), { id, connection });
    return id;
  }

  withdraw(id: Uint8Array): void {
    this.issued.delete(digest(id, 0, id.length));
  }

  addInitial(connection: Connection): void {
    this.initial.set(initialKey(connection), connection);
  }

  remove(connection: Connection): void {
    if (connection.isServer) this.initial.delete(initialKey(connection));
    connection.localIds.withdrawAll();
    connection.peerIds.unwatchAll();
  }

  resetTokenFor(id: Uint8Array): Uint8Array {
    return this.secrets.resetToken(id);
  }

  watchResetToken(token: Uint8Array, connection: Connection): void {
    const key = this.resetKey(token);
    if (!this.resets.has(key)) this.resets.set(key, connection);
  }

  unwatchResetToken(token: Uint8Array, connection: Connection): void {
    const key = this.resetKey(token);
    if (this.resets.get(key) === connection) this.resets.delete(key);
  }

  findReset(datagram: Uint8Array): Connection | undefined {
    if (this.resets.size === 0 || datagram.length < MIN_STATELESS_RESET_SIZE) return undefined;
    return this.resets.get(this.resetKey(datagram.subarray(datagram.length - RESET_TOKEN_LENGTH)));
  }

  private resetKey(token: Uint8Array): string {
    return textKey(this.crypto.hmac('sha256', this.resetHashKey, token));
  }
}

/** The router, as one connection sees it. */
export class ConnectionRoutes implements Routes {
  constructor(
    private readonly router: Router,
    private readonly connection: Connection,
  ) {}

  get idLength(): number {
    return this.router.idLength;
  }

  issue(): Uint8Array {
    return this.router.issue(this.connection);
  }

  withdraw(id: Uint8Array): void {
    this.router.withdraw(id);
  }

  resetTokenFor(id: Uint8Array): Uint8Array {
    return this.router.resetTokenFor(id);
  }

  watchResetToken(token: Uint8Array): void {
    this.router.watchResetToken(token, this.connection);
  }

  unwatchResetToken(token: Uint8Array): void {
    this.router.unwatchResetToken(token, this.connection);
  }

  isReset(datagram: Uint8Array): boolean {
    return this.router.findReset(datagram) === this.connection;
  }
}

function initialKey({ opening }: Connection): string {
  return textKey(opening.retryId ?? opening.originalId);
}
