import { ACK_ONLY_PACKETS_PER_PING } from '../limits.js';
import { AckFrequency } from '../recovery/ack-frequency.js';
import { FrameType } from '../wire/frames.js';
import type { PacketBuilder } from '../wire/packet-builder.js';
import type { Connection } from './connection.js';

/** Fills a 0-RTT or 1-RTT packet from all parts of the connection that have something to say. */
export class FrameWriter {
  private readonly ackFrequency = new AckFrequency();
  private pingQueued = false;
  private ackOnlyRun = 0;
  /** Datagrams go first, unless they crowded the streams out of the last packet: then each gets half. */
  private streamsFirst = false;

  constructor(private readonly connection: Connection) {}

  get wantsToSend(): boolean {
    const { streams, datagrams, handshake, localIds, peerIds, spaces } = this.connection;
    return (
      streams.hasData ||
      datagrams.wantsToSend ||
      streams.hasControlFrames ||
      this.pingQueued ||
      handshake.wantsToSend ||
      localIds.wantsToSend ||
      peerIds.wantsToSend ||
      spaces.application.crypto.wantsToSend
    );
  }

  queuePing(): void {
    this.pingQueued = true;
  }

  /** Call when a packet is about to carry only an ACK. Returns whether it should elicit one in turn. */
  countAckOnly(): boolean {
    return ++this.ackOnlyRun >= ACK_ONLY_PACKETS_PER_PING;
  }

  write(builder: PacketBuilder, isOneRtt: boolean, mustElicit: boolean, now: number): void {
    const { streams, datagrams, handshake, localIds, peerIds, spaces, capacity, peerParameters } = this.connection;
    const rtt = capacity.rtt.smoothed;
    if (isOneRtt) {
      // Session tickets go before NEW_TOKEN: Chromium keeps a token only for a server that it has a session with.
      spaces.application.crypto.writeFrames(builder);
      handshake.writeFrames(builder);
      localIds.writeFrames(builder);
      peerIds.writeFrames(builder);
      this.ackFrequency.writeFrames(builder, peerParameters, capacity.controller.window / capacity.mtu.size);
    }
    streams.writeControlFrames(builder, now, rtt);
    if (this.streamsFirst) streams.writeData(builder, now, rtt);
    datagrams.writeFrames(builder, now);
    if (!this.streamsFirst) streams.writeData(builder, now, rtt);
    this.streamsFirst = !this.streamsFirst && datagrams.wantsToSend && streams.hasData;

    // Also beside other frames: with only NEW_CONNECTION_ID, a server would not follow us to a new address (RFC 9000 §9.1).
    if ((mustElicit || this.pingQueued) && builder.room > 0) builder.frame(FrameType.PING);
    if (!builder.ackEliciting) return;
    this.pingQueued = false;
    this.ackOnlyRun = 0;
  }
}
