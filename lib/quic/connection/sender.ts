import { MIN_DATAGRAM_SIZE } from '../limits.js';
import type { SentPacket } from '../recovery/sent-packets.js';
import { FrameType } from '../wire/frames.js';
import { PacketType } from '../wire/header.js';
import { CLOSE_FRAME_OVERHEAD } from './closing.js';
import type { Connection } from './connection.js';
import type { DatagramAssembler } from './datagram-assembler.js';
import { FrameWriter } from './frame-writer.js';
import type { Path } from './path.js';
import type { Space } from './spaces.js';

const HANDSHAKE_TYPES = [PacketType.initial, PacketType.handshake] as const;

/** Decides what the next datagram carries, and whether congestion control and the pacer let it go. */
export class Sender {
  readonly frames: FrameWriter;
  bytesSent = 0;
  packetsSent = 0;
  lastSentAt = 0;
  /** Whether there is more to send than congestion control allows now. */
  isHeldBack = false;
  /** When the pacer lets waiting data go. */
  private pacedUntil = Infinity;
  /** The amplification limit kept an ACK that was due from being sent. */
  private ackStuck = false;
  /** When the next PATH_RESPONSE may go past a full congestion window. */
  private nextUrgentResponseAt = 0;

  constructor(private readonly connection: Connection) {
    this.frames = new FrameWriter(connection);
  }

  get deadline(): number {
    const { spaces, keyPhases } = this.connection;
    const canAck = !this.ackStuck && keyPhases.write !== undefined;
    return Math.min(this.pacedUntil, canAck ? spaces.application.acks.deadline : Infinity);
  }

  /** Returns false if there is nothing to send now. */
  sendDatagram(out: DatagramAssembler, now: number): boolean {
    const { closing, paths } = this.connection;
    if (closing.reason !== undefined) return closing.owesCloseFrame && this.sendClose(out, now);
    for (const path of paths.all) if (this.sendPathFrames(out, path, now)) return true;
    return this.sendOnActivePath(out, now);
  }

  onPacketSent(space: Space, path: Path, packet: SentPacket): void {
    const { recovery, liveness, paths, closeReason } = this.connection;
    this.bytesSent += packet.size;
    this.packetsSent++;
    this.lastSentAt = packet.sentAt;
    // A probe of another path has its own timer, and its loss says nothing about this one (RFC 9000 §9.4).
    if (closeReason !== undefined || path !== paths.active) return;
    recovery.onPacketSent(space.sent, packet);
    if (packet.ackEliciting) liveness.onAckElicitingSent(packet.sentAt);
  }

  private sendOnActivePath(out: DatagramAssembler, now: number): boolean {
    const { connection } = this;
    const { spaces, paths, capacity, handshakeConfirmed, events } = connection;
    const path = paths.active;
    const { mtu, pacer, controller } = capacity;
    const windowOpen = capacity.windowAllows(mtu.size);
    const { lag } = connection.environment;
    capacity.rtt.lag = lag;
    const hasWork = this.frames.wantsToSend || (!handshakeConfirmed && this.hasHandshakeData);
    const releaseAt = windowOpen ? pacer.nextSendTime(mtu.size, now, lag) : Infinity;
    // The initial window bounds the handshake, so it needs no pacing (RFC 9002 §7.7).
    const mayElicit = windowOpen && (releaseAt <= now || !connection.handshakeComplete);
    this.isHeldBack = hasWork && !mayElicit;
    this.pacedUntil = this.isHeldBack ? releaseAt : Infinity;
    const probing = spaces.application.sent.probes > 0;
    if (handshakeConfirmed && mayElicit && !probing && this.sendMtuProbe(out, now)) return true;

    // Probes are small, so that they get through a path that has begun to drop large packets.
    out.begin(Math.min(probing ? MIN_DATAGRAM_SIZE : mtu.size, path.allowance));
    let sentHandshake = false;
    if (!handshakeConfirmed) {
      this.writeHandshakePacket(out, PacketType.initial, mayElicit, now);
      sentHandshake = this.writeHandshakePacket(out, PacketType.handshake, mayElicit, now);
    }
    this.writeApplicationPacket(out, mayElicit, hasWork, now);
    const sent = out.finish(connection, path, now);
    this.ackStuck = !sent && spaces.application.acks.deadline <= now;
    if (sentHandshake && !connection.isServer) connection.handshake.discard('initial'); // RFC 9001 §4.9.1
    if (sent && handshakeConfirmed) paths.onPacketSent();
    // A pending event may be about to refill a stream.
    if (!sent && mayElicit && events.isEmpty) controller.onApplicationLimited(capacity.bytesInFlight);
    return sent;
  }

  private get hasHandshakeData(): boolean {
    const { initial, handshake } = this.connection.spaces;
    return initial?.crypto.wantsToSend === true || handshake?.crypto.wantsToSend === true;
  }

  private writeHandshakePacket(out: DatagramAssembler, type: PacketType, windowOpen: boolean, now: number): boolean {
    const { connection } = this;
    const space = connection.spaces.forPacket(type);
    if (space?.writeKeys === undefined) return false;
    const { sent, acks, crypto } = space;
    // Application data can fill the window and has no probe timeout yet, so the handshake may always have one packet out.
    const hasTurn = windowOpen || sent.probes > 0 || sent.ackElicitingInFlight === 0;
    // RFC 9000 §14.1: an ack-eliciting Initial needs a full datagram, which the amplification limit may not allow.
    const mayElicit = hasTurn && (type !== PacketType.initial || out.room >= MIN_DATAGRAM_SIZE);
    if (mayElicit && sent.probes > 0 && !crypto.wantsToSend) sent.repeatOldest(Infinity);
    if (!acks.owesAck && !(mayElicit && (crypto.wantsToSend || sent.probes > 0))) return false;
    if (!out.beginPacket(connection, connection.paths.active, type, space, space.writeKeys)) return false;
    const { builder } = out;
    // Every packet repeats the ACK: a handshake has too few packets to leave it to one.
    if (acks.largest >= 0) acks.writeAck(builder, now);
    if (mayElicit) crypto.writeFrames(builder);
    if (mayElicit && sent.probes > 0 && !builder.ackEliciting && builder.room > 0) builder.frame(FrameType.PING);
    return out.endPacket(connection, connection.paths.active, now);
  }

