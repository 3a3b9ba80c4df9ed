import { copyBytes } from '../../bytes/index.js';
import type { SocketAddress } from '../api.js';
import type { DropReason } from '../endpoint-api.js';
import { TransportError } from '../errors.js';
import { MAX_PACKETS_AWAITING_KEYS, MIN_DATAGRAM_SIZE } from '../limits.js';
import { removeHeaderProtection } from '../protection/header-protection.js';
import { AEAD_LIMITS } from '../protection/key-phases.js';
import type { PacketKeys } from '../protection/packet-keys.js';
import { PACKET_TYPE_NAMES, PacketHeader, PacketType } from '../wire/header.js';
import type { Connection } from './connection.js';
import { FrameHandler } from './frame-handler.js';
import type { Path } from './path.js';
import type { Space } from './spaces.js';

const LONG_RESERVED_BITS = 0x0c;
const SHORT_RESERVED_BITS = 0x18;

/** A datagram and where it came from. The endpoint fills one instance again and again. */
export interface Arrival {
  datagram: Uint8Array;
  remote: SocketAddress;
  local: SocketAddress;
  ecn: number;
  /** The payload of its first packet, if that was opened to see whether it deserves a connection. */
  firstPayload?: Uint8Array | undefined;
}

/** Shared by all connections: a packet is done with before the next is parsed. */
const header = new PacketHeader();

/** Splits datagrams into packets, and removes their protection (RFC 9000 §12.2, RFC 9001 §5). */
export class Receiver {
  bytesReceived = 0;
  packetsReceived = 0;
  private readonly frames: FrameHandler;
  private waiting: Arrival[] | undefined = undefined;
  private hasNewKeys = false;
  private forgeries = 0;
  /** The last four bytes of the id that the peer last used on the active path. */
  private lastDestinationId = 0;

  constructor(private readonly connection: Connection) {
    this.frames = new FrameHandler(connection, header);
  }

  receive(arrival: Arrival, now: number): void {
    const { paths, closing, isServer, handshakeConfirmed, routes } = this.connection;
    const { datagram } = arrival;
    const path = paths.find(arrival.remote, arrival.local);
    // RFC 9000 §9: a server never moves unasked, and a client not before the handshake is confirmed.
    if (path === undefined && !(isServer && handshakeConfirmed)) {
      this.drop('unexpected', datagram.length, now);
      return;
    }
    path?.onDatagramReceived(datagram.length);
    this.bytesReceived += datagram.length;
    if (closing.reason !== undefined) {
      closing.onDatagram();
      return;
    }

    let firstId = -1;
    for (let offset = 0; offset < datagram.length && closing.reason === undefined; offset = header.end) {
      if (!header.parse(datagram, offset, routes.idLength)) {
        this.drop('malformed', datagram.length - offset, now);
        break;
      }
      if (offset === 0) firstId = header.destinationIdStart;
      const dropped = offset > 0 && !hasIdAt(firstId) ? 'unexpected' : this.receivePacket(arrival, path, now);
      if (dropped === undefined) continue;
      this.drop(dropped, header.size, now);
      if (offset === 0 && routes.isReset(datagram)) this.connection.onStatelessReset();
    }
    this.processWaiting(now);
  }

  onNewKeys(): void {
    this.hasNewKeys = true;
  }

  /** Tries again the packets that came before their keys (RFC 9001 §5.7). */
  processWaiting(now: number): void {
    const { paths, closing, routes } = this.connection;
    while (this.hasNewKeys) {
      const waiting = this.waiting ?? [];
      this.hasNewKeys = false;
      this.waiting = undefined;
      for (const arrival of waiting) {
        if (closing.reason !== undefined || !header.parse(arrival.datagram, 0, routes.idLength)) continue;
        const dropped = this.receivePacket(arrival, paths.find(arrival.remote, arrival.local), now);
        if (dropped !== undefined) this.drop(dropped, header.size, now);
      }
    }
  }

  private receivePacket(arrival: Arrival, path: Path | undefined, now: number): DropReason | undefined {
    const { opening, keyPhases, handshakeComplete, isServer } = this.connection;
    let keys: PacketKeys | null | undefined;
    switch (header.type) {
      case PacketType.oneRtt:
        keys = handshakeComplete ? keyPhases.read : undefined;
        break;
      case PacketType.retry:
        return opening.onRetry(header) ? undefined : 'unexpected';
      case PacketType.versionNegotiation:
        return opening.onVersionNegotiation(header) ? undefined : 'unexpected';
      case PacketType.unknownVersion:
        return 'unsupportedVersion';
      default:
        if (isServer && header.type === PacketType.initial && arrival.datagram.length < MIN_DATAGRAM_SIZE) {
          return 'smallInitial'; // RFC 9000 §14.1
        }
        keys = path === undefined ? null : opening.readKeysFor(header);
    }
    if (keys === undefined) return this.keepUntilKeys(arrival);
    const space = this.connection.spaces.forPacket(header.type);
    return keys === null || space === undefined ? 'keysUnavailable' : this.open(keys, space, arrival, path, now);
  }

