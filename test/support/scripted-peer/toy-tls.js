// A handshake with the steps of TLS 1.3 and none of its cryptography, so that a test can write each step by hand.
import { Level, TLS_AES_128_GCM_SHA256, TlsAlert } from '../../../dist/tls13/index.js';
import { Cursor, concat, uint, withLength } from './wire.js';

/** No real TLS message has these types. */
export const Message = { clientHello: 101, serverHello: 102, ticket: 104, serverFlight: 108, finished: 120 };
const UNEXPECTED_MESSAGE = 10;
const PACKET_TYPES = ['initial', '0rtt', 'handshake', '1rtt'];

export const secretOf = (role, packetType) => Buffer.alloc(32, `${packetType} ${role}`);

/** `early` offers or accepts early data. `padding` stands for a certificate chain. */
export function writeMessage(type, { parameters = [], early = false, padding = 0 } = {}) {
  const body = concat([early ? 1 : 0], withLength(parameters), Buffer.alloc(padding));
  return concat([type], uint(body.length, 3), body);
}

/** The first message in `bytes`, or undefined if it is not whole yet. */
export function readMessage(bytes) {
  const length = bytes.length < 4 ? Number.POSITIVE_INFINITY : 4 + bytes.readUIntBE(1, 3);
  if (bytes.length < length) return undefined;
  try {
    const cursor = new Cursor(bytes.subarray(0, length), 4);
    return { type: bytes[0], length, early: cursor.uint(1) === 1, parameters: cursor.bytes(cursor.varint()) };
  } catch {
    return { type: undefined, length };
  }
}

/** The `TlsSession` of the endpoint under test. */
export class ToyTls {
  alpn = 'test';
  cipherSuite = TLS_AES_128_GCM_SHA256;
  earlyDataAccepted = false;
  peerCertificates = [];
  #transport;
  #role;
  #options;
  #level = Level.initial;
  #unread = concat();

  /** A client with `remembered` parameters sends early data; a server with `earlyData` accepts it. */
  constructor(transport, role, options) {
    this.#transport = transport;
    this.#role = role;
    this.#options = options;
  }

  start() {
    if (this.#role === 'server') return;
    const { remembered, padding } = this.#options;
    const parameters = this.#transport.localTransportParameters();
    this.#send(Level.initial, Message.clientHello, { parameters, early: remembered !== undefined, padding });
    if (remembered === undefined) return;
    this.#transport.onRememberedTransportParameters(remembered);
    this.#installWrite(Level.early);
  }

  receive(level, bytes) {
    this.#unread = concat(this.#unread, bytes);
    while (this.#unread.length > 0) {
      if (level !== this.#level) this.#transport.protocolViolation('CRYPTO data at another level');
      const message = readMessage(this.#unread);
      if (message === undefined) return;
      this.#unread = this.#unread.subarray(message.length);
      this.#onMessage(message);
    }
  }

  #onMessage(message) {
    const is = (role, level, type) => this.#role === role && this.#level === level && message.type === type;
    if (is('server', Level.initial, Message.clientHello)) this.#onClientHello(message);
    else if (is('client', Level.initial, Message.serverHello)) this.#startHandshakeLevel();
    else if (is('client', Level.handshake, Message.serverFlight)) this.#onServerFlight(message);
    else if (is('server', Level.handshake, Message.finished)) this.#complete();
    else if (!is('client', Level.application, Message.ticket)) throw new TlsAlert(UNEXPECTED_MESSAGE, 'Unexpected');
  }

  #onClientHello({ parameters, early }) {
    this.#transport.onPeerTransportParameters(parameters);
    this.earlyDataAccepted = early && this.#options.earlyData === true;
    if (this.earlyDataAccepted) this.#installRead(Level.early);
    this.#send(Level.initial, Message.serverHello);
    this.#startHandshakeLevel();
    this.#send(Level.handshake, Message.serverFlight, {
      parameters: this.#transport.localTransportParameters(),
      early: this.earlyDataAccepted,
      padding: this.#options.padding,
    });
    this.#installWrite(Level.application);
  }

  #startHandshakeLevel() {
    this.#level = Level.handshake;
    this.#installWrite(Level.handshake);
    this.#installRead(Level.handshake);
  }

  #onServerFlight({ parameters, early }) {
    this.earlyDataAccepted = early;
    if (this.#options.remembered !== undefined && !early) this.#transport.onEarlyDataRejected();
    this.#transport.onPeerTransportParameters(parameters);
    this.#send(Level.handshake, Message.finished);
    this.#installWrite(Level.application);
    this.#complete();
  }

  #complete() {
    this.#level = Level.application;
    this.#installRead(Level.application);
    this.#transport.onHandshakeComplete();
  }

  #send(level, type, fields) {
    this.#transport.sendHandshakeData(level, writeMessage(type, fields));
  }

  #installRead(level) {
    const peer = this.#role === 'client' ? 'server' : 'client';
    this.#transport.installReadSecret(level, this.cipherSuite, secretOf(peer, PACKET_TYPES[level]));
  }

  #installWrite(level) {
    this.#transport.installWriteSecret(level, this.cipherSuite, secretOf(this.#role, PACKET_TYPES[level]));
  }
}