  private writeApplicationPacket(out: DatagramAssembler, windowOpen: boolean, hasWork: boolean, now: number): void {
    const { connection, frames } = this;
    const { sent, acks } = connection.spaces.application;
    const probing = sent.probes > 0;
    const hasFrames = probing || (windowOpen && hasWork);
    if (!hasFrames && acks.deadline > now) return;
    const type = this.beginApplicationPacket(out, connection.paths.active, now);
    if (type === undefined) return;
    const isOneRtt = type === PacketType.oneRtt;
    if (isOneRtt && acks.owesAck) acks.writeAck(out.builder, now);
    if (probing && !frames.wantsToSend) sent.repeatOldest(1);
    if (hasFrames) frames.write(out.builder, isOneRtt, probing, now);
    else if (frames.countAckOnly() && windowOpen) frames.write(out.builder, isOneRtt, true, now);
    out.endPacket(connection, connection.paths.active, now);
  }

  /** Returns the packet's type, or undefined if there are no keys or no room. */
  private beginApplicationPacket(out: DatagramAssembler, path: Path, now: number): PacketType | undefined {
    const { connection } = this;
    const { keyPhases, spaces, handshake, closeReason } = connection;
    const space = spaces.application;
    if (closeReason === undefined) keyPhases.prepareToSend(handshake.confirmedByBoth, space.sent.largestAcked, now);
    const type = keyPhases.write === undefined ? PacketType.zeroRtt : PacketType.oneRtt;
    const keys = keyPhases.write ?? space.writeKeys;
    return keys !== undefined && out.beginPacket(connection, path, type, space, keys) ? type : undefined;
  }

  /**
   * RFC 9000 §8.2. Challenges are limited by their timer, and responses by the window or the amplification limit.
   * One response in each probe timeout passes a full window. After a NAT rebinding, a peer such as quic-go sends its
   * ACKs to the old address until it has that response, so the window would never open.
   */
  private sendPathFrames(out: DatagramAssembler, path: Path, now: number): boolean {
    if (!path.owesChallenge && !path.owesResponse) return false;
    const { connection } = this;
    const windowOpen = path !== connection.paths.active || path.capacity.windowAllows(MIN_DATAGRAM_SIZE);
    if (path.peerId === undefined || !connection.handshakeComplete) return false;
    if (!path.owesChallenge && !windowOpen) {
      if (now < this.nextUrgentResponseAt) return false;
      this.nextUrgentResponseAt = now + path.capacity.rtt.probeTimeout;
    }
    out.begin(Math.min(MIN_DATAGRAM_SIZE, path.allowance));
    if (this.beginApplicationPacket(out, path, now) === undefined) return false;
    path.writeFrames(out.builder, connection.environment.random, now);
    out.endPacket(connection, path, now);
    if (path.allowance >= MIN_DATAGRAM_SIZE) out.minSize = MIN_DATAGRAM_SIZE;
    return out.finish(connection, path, now);
  }

  /** RFC 9000 §14.4. */
  private sendMtuProbe(out: DatagramAssembler, now: number): boolean {
    const { connection } = this;
    const { capacity, config, peerParameters, paths, handshake, environment } = connection;
    capacity.hostMtu ??= environment.maxPayloadSize(paths.active.remote, paths.active.local);
    const max = Math.min(config.maxUdpPayloadSize, peerParameters.maxUdpPayloadSize, capacity.hostMtu);
    const size = capacity.mtu.probeSize(max, now);
    if (size === 0 || handshake.wantsToSend || !paths.active.addressValidated || !capacity.windowAllows(size))
      return false;
    out.begin(size);
    if (this.beginApplicationPacket(out, paths.active, now) === undefined) return false;
    out.builder.frame(FrameType.PING);
    out.endPacket(connection, paths.active, now);
    out.minSize = size;
    out.isMtuProbe = true;
    capacity.mtu.onProbeSent();
    return out.finish(connection, paths.active, now);
  }

  /** RFC 9000 §10.2.3: at every level that the peer may be reading. */
  private sendClose(out: DatagramAssembler, now: number): boolean {
    const { connection } = this;
    const { closing, spaces, paths } = connection;
    const path = paths.active;
    closing.owesCloseFrame = false;
    out.begin(Math.min(MIN_DATAGRAM_SIZE, path.allowance));
    for (const type of HANDSHAKE_TYPES) {
      const space = spaces.forPacket(type);
      if (space?.writeKeys === undefined || !out.beginPacket(connection, path, type, space, space.writeKeys)) continue;
      closing.writeFrame(out.builder, type);
      out.endPacket(connection, path, now);
    }
    const type = this.beginApplicationPacket(out, path, now);
    if (type !== undefined) {
      // The peer may be waiting to hear that its last data arrived.
      const { acks } = spaces.application;
      if (connection.handshakeComplete && acks.owesAck) acks.writeAck(out.builder, now);
      if (out.builder.room >= CLOSE_FRAME_OVERHEAD) closing.writeFrame(out.builder, type);
      out.endPacket(connection, path, now);
    }
    return out.finish(connection, path, now);
  }
}