  private open(
    keys: PacketKeys,
    space: Space,
    arrival: Arrival,
    known: Path | undefined,
    now: number,
  ): DropReason | undefined {
    const { keyPhases, tracer, liveness, paths, closing, environment } = this.connection;
    const number = removeHeaderProtection(keys.headerCipher, header, space.acks.largest, environment.lookahead);
    if (number < 0) return 'malformed';
    const isShort = header.type === PacketType.oneRtt;
    const opened = header.start === 0 ? arrival.firstPayload : undefined;
    const payload = opened ?? (isShort ? keyPhases.open(number, header, now) : keys.open(number, header));
    if (payload === null) return this.onForgery(keys);
    if (space.acks.isDuplicate(number)) return 'duplicate';
    if (arrival.datagram[header.start] & (isShort ? SHORT_RESERVED_BITS : LONG_RESERVED_BITS)) {
      throw new TransportError('PROTOCOL_VIOLATION', 'reserved header bits are set'); // RFC 9000 §17.2, §17.3.1
    }
    this.packetsReceived++;
    tracer?.packetReceived(now, PACKET_TYPE_NAMES[header.type], number, header.size, payload);

    const path = known ?? this.acceptPath(arrival, now);
    this.onAuthenticPacket(path);
    liveness.onPacketReceived(now);
    this.frames.process(payload, space, path, now);
    if (closing.reason !== undefined) return undefined;
    space.acks.onPacket(number, this.frames.ackEliciting, arrival.ecn, path.capacity.rtt.min, now);
    if (isShort && this.frames.nonProbing) paths.onNonProbingPacket(path, number, now);
    if (path === paths.active) this.lastDestinationId = destinationIdTail();
    return undefined;
  }

  private onAuthenticPacket(path: Path): void {
    const { isServer, spaces, opening, handshake } = this.connection;
    if (!isServer) {
      if (header.type === PacketType.initial) opening.onServerInitial(header);
    } else if (header.type === PacketType.oneRtt) {
      spaces.application.readKeys = undefined; // RFC 9001 §4.9.3
    } else if (header.type === PacketType.handshake) {
      path.addressValidated = true; // RFC 9000 §8.1
      handshake.discard('initial');
    }
  }

  private acceptPath({ remote, local, datagram }: Arrival, now: number): Path {
    const path = this.connection.paths.accept(remote, local, destinationIdTail() === this.lastDestinationId, now);
    path.onDatagramReceived(datagram.length);
    return path;
  }

  private keepUntilKeys({ datagram, remote, local, ecn }: Arrival): DropReason | undefined {
    this.waiting ??= [];
    if (this.waiting.length >= MAX_PACKETS_AWAITING_KEYS || header.size > 2 * MIN_DATAGRAM_SIZE)
      return 'keysUnavailable';
    const packet = copyBytes(datagram.subarray(header.start, header.end));
    this.waiting.push({ datagram: packet, remote: { address: remote.address, port: remote.port }, local, ecn });
    return undefined;
  }

  /** RFC 9001 §6.6. */
  private onForgery(keys: PacketKeys): DropReason {
    if (++this.forgeries > AEAD_LIMITS[keys.suite.aead].integrity) {
      throw new TransportError('AEAD_LIMIT_REACHED', 'too many packets failed authentication');
    }
    return 'undecryptable';
  }

  private drop(reason: DropReason, size: number, now: number): void {
    this.connection.environment.counters.drops[reason]++;
    if (this.connection.closeReason === undefined) this.connection.tracer?.packetDropped(now, reason, size);
  }
}

/** Whether the packet's destination id is the one at `offset`: coalesced packets must share it (RFC 9000 §12.2). */
function hasIdAt(offset: number): boolean {
  const { datagram, destinationIdStart, destinationIdLength } = header;
  for (let i = 0; i < destinationIdLength; i++)
    if (datagram[offset + i] !== datagram[destinationIdStart + i]) return false;
  return true;
}

function destinationIdTail(): number {
  const { datagram } = header;
  const end = header.destinationIdStart + header.destinationIdLength;
  return (datagram[end - 4] << 24) | (datagram[end - 3] << 16) | (datagram[end - 2] << 8) | datagram[end - 1];
}
