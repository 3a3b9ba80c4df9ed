import type { RandomSource } from '../../crypto/index.js';
import { Level } from '../../tls13/index.js';
import type { PacketKeys } from '../protection/packet-keys.js';
import { AckTracker } from '../recovery/ack-tracker.js';
import { SentPackets } from '../recovery/sent-packets.js';
import { PacketType } from '../wire/header.js';
import { CryptoStream } from './crypto-stream.js';

/** A packet number space (RFC 9000 §12.3). In the application's, the two keys are those of 0-RTT. */
export class Space {
  readonly sent: SentPackets;
  readonly acks: AckTracker;
  crypto = new CryptoStream();
  readKeys: PacketKeys | undefined = undefined;
  writeKeys: PacketKeys | undefined = undefined;

  constructor(
    readonly level: Level,
    random?: RandomSource,
  ) {
    this.sent = new SentPackets(random);
    this.acks = new AckTracker(level === Level.application);
  }
}

/** The spaces and their keys. The first two exist only while their keys do (RFC 9001 §4.9). */
export class Spaces {
  initial: Space | undefined = new Space(Level.initial);
  handshake: Space | undefined = undefined;
  readonly application: Space;

  constructor(random: RandomSource) {
    this.application = new Space(Level.application, random);
  }

  forLevel(level: Level): Space | undefined {
    if (level === Level.initial) return this.initial;
    return level === Level.handshake ? this.handshake : this.application;
  }

  forPacket(type: PacketType): Space | undefined {
    if (type === PacketType.initial) return this.initial;
    return type === PacketType.handshake ? this.handshake : this.application;
  }
}
