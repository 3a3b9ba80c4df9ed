import { copyBytes } from '../../bytes/index.js';
import { Connection } from '../connection/connection.js';
import type { Environment } from '../connection/environment.js';
import type { Arrival } from '../connection/receiver.js';
import { supportedVersions } from '../connection/version-negotiation.js';
import type { ConnectionTracer, DropReason, ServerOptions } from '../endpoint-api.js';
import { TransportErrorCode } from '../errors.js';
import { MIN_DATAGRAM_SIZE, STALLED_HANDSHAKE_AGE, UNPROVEN_HANDSHAKE_SHARE } from '../limits.js';
import type { TransportConfig } from '../options.js';
import { removeHeaderProtection } from '../protection/header-protection.js';
import { initialKeys, type KeyPair, type PacketKeys } from '../protection/packet-keys.js';
import { PacketHeader, PacketType } from '../wire/header.js';
import { retryPacket, versionNegotiationPacket } from '../wire/stateless-packets.js';
import type { Version } from '../wire/version.js';
import type { AddressTokens, TokenVerdict } from './address-tokens.js';
import { refusalPacket } from './refusal.js';
import type { Router } from './router.js';
import type { StatelessReplies } from './stateless-replies.js';

/** RFC 9000 §7.2. */
const MIN_FIRST_ID_LENGTH = 8;
const trialHeader = new PacketHeader();

/** What the acceptor needs from its endpoint, beside all that it passes on to new connections. */
export interface AcceptorHost extends Environment<Connection> {
  readonly config: TransportConfig;
  readonly routes: Router;
  readonly tokens: AddressTokens;
  readonly replies: StatelessReplies;
  trace(originalId: Uint8Array, isServer: boolean): ConnectionTracer | undefined;
}

/** Decides what a long-header packet of no known connection gets: a connection, a stateless answer or nothing. */
export class Acceptor {
  /** When each unfinished handshake began, the oldest first. One that fails keeps its place until it is forgotten. */
  private readonly handshakes = new Map<Connection, number>();
  private readonly versions: readonly Version[];

  constructor(
    private readonly endpoint: AcceptorHost,
    private readonly server: ServerOptions,
  ) {
    this.versions = supportedVersions(endpoint.config);
  }

  /** Returns undefined if the packet was answered without a connection. */
  accept(header: PacketHeader, arrival: Arrival, now: number): Connection | DropReason | undefined {
    const { tokens, replies, random } = this.endpoint;
    const fullSize = arrival.datagram.length >= MIN_DATAGRAM_SIZE;
    if (header.type === PacketType.versionNegotiation) return 'unexpected';
    if (header.type === PacketType.unknownVersion || !this.versions.includes(header.version)) {
      // §5.2.2
      if (fullSize && replies.takeAllowance(now))
        replies.add(versionNegotiationPacket(header, this.versions, random), arrival);
      return 'unsupportedVersion';
    }
    if (header.type !== PacketType.initial) return 'unknownConnection';
    if (!fullSize) return 'smallInitial';
    if (header.destinationIdLength < MIN_FIRST_ID_LENGTH) return 'malformed';

    const verdict = tokens.check(header, arrival.remote);
    if (verdict.kind === 'bad-retry') return this.refuse(header, arrival, TransportErrorCode.INVALID_TOKEN, now);
    if (verdict.kind === 'unproven' && this.wantsRetry) return this.retry(header, arrival);
    if (!this.hasRoom(now)) return this.refuse(header, arrival, TransportErrorCode.CONNECTION_REFUSED, now);
    const keys = this.keysFor(header);
    const payload = openCopy(header, keys.read);
    if (payload === null) return 'undecryptable';
    if (this.server.admit?.(arrival.remote) === false) {
      return this.refuse(header, arrival, TransportErrorCode.CONNECTION_REFUSED, now);
    }
    if (this.handshakesAreFull) this.evictOldest();
    const connection = this.open(header, arrival, verdict, keys);
    this.handshakes.set(connection, now);
    arrival.firstPayload = payload;
    return connection;
  }

  release(connection: Connection): void {
    this.handshakes.delete(connection);
  }

  private get handshakesAreFull(): boolean {
    return this.handshakes.size >= this.endpoint.config.maxHandshakes;
  }

  private hasRoom(now: number): boolean {
    const { config, counters } = this.endpoint;
    if (counters.connections >= config.maxConnections) return false;
    if (!this.handshakesAreFull) return true;
    const [oldestStart] = this.handshakes.values();
    return now - oldestStart >= STALLED_HANDSHAKE_AGE;
  }

  private evictOldest(): void {
    const [oldest] = this.handshakes.keys();
    this.release(oldest);
    oldest.closing.evict();
  }

  private get wantsRetry(): boolean {
    const { retry, maxHandshakes } = this.endpoint.config;
    return retry === 'always' || (retry === 'auto' && this.handshakes.size >= maxHandshakes * UNPROVEN_HANDSHAKE_SHARE);
  }

  private open(header: PacketHeader, { remote, local }: Arrival, verdict: TokenVerdict, keys: KeyPair): Connection {
    const { endpoint } = this;
    if (verdict.kind === 'proven') endpoint.tokens.markUsed(header.token);
    const destinationId = copyBytes(header.destinationId);
    const originalId = verdict.kind === 'retried' ? verdict.originalId : destinationId;
    const connection = new Connection(endpoint, {
      isServer: true,
      config: endpoint.config,
      tls: this.server.tls(remote),
      tracer: endpoint.trace(originalId, true),
      remote,
      local,
      addressValidated: verdict.kind !== 'unproven',
      originalId,
      peerId: copyBytes(header.sourceId),
      version: header.version,
      retryId: verdict.kind === 'retried' ? destinationId : undefined,
      initialKeys: keys,
    });
    endpoint.routes.addInitial(connection);
    return connection;
  }

  private retry(header: PacketHeader, arrival: Arrival): DropReason | undefined {
    const { replies, routes, tokens, counters, crypto } = this.endpoint;
    if (!replies.hasRoom) return 'overloaded';
    const retryId = routes.generate();
    replies.add(retryPacket(crypto, header, retryId, tokens.forRetry(header, arrival.remote, retryId)), arrival);
    counters.retriesSent++;
    return undefined;
  }

  private refuse(header: PacketHeader, arrival: Arrival, code: number, now: number): DropReason | undefined {
    const { replies, counters } = this.endpoint;
    if (!replies.takeAllowance(now)) return 'overloaded';
    const keys = this.keysFor(header);
    // A packet damaged on its way has a bad token too, and must not cost its sender the connection.
    if (openCopy(header, keys.read) === null) return 'undecryptable';
    replies.add(refusalPacket(header, keys.write, code), arrival);
    counters.connectionsRefused++;
    return undefined;
  }

  private keysFor(header: PacketHeader): KeyPair {
    return initialKeys(this.endpoint.crypto, header.version, header.destinationId, true);
  }
}

/** Decrypts a copy, so that noise never costs a connection's state. */
function openCopy(header: PacketHeader, keys: PacketKeys): Uint8Array | null {
  trialHeader.parse(Buffer.from(header.datagram.subarray(0, header.end)), 0, 0);
  const number = removeHeaderProtection(keys.headerCipher, trialHeader, -1);
  return number < 0 ? null : keys.open(number, trialHeader);
}
