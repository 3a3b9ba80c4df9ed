// WebTransport on the test network. Each end is either ours, or a script on bare HTTP/3.

import { EventEmitter } from 'node:events';
import { concatBytes, Reader, Writer } from '../../dist/bytes/index.js';
import { acceptH3, connectH3 } from '../../dist/h3/index.js';
import { WebTransportService } from '../../dist/node/webtransport/index.js';
import { nextTask } from '../../dist/node/webtransport/task.js';
import {
  DRAFTS,
  SessionAttempt,
  WebTransportSession,
  WireConfig,
  WireConnection,
} from '../../dist/webtransport/index.js';
import { Network } from '../support/network.js';

/** The numbers of the drafts, written out again so that the tests do not take the code's word for them. */
export const SETTING = {
  draft02: 0x2b603742,
  draft07: 0xc671706a,
  draft14: 0x14e9cd29,
  draft16: 0x2c7cf000,
  draft17: 0x20b8933b,
  maxData: 0x2b61,
  maxUni: 0x2b64,
  maxBidi: 0x2b65,
};
export const CAPSULE = {
  close: 0x2843,
  drain: 0x78ae,
  maxData: 0x190b4d3d,
  maxStreamData: 0x190b4d3e,
  maxBidi: 0x190b4d3f,
  maxUni: 0x190b4d40,
  dataBlocked: 0x190b4d41,
  bidiBlocked: 0x190b4d43,
  uniBlocked: 0x190b4d44,
};
export const CODE = {
  idError: 0x108,
  settingsError: 0x109,
  rejected: 0x10b,
  messageError: 0x10e,
  bufferedStreamRejected: 0x3994bd84,
  sessionGone: 0x170d7b68,
  flowControl: 0x045d4487,
  alpn: 0x0817b3dd,
  firstApplication: 0x52e4a40fa8db,
};

export const varints = (...values) => values.reduce((writer, value) => writer.varint(value), new Writer()).finish();
export const capsule = (type, value = []) => concatBytes([varints(type, value.length), Uint8Array.from(value)]);
export const settingsOf = (named) => new Map(Object.entries(named).map(([name, value]) => [SETTING[name], value]));

function drain(source, chunks) {
  for (let bytes = source.read(); bytes; bytes = source.read()) chunks.push(bytes);
}

/** Records what happens to a QUIC stream. */
export function watchStream(stream) {
  const chunks = [];
  const seen = { stream, bytes: () => concatBytes(chunks) };
  stream.handler = {
    onReadable: () => drain(stream, chunks),
    onReset: (_, code) => Object.assign(seen, { resetCode: code }),
    onStopSending: (_, code) => Object.assign(seen, { stopCode: code }),
  };
  if (stream.bidirectional || stream.bytesReceived > 0) drain(stream, chunks);
  return seen;
}

/** The handler of a scripted CONNECT stream, and the record of it. */
export class ScriptedSession {
  paused = false;
  #chunks = [];

