import { decodeUtf8 } from '../../bytes/index.js';
import { TransportError } from '../errors.js';
import { MAX_EARLY_RETRANSMISSIONS, MAX_TOKEN_LENGTH } from '../limits.js';
import { type AckFrame, type FrameSink, FrameType, readFrames } from '../wire/frames.js';
import { type PacketHeader, PacketType } from '../wire/header.js';
import type { Connection } from './connection.js';
import type { Path } from './path.js';
import { saveToken } from './saved-token.js';
import type { Space } from './spaces.js';

/** A set of the frame types below 32, as bits. */
function typeSet(...types: number[]): (type: number) => boolean {
  const bits = types.reduce((set, type) => set | (1 << type), 0);
  return (type) => type < 32 && ((bits >> type) & 1) === 1;
}

// RFC 9000 §12.4, Table 3, and §12.5.
const { PADDING, PING, ACK, ACK_ECN, CRYPTO, CONNECTION_CLOSE, APPLICATION_CLOSE, PATH_RESPONSE } = FrameType;
const isAllowedInHandshake = typeSet(PADDING, PING, ACK, ACK_ECN, CRYPTO, CONNECTION_CLOSE);
const isForbiddenInZeroRtt = typeSet(
  ACK,
  ACK_ECN,
  CRYPTO,
  PATH_RESPONSE,
  FrameType.NEW_TOKEN,
  FrameType.HANDSHAKE_DONE,
  FrameType.RETIRE_CONNECTION_ID,
);
const isServerOnly = typeSet(FrameType.NEW_TOKEN, FrameType.HANDSHAKE_DONE);
const elicitsNoAck = typeSet(PADDING, ACK, ACK_ECN, CONNECTION_CLOSE, APPLICATION_CLOSE);
const isProbing = typeSet(PADDING, PATH_RESPONSE, FrameType.PATH_CHALLENGE, FrameType.NEW_CONNECTION_ID);

/** Thrown to leave a packet after the peer's CONNECTION_CLOSE: nothing that follows it counts. */
const PEER_CLOSED = new Error('the peer closed the connection');

/** Takes each frame of a packet to the part of the connection that it concerns. */
export class FrameHandler implements FrameSink {
  /** Of the last packet. */
  ackEliciting = false;
  nonProbing = false;
  private now = 0;
  private space: Space;
  private path: Path;
  private earlyRetransmissions = 0;

  constructor(
    private readonly connection: Connection,
    private readonly header: PacketHeader,
  ) {
    this.space = connection.spaces.application;
    this.path = connection.paths.active;
  }

  process(payload: Uint8Array, space: Space, path: Path, now: number): void {
    if (payload.length === 0) throw new TransportError('PROTOCOL_VIOLATION', 'a packet has no frames');
    this.ackEliciting = this.nonProbing = false;
    this.space = space;
    this.path = path;
    this.now = now;
    try {
      readFrames(payload, this);
    } catch (error) {
      if (error !== PEER_CLOSED) throw error;
    }
    // Lets a discarded space and its keys be collected.
    this.space = this.connection.spaces.application;
  }

  onFrameType(type: number): void {
    if (!this.isAllowed(type)) {
      throw new TransportError('PROTOCOL_VIOLATION', `frame type 0x${type.toString(16)} is not allowed here`);
    }
    if (!elicitsNoAck(type)) this.ackEliciting = true;
    if (!isProbing(type)) this.nonProbing = true;
  }

  onPadding(): void {}

  onPing(): void {
    this.space.acks.onPing(this.now);
  }

  onAck(ack: AckFrame): void {
    const { recovery, tracer } = this.connection;
    recovery.onAck(this.space.sent, ack, this.now);
    tracer?.metrics(this.now, this.connection.stats());
  }

  onResetStream(id: number, code: number, finalSize: number, reliableSize: number | undefined): void {
    this.connection.streams.find(id, 'receiving')?.receiving?.onReset(code, finalSize, reliableSize ?? 0);
  }

  onStopSending(id: number, code: number): void {
    this.connection.streams.find(id, 'sending')?.sending?.onStopSending(code);
  }

  onCrypto(offset: number, data: Uint8Array): void {
    const { handshake, recovery, isServer, opening } = this.connection;
    const { space } = this;
    if (this.header.type === PacketType.initial) {
      // RFC 9369 §4.1: a server sends CRYPTO frames only in the version that it chose.
      if (!isServer) opening.versions.settled = true;
      // RFC 9002 §6.2.3: the client would not repeat its ClientHello if our answer had arrived.
      const repeated = isServer && offset === 0 && space.crypto.incoming.consumed > 0;
      if (repeated && this.earlyRetransmissions++ < MAX_EARLY_RETRANSMISSIONS) recovery.probeHandshake(1);
    }
    handshake.onCryptoFrame(space, offset, data);
  }

  onNewToken(token: Uint8Array): void {
    const { connection } = this;
    if (token.length > MAX_TOKEN_LENGTH) return;
    const saved = saveToken(token, connection.opening.versions.current);
    connection.events.call(() => connection.handler?.onToken?.(saved));
  }

  onStream(id: number, offset: number, data: Uint8Array, fin: boolean): void {
    const stream = this.connection.streams.find(id, 'receiving');
    if (stream === undefined) return;
    if (this.header.type === PacketType.zeroRtt) stream.early = true;
    stream.receiving?.onData(offset, data, fin);
  }

  onMaxData(limit: number): void {
    this.connection.streams.flow.credit.raise(limit);
  }

  onMaxStreamData(id: number, limit: number): void {
    const side = this.connection.streams.find(id, 'sending')?.sending;
    if (side?.credit.raise(limit)) side.schedule();
  }

  onMaxStreams(bidirectional: boolean, limit: number): void {
    this.connection.streams.onMaxStreams(bidirectional, limit);
  }

  // Credit never follows what is asked for (RFC 9000 §4.2, §4.6).
  onDataBlocked(): void {}

  onStreamsBlocked(): void {}

  onStreamDataBlocked(id: number): void {
    this.connection.streams.find(id, 'receiving');
  }

  onNewConnectionId(sequence: number, retirePriorTo: number, id: Uint8Array, resetToken: Uint8Array): void {
    this.connection.peerIds.onNewId(sequence, retirePriorTo, id, resetToken);
    this.connection.paths.assignPeerIds();
  }

  onRetireConnectionId(sequence: number): void {
    this.connection.localIds.onRetire(sequence);
  }

  onPathChallenge(data: Uint8Array): void {
    this.path.onChallenge(data);
  }

  onPathResponse(data: Uint8Array): void {
    this.connection.paths.onResponse(data, this.now);
  }

  onConnectionClose(code: number, frameType: number | undefined, reason: Uint8Array): void {
    this.connection.closing.drain(frameType === undefined ? 'application' : 'transport', code, decodeUtf8(reason));
    throw PEER_CLOSED;
  }

  onHandshakeDone(): void {
    this.connection.handshake.confirm();
  }

  onDatagram(data: Uint8Array): void {
    this.connection.datagrams.onReceived(data);
  }

  private isAllowed(type: number): boolean {
    switch (this.header.type) {
      case PacketType.oneRtt:
        return !this.connection.isServer || !isServerOnly(type);
      case PacketType.zeroRtt:
        return !isForbiddenInZeroRtt(type);
      default:
        return isAllowedInHandshake(type);
    }
  }
}
