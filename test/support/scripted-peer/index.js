// A QUIC peer that does only what a test tells it: it writes single frames and packets, and keeps all that it receives.
import { Network } from '../network.js';
import { ackOf, ERROR_NAMES, readFrames, writeFrame } from './frames.js';
import { Keys, openPacket, readHeaders, V1, writePacket } from './packets.js';
import { readParameters, writeParameters } from './parameters.js';
import { Message, readMessage, secretOf, ToyTls, writeMessage } from './toy-tls.js';
import { concat, uint } from './wire.js';

export { ackOf } from './frames.js';
export { V1, V2, writeRetry, writeVersionNegotiation } from './packets.js';
export { writeParameters } from './parameters.js';
export { Message, writeMessage } from './toy-tls.js';
export { concat, hex, MAX_VARINT, uint, varint } from './wire.js';

export const ROLES = ['server', 'client'];
/** The round trip that the handshake teaches the endpoint. The links themselves have no delay. */
export const RTT = 20;
export const PING = { type: 'PING' };

export const DEFAULT_PARAMETERS = {
  initial_max_data: 2 ** 30,
  initial_max_stream_data_bidi_local: 2 ** 30,
  initial_max_stream_data_bidi_remote: 2 ** 30,
  initial_max_stream_data_uni: 2 ** 30,
  initial_max_streams_bidi: 100,
  initial_max_streams_uni: 100,
  max_datagram_frame_size: 65_535,
  reset_stream_at: [],
};

const spaceOf = (packetType) => (packetType === '0rtt' ? '1rtt' : packetType);

export class ScriptedPeer {
  /** The connection under test; on a server, once it has been accepted. */
  connection;
  /** What its handlers heard, as `[name, ...values]`. A stream stands as its id. */
  events = [];
  /** The streams that this peer opened, as the connection sees them. */
  streams = new Map();
  /** All packets from the endpoint. Those that could be opened have `number` and `frames`. */
  packets = [];
  /** The endpoint's transport parameters. */
  theirs;
  /** The key generation that this peer sends with. */
  generation = 0;
  /** For this peer's Initial packets. */
  token = [];
  #options;
  #untaken = [];
  #keys = new Map();
  #readGeneration = 0;
  #nextNumber = { initial: 0, handshake: 0, '1rtt': 0 };
  #largest = { initial: -1, handshake: -1, '1rtt': -1 };
  #crypto = { initial: concat(), handshake: concat(), '1rtt': concat() };

  /**
   * `role` is that of the endpoint under test. Options: `parameters` (this peer's), `version` and `idLength`; for the
   * endpoint `transport`, `tls` (see `ToyTls`), `endpoint` (as for `Network.addServer`) and `connect`; and `network`
   * and `host`, to share those of another peer.
   */
  constructor(role, options = {}) {
    const { version = V1, idLength = 8, transport, tls = {}, endpoint, connect } = options;
    this.#options = options;
    this.role = role;
    this.ownRole = role === 'server' ? 'client' : 'server';
    this.version = version;
    this.network = options.network ?? options.host?.network ?? new Network({ delay: 0 });
    this.address = this.newAddress();
    this.id = this.network.random.bytes(idLength);
    const hostOptions = { transport: { maxUdpPayloadSize: 1200, ...transport }, ...endpoint };
    const factory = (quic) => new ToyTls(quic, role, tls);
    if (role === 'server') {
      this.host = options.host ?? this.network.addServer({ tls: factory, ...hostOptions });
      this.originalId = this.network.random.bytes(8);
      this.initialId = this.originalId;
      this.theirId = this.originalId;
      this.host.onConnection = (connection) => this.#adopt(connection);
    } else {
      this.host = options.host ?? this.network.addClient(hostOptions);
      this.#adopt(this.host.connect(this.address, { tls: factory, ...connect }));
      this.network.run();
    }
  }

  /** A peer whose handshake is confirmed, with nothing in flight and no frame left to take. */
  static connected(role, options) {
    const peer = new ScriptedPeer(role, options);
    peer.handshake();
    if (peer.error !== undefined) throw new Error(`The handshake ended with ${peer.error}`);
    peer.clear();
    return peer;
  }

  /** Runs the whole handshake, or as much as the endpoint allows. */
  handshake() {
    if (this.role === 'client') this.wait(RTT);
    this.sendHello();
    this.finishHandshake();
  }

  /** What follows `sendHello`. */
  finishHandshake(fields) {
    if (this.error !== undefined) return;
    if (this.role === 'server') this.wait(RTT);
    this.sendFlight(fields);
    if (this.error !== undefined) return;
    this.wait(RTT);
    if (this.role === 'client') this.send({ type: 'HANDSHAKE_DONE' });
    this.acknowledge();
  }