  /** Each as `[type, bytes]`. */
  get capsules() {
    const reader = new Reader(concatBytes(this.#chunks));
    const capsules = [];
    while (reader.remaining > 0) capsules.push([reader.varint(), reader.bytes(reader.varint())]);
    return capsules;
  }

  /** The values of the flow control capsules of one type. */
  limits(type) {
    return this.capsules.filter(([each]) => each === type).map(([, bytes]) => new Reader(bytes).varint());
  }

  send(type, value) {
    this.exchange.write(capsule(type, value));
  }

  onResponse(status, fields) {
    Object.assign(this, { status, fields });
  }

  onReadable() {
    if (!this.paused) drain(this.exchange, this.#chunks);
  }

  onStopSending(code) {
    this.stopCode = code;
  }

  onClose(failure) {
    Object.assign(this, { closed: true, failure });
  }
}

/** A peer that writes WebTransport by hand. */
class ScriptedEnd {
  streams = [];
  datagrams = [];
  /** As a server: the requests that came. */
  sessions = [];

  constructor(quic, settings) {
    const onRequest = (exchange) => {
      exchange.handler = Object.assign(new ScriptedSession(), { exchange });
      this.sessions.push(exchange.handler);
    };
    this.quic = quic;
    this.h3 = (quic.isServer ? acceptH3 : connectH3)(quic, { onRequest }, { settings: settingsOf(settings) });
    this.h3.extension = {
      streamType: 0x54,
      streamSignal: 0x41,
      onStream: (stream) => this.streams.push(watchStream(stream)),
      onDatagram: (id, payload) => this.datagrams.push({ id, payload }),
    };
  }

  request(head) {
    const session = new ScriptedSession();
    const defaults = { method: 'CONNECT', protocol: 'webtransport', scheme: 'https', authority: 'localhost' };
    session.exchange = this.h3.request({ ...defaults, path: '/', fields: [], ...head }, session);
    return session;
  }

  openStream(sessionId, bidirectional, bytes = []) {
    const stream = this.quic.openStream(bidirectional);
    stream.write(concatBytes([varints(bidirectional ? 0x41 : 0x54, sessionId), Uint8Array.from(bytes)]));
    return watchStream(stream);
  }
}

/** Our server. It accepts every request, unless `onRequest` is replaced. */
export class OurServer {
  sessions = [];
  onRequest = (request) => this.sessions.push(request.accept());

  constructor(quic, options) {
    const emitter = new EventEmitter().on('webtransport', (request) => this.onRequest(request));
    this.service = new WebTransportService(emitter, options);
    const onRequest = (exchange) => {
      if (this.service.handle(exchange)) return;
      exchange.respond(200, []);
      exchange.end();
    };
    this.h3 = acceptH3(quic, { onRequest }, { settings: this.service.settingsFor(quic) });
    this.service.attach(this.h3);
  }
}

/** Our client, short of its sockets. */
class OurClient {
  constructor(quic, options) {
    const config = new WireConfig({ drafts: DRAFTS, ...options }, false);
    this.h3 = connectH3(quic, {}, { settings: config.settings });
    this.wire = new WireConnection(this.h3, config);
  }

  get terms() {
    return this.wire.config.termsWithServer(this.h3.peerSettings, this.h3.quic.peerSupportsReliableReset);
  }

  open(path = '/', options = {}) {
    const fields = Object.entries(options.headers ?? {}).flat();
    const target = { authority: 'localhost', path, fields, protocols: options.protocols ?? [] };
    let attempt;
    const connect = (handler) => {
      const onOutcome = (failure) => failure && handler.onError(...failure);
      attempt = new SessionAttempt(this.wire, this.terms, target, handler, onOutcome);
      attempt.send(this.h3);
    };
    return new WebTransportSession(
      { connect, abort: () => attempt.cancel(), nextTask, now: () => this.h3.quic.now() },
      options,
    );
  }
}

/**
 * A connection whose SETTINGS have crossed. An end is scripted if `clientSettings` or `serverSettings` is given, by
 * the names of `SETTING`; else it is ours, with the options `client` or `server`. `prepareClient` gets the client's
 * QUIC connection first, `transport` is for both ends, and the rest for `Network`.
 */
export function link({ client, server, clientSettings, serverSettings, transport, prepareClient, ...conditions } = {}) {
  const network = new Network({ alpn: ['h3'], nullCipher: true, ...conditions });
  const ends = { network };
  const onConnection = (quic) => {
    ends.server = serverSettings ? new ScriptedEnd(quic, serverSettings) : new OurServer(quic, server);
  };
  const quic = network.addClient({ transport }).connect(network.addServer({ transport, onConnection }));
  prepareClient?.(quic);
  ends.client = clientSettings ? new ScriptedEnd(quic, clientSettings) : new OurClient(quic, client);
  network.runUntil(() => ends.client.h3.peerSettings || quic.closeReason);
  network.run(100);
  return ends;
}

/** Both of our ends, with a session that is ready: `near` is the client's, and `far` the server's. */
export async function sessionPair({ options, ...linkOptions } = {}) {
  const ends = link(linkOptions);
  const near = ends.client.open('/', options);
  await ends.network.until(near.ready);
  return { ...ends, near, far: ends.server.sessions[0] };
}

/** The stable code of the error that `promise` rejects with. */
export const causeOf = (promise) =>
  promise.then(
    () => 'no error',
    (error) => error.cause?.code ?? error.name,
  );
