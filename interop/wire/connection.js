// One QUIC connection, as read from its datagrams and a key log.
import { Cursor, readAll } from './cursor.js';
import { readFrames, reassemble } from './frames.js';
import { readMessages } from './handshake.js';
import { Opener, SUITES } from './packets.js';

const SECRET_NAMES = {
  '0rtt': 'EARLY_TRAFFIC_SECRET',
  handshake: 'HANDSHAKE_TRAFFIC_SECRET',
  '1rtt': 'TRAFFIC_SECRET_0',
};

export const otherEnd = (sender) => (sender === 'client' ? 'server' : 'client');

export class ObservedConnection {
  /** Those that opened, with `from`, `datagram`, `number`, `generation` and `frames`. */
  packets = [];
  /** The Retry packet that the client followed. */
  retry;
  /** That of the Handshake packets. */
  version;
  #initialIds;
  #keyLog;
  #idLengths = {};
  #openers = new Map();
  #spaces = new Map();

  /** `keyLog` maps "LABEL client-random" to a secret. */
  constructor(destination, keyLog) {
    this.#initialIds = [destination];
    this.#keyLog = keyLog;
  }

  followRetry(retry) {
    this.retry = retry;
    this.#initialIds.push(retry.source);
  }

  /** Takes the packet if it belongs here. Levels must come in order: each one's keys follow from the one before. */
  tryOpen(packet) {
    // A client that changes its version before it has heard from the server starts over.
    if (packet.from === 'client' && packet.type === 'initial' && this.#isRestart(packet)) return false;
    const numberOffset = packet.numberOffset ?? 1 + (this.#idLengths[otherEnd(packet.from)] ?? 0);
    for (const id of packet.type === 'initial' ? this.#initialIds : [undefined]) {
      const opened = this.#opener(packet, id)?.open(packet.bytes, numberOffset);
      if (!opened) continue;
      if (packet.source) this.#idLengths[packet.from] = packet.source.length;
      if (packet.type === 'handshake') this.version = packet.version;
      packet.destination ??= packet.bytes.subarray(1, numberOffset);
      const { number, generation, payload } = opened;
      this.packets.push(Object.assign(packet, { number, generation, frames: readFrames(payload) }));
      return true;
    }
    return false;
  }

  #isRestart({ version }) {
    return this.packets.length > 0 && this.packets.every((it) => it.from === 'client' && it.version !== version);
  }

  #opener({ type, from, version = this.version }, initialId) {
    const name = `${from} ${type} ${version} ${initialId?.toString('hex')}`;
    if (!this.#openers.has(name)) {
      const spaceName = `${from} ${type === '0rtt' ? '1rtt' : type}`;
      if (!this.#spaces.has(spaceName)) this.#spaces.set(spaceName, { largest: -1 });
      const space = this.#spaces.get(spaceName);
      const opener = initialId
        ? Opener.forInitial(initialId, version, from, space)
        : this.#openerFromKeyLog(from, type, version, space);
      this.#openers.set(name, opener);
    }
    return this.#openers.get(name);
  }

  #openerFromKeyLog(from, type, version, space) {
    const random = this.message('client', 'ClientHello')?.random.toString('hex');
    const secret = this.#keyLog.get(`${from.toUpperCase()}_${SECRET_NAMES[type]} ${random}`);
    return secret && version && this.suite && new Opener(this.suite, version, secret, space);
  }

  get suite() {
    return SUITES[this.message('server', 'ServerHello')?.suite];
  }

  /** One sender's frames of a type, each with its `packet`. */
  frames(from, type) {
    return this.packets
      .filter((packet) => packet.from === from)
      .flatMap((packet) => packet.frames.filter((frame) => frame.type === type).map((frame) => ({ ...frame, packet })));
  }

  handshakeBytes(from, level) {
    // aioquic answers a Retry with a new ClientHello.
    const isVoid = ({ token }) => this.retry && from === 'client' && token && !token.equals(this.retry.token);
    return reassemble(this.frames(from, 'CRYPTO').filter(({ packet }) => packet.type === level && !isVoid(packet)));
  }

  /** One sender's first TLS message of a type. */
  message(from, type) {
    const messages = ['initial', 'handshake'].flatMap((level) => readMessages(this.handshakeBytes(from, level)));
    return messages.find((message) => message.type === type);
  }

  /** One sender's transport parameters. */
  parameters(from) {
    return this.message(from, from === 'client' ? 'ClientHello' : 'EncryptedExtensions')?.parameters ?? new Map();
  }

  /** What one sender wrote, by stream id. */
  streams(from) {
    const frames = new Map();
    for (const frame of this.frames(from, 'STREAM')) {
      if (!frames.has(frame.id)) frames.set(frame.id, []);
      frames.get(frame.id).push(frame);
    }
    return new Map([...frames].map(([id, pieces]) => [id, reassemble(pieces)]));
  }

  /** One sender's HTTP/3 SETTINGS, by id; undefined if it sent none. */
  settings(from) {
    const control = [...this.streams(from)].find(([id, bytes]) => id & 2 && bytes[0] === 0x00 && bytes[1] === 0x04);
    return control && new Map(readAll(new Cursor(control[1], 2).vector(), (item) => [item.varint(), item.varint()]));
  }

  /** The ACK frames that cover a 0-RTT or 1-RTT packet. */
  acknowledgements(packet) {
    return this.frames(otherEnd(packet.from), 'ACK').filter(
      (ack) =>
        ack.packet.type === '1rtt' && ack.ranges.some(([low, high]) => low <= packet.number && packet.number <= high),
    );
  }
}