  followRetry({ token, scid }) {
    this.token = token;
    this.theirId = scid;
    this.initialId = scid;
  }

  /** Forgets the client's attempt, as a server does that sends Version Negotiation. */
  restart() {
    this.originalId = undefined;
    this.initialId = undefined;
    this.packets = [];
    this.#largest.initial = -1;
  }

  /** This peer's first CRYPTO frame: a ClientHello or a ServerHello. */
  hello(fields) {
    const data =
      this.role === 'server'
        ? writeMessage(Message.clientHello, { parameters: this.#parameters(), ...fields })
        : writeMessage(Message.serverHello, fields);
    return { type: 'CRYPTO', offset: 0, data };
  }

  /** Its CRYPTO frame for the Handshake level: a Finished, or all that follows a ServerHello. */
  flight(fields) {
    const data =
      this.role === 'server'
        ? writeMessage(Message.finished)
        : writeMessage(Message.serverFlight, { parameters: this.#parameters(), ...fields });
    return { type: 'CRYPTO', offset: 0, data };
  }

  sendHello(fields) {
    this.sendPacket({ type: 'initial' }, ...this.#acks('initial'), this.hello(fields));
  }

  sendFlight(fields) {
    if (!fields?.early) this.packets = this.packets.filter((packet) => packet.type !== '0rtt');
    this.sendPacket({ type: 'handshake' }, ...this.#acks('handshake'), this.flight(fields));
  }

  /** Sends frames in one 1-RTT packet, and lets the endpoint answer. */
  send(...frames) {
    this.sendPacket({}, ...frames);
  }

  /** Takes the options of `packet` and of `sendDatagram`. */
  sendPacket(options, ...frames) {
    this.sendDatagram(this.packet(options, ...frames), options);
  }

  sendDatagram(bytes, { from = this.address, to = this.host.address, ecn = 0 } = {}) {
    this.network.inject({ bytes: Buffer.from(bytes), from, to, ecn });
    this.network.run();
  }

  /** A protected packet. `options` override the header's fields; an Initial is padded to `size` or 1,200 bytes. */
  packet(options, ...frames) {
    const { type = '1rtt', version = this.version, size = type === 'initial' ? 1200 : 0 } = options;
    const number = options.number ?? this.#nextNumber[spaceOf(type)];
    this.#nextNumber[spaceOf(type)] = Math.max(this.#nextNumber[spaceOf(type)], number + 1);
    const generation = type === '1rtt' ? this.generation : 0;
    const defaults = { dcid: this.theirId, scid: this.id, token: this.token, generation };
    const header = { ...defaults, ...options, type, version, number };
    const keys = this.#keysFor(this.ownRole, type, version);
    const payload = concat(...frames.map(writeFrame));
    const bytes = writePacket(header, payload, keys);
    return bytes.length >= size ? bytes : writePacket(header, concat(payload, Buffer.alloc(size - bytes.length)), keys);
  }

  /** Acknowledges all packets of a space, or those that `filter` picks. `fields` go into the ACK frame. */
  acknowledge({ type = '1rtt', filter, ...fields } = {}) {
    const acks = this.#acks(type, filter, fields);
    if (acks.length > 0) this.sendPacket({ type }, ...acks);
  }

  wait(duration) {
    this.network.run(duration);
  }

  /** Lets time pass until the endpoint sends something. Returns how long that took. */
  waitForPacket(limit) {
    this.network.run();
    const [start, count] = [this.network.now, this.packets.length];
    this.network.runUntil(() => this.packets.length > count, limit);
    this.network.run();
    return this.network.now - start;
  }

  /** The frames of these types that have come since the last `take` of them. Each has a hidden `packet`. */
  take(...types) {
    this.network.run();
    const taken = this.#untaken.filter((frame) => types.includes(frame.type));
    this.#untaken = this.#untaken.filter((frame) => !types.includes(frame.type));
    return taken;
  }

  clear() {
    this.network.run();
    this.#untaken = [];
    this.events.length = 0;
  }

  /** The packets that the endpoint sends because of `action`. */
  during(action) {
    this.network.run();
    const count = this.packets.length;
    action();
    this.network.run();
    return this.packets.slice(count);
  }

  /** The name of the transport error that the endpoint closed with, if it did. */
  get error() {
    const close = this.#untaken.find((frame) => frame.type === 'CONNECTION_CLOSE');
    return close && (ERROR_NAMES[close.code] ?? `CRYPTO_ERROR(${close.code - 0x100})`);
  }

  /** The id of the `index`th stream of a kind, opened by this peer or by the endpoint. */
  streamId(opener, direction, index = 0) {
    const role = opener === 'peer' ? this.ownRole : this.role;
    return 4 * index + (role === 'server' ? 1 : 0) + (direction === 'uni' ? 2 : 0);
  }

  /** Makes the endpoint open a stream whose events are recorded. */
  openStream(bidirectional = true) {
    const stream = this.connection.openStream(bidirectional);
    if (stream) stream.handler = this.#streamHandler;
    return stream;
  }

  /** A NEW_CONNECTION_ID frame whose id and token follow from `sequence`. */
  newConnectionId(sequence, retirePriorTo = 0) {
    const connectionId = concat([0xcc], uint(sequence, 7));
    return {
      type: 'NEW_CONNECTION_ID',
      sequence,
      retirePriorTo,
      connectionId,
      token: concat(this.id, connectionId, Buffer.alloc(8 - Math.min(8, this.id.length))).subarray(-16),
    };
  }

  /** Another address at which this peer receives. */
  newAddress(address = this.network.newAddress()) {
    this.network.bind(address, (datagram) => this.#receive(datagram));
    return address;
  }

  #parameters() {
    const { parameters } = this.#options;
    return writeParameters({
      ...DEFAULT_PARAMETERS,
      initial_source_connection_id: this.id,
      original_destination_connection_id: this.role === 'client' ? this.originalId : undefined,
      ...(typeof parameters === 'function' ? parameters(this) : parameters),
    });
  }

  #acks(type, filter = () => true, fields = {}) {
    this.network.run();
    const packets = this.packets.filter((packet) => packet.frames && spaceOf(packet.type) === type && filter(packet));
    const numbers = packets.map((packet) => packet.number);
    return numbers.length > 0 ? [ackOf(numbers, fields)] : [];
  }

  #keysFor(role, type, version) {
    const name = `${role} ${type} ${version} ${type === 'initial' ? this.initialId.toString('hex') : ''}`;
    if (!this.#keys.has(name)) {
      const isInitial = type === 'initial';
      const keys = isInitial ? Keys.initial(version, this.initialId, role) : new Keys(version, secretOf(role, type));
      this.#keys.set(name, keys);
    }
    return this.#keys.get(name);
  }

  #receive({ bytes, from, to, ecn }) {
    for (const header of readHeaders(bytes, this.id.length)) {
      const packet = { ...header, from, to, ecn, datagram: bytes, time: this.network.now };
      this.packets.push(packet);
      if (packet.numberAt !== undefined) this.#open(packet);
    }
  }

  #open(packet) {
    const { type, version = this.version } = packet;
    const space = spaceOf(type);
    this.originalId ??= packet.dcid;
    this.initialId ??= packet.dcid;
    const keys = this.#keysFor(this.role, type, version);
    Object.assign(packet, openPacket(packet, keys, this.#largest[space], this.#readGeneration));
    if (packet.payload === undefined) return;
    if (this.#largest.initial < 0 && type === 'initial') this.theirId = packet.scid;
    if (type === '1rtt') this.#readGeneration = packet.generation;
    this.#largest[space] = Math.max(this.#largest[space], packet.number);
    packet.frames = readFrames(packet.payload);
    for (const frame of packet.frames) {
      this.#untaken.push(Object.defineProperty(frame, 'packet', { value: packet }));
      if (frame.type === 'CRYPTO') this.#onCrypto(space, frame);
    }
  }

  #onCrypto(space, { offset, data }) {
    if (offset === this.#crypto[space].length) this.#crypto[space] = concat(this.#crypto[space], data);
    const { type, parameters } = readMessage(this.#crypto[space]) ?? {};
    if (type === Message.clientHello || type === Message.serverFlight) this.theirs ??= readParameters(parameters);
  }

  #record(...names) {
    const values = (args) => args.map((value) => value?.id ?? value);
    return Object.fromEntries(names.map((name) => [name, (...args) => this.events.push([name, ...values(args)])]));
  }

  #streamHandler = this.#record('onReadable', 'onReset', 'onStopSending', 'onWritable', 'onFinished', 'onClose');

  #adopt(connection) {
    this.connection = connection;
    connection.handler = {
      ...this.#record('onHandshakeComplete', 'onStreamCredit', 'onDatagram', 'onToken', 'onPathChange'),
      onClose: (reason) => this.events.push(['onConnectionClose', reason]),
      onStream: (stream) => {
        this.streams.set(stream.id, stream);
        stream.handler = this.#streamHandler;
      },
    };
  }

  /** The values of each recorded event with this name. */
  heard(name) {
    this.network.run();
    return this.events.filter((event) => event[0] === name).map((event) => event.slice(1));
  }
}
