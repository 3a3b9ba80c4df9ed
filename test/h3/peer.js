// A peer that writes HTTP/3 by hand on a real QUIC connection of the test network, and our side with a record of events.
import { concatBytes, fromHex, Reader, Writer } from '../../dist/bytes/index.js';
import { acceptH3, connectH3, H3ErrorCode, h3ErrorName } from '../../dist/h3/index.js';
import { QpackDecoder, QpackEncoder } from '../../dist/qpack/index.js';
import { connectPair } from '../support/network.js';

export const Frame = { data: 0, headers: 1, cancelPush: 3, settings: 4, pushPromise: 5, goaway: 7, maxPushId: 0xd };
export const PRIORITY_UPDATE = 0xf0700;
export const RESERVED = 0x21;
export const GET = [':method', 'GET', ':scheme', 'https', ':authority', 'localhost', ':path', '/'];
export const POST = GET.with(1, 'POST');
export const TUNNEL = [':method', 'CONNECT', ':authority', 'localhost:443'];
export const SESSION = [...GET.with(1, 'CONNECT'), ':protocol', 'test'];
export const OK = [':status', '200'];
export const HEAD = { method: 'GET', scheme: 'https', authority: 'localhost', path: '/', fields: [] };

export const hex = (text) => fromHex(text.replaceAll(' ', ''));

/** Numbers become varints and strings latin1. */
export function bytes(...parts) {
  const writer = new Writer();
  for (const part of parts) {
    if (typeof part === 'number') writer.varint(part);
    else writer.bytes(typeof part === 'string' ? Buffer.from(part, 'latin1') : part);
  }
  return writer.finish();
}

export function frame(type, ...parts) {
  const payload = bytes(...parts);
  return bytes(type, payload.length, payload);
}

export const data = (content) => frame(Frame.data, content);

export function headers(fields) {
  const section = new Writer();
  new QpackEncoder().encode(0, fields, section, new Writer());
  return frame(Frame.headers, section.finish());
}

/** One stream of the scripted peer, with all that came back on it. */
class PeerStream {
  #chunks = [];
  reading = true;
  /** The names of the codes of RESET_STREAM and STOP_SENDING. */
  resetWith;
  stoppedWith;

  constructor(stream) {
    this.stream = stream;
    stream.handler = this;
  }

  write(...parts) {
    this.stream.write(bytes(...parts));
    return this;
  }

  end(...parts) {
    this.write(...parts).stream.end();
    return this;
  }

  cancel(code = H3ErrorCode.H3_REQUEST_CANCELLED) {
    this.stream.reset(code);
    this.stream.stopSending(code);
    return this;
  }

  get received() {
    return concatBytes(this.#chunks);
  }

  /** Field lists for HEADERS, text for DATA, and else `{ type, payload }`. */
  frames(offset = 0) {
    const frames = [];
    for (const reader = new Reader(this.received, offset); reader.remaining > 0; ) {
      const type = reader.varint();
      const payload = reader.bytes(reader.varint());
      if (type === Frame.headers) frames.push(new QpackDecoder(0, 0).decode(0, payload, 1e6, new Writer()));
      else frames.push(type === Frame.data ? Buffer.from(payload).toString('latin1') : { type, payload });
    }
    return frames;
  }

  onReadable() {
    if (!this.reading) return;
    for (let chunk = this.stream.read(); chunk !== null; chunk = this.stream.read()) this.#chunks.push(chunk);
  }

  onReset(_stream, code) {
    this.resetWith = h3ErrorName(code);
  }

  onStopSending(_stream, code) {
    this.stoppedWith = h3ErrorName(code);
  }
}

class Peer {
  /** The streams that our side opened. */
  incoming = [];
  datagrams = [];
  reading = true;

  attach(quic) {
    this.quic = quic;
    quic.handler = {
      onStream: (stream) => this.incoming.push(Object.assign(new PeerStream(stream), { reading: this.reading })),
      onDatagram: (datagram) => this.datagrams.push(datagram),
    };
  }

  uni(...parts) {
    return new PeerStream(this.quic.openStream(false)).write(...parts);
  }

  bidi(...parts) {
    return new PeerStream(this.quic.openStream(true)).write(...parts);
  }

  /** Our side's unidirectional stream of this type. */
  from(type) {
    return this.incoming.find((each) => !each.stream.bidirectional && each.received[0] === type);
  }

  /** The name of the code that our side closed the connection with. */
  get closedWith() {
    const reason = this.quic.closeReason;
    if (reason === undefined) return undefined;
    return reason.kind === 'application' && reason.remote ? h3ErrorName(reason.code) : reason.kind;
  }
}

/** The handler of one of our exchanges. It reads all that comes, unless `paused`. */
export class Recorder {
  events = [];
  chunks = [];
  paused = false;
  closed = false;
  failure;

  constructor(exchange) {
    this.exchange = exchange;
  }

  get content() {
    return Buffer.concat(this.chunks).toString('latin1');
  }

  onInterim(status, fields) {
    this.events.push([status, fields]);
  }

  onResponse(status, fields) {
    this.events.push([status, fields]);
  }

  onReadable() {
    if (this.paused) return;
    for (let chunk = this.exchange.read(); chunk !== null; chunk = this.exchange.read()) this.chunks.push(chunk);
  }

  onWritable() {
    this.events.push('writable');
  }

  onStopSending(code) {
    this.events.push(h3ErrorName(code));
  }

  onClose(failure) {
    if (this.closed) throw new Error('onClose came twice');
    this.closed = true;
    this.failure = failure;
  }
}

/** Our server. `requests` has a Recorder for each request. */
export class RecordingServer {
  requests = [];
  badRequests = [];

  constructor(quic, options, serve) {
    this.serve = serve;
    this.h3 = acceptH3(quic, this, options);
  }

  onRequest(exchange) {
    exchange.handler = new Recorder(exchange);
    this.requests.push(exchange.handler);
    this.serve?.(exchange, exchange.handler);
  }

  onBadRequest(failure) {
    this.badRequests.push(failure.kind);
  }
}

/** Sends a request from our client, and returns its Recorder. */
export function send(h3, head = {}, { end = true } = {}) {
  const recorder = new Recorder();
  recorder.exchange = h3.request({ ...HEAD, ...head }, recorder);
  if (end) recorder.exchange.end();
  return recorder;
}

export function reply(exchange, content = 'hello', fields = []) {
  exchange.respond(200, fields);
  exchange.write(bytes(content));
  exchange.end();
}

export function recordingExtension() {
  const extension = { streamType: 0x54, streamSignal: 0x41, streams: [], datagrams: [] };
  extension.onStream = (stream, stopCode) => {
    const record = Object.assign(new PeerStream(stream), { stopCode });
    record.onReadable();
    extension.streams.push(record);
  };
  extension.onDatagram = (id, payload) => extension.datagrams.push([id, Buffer.from(payload).toString()]);
  return extension;
}

function script(peer, pairOptions, settings) {
  const { network } = connectPair({ alpn: ['h3'], nullCipher: true, ...pairOptions });
  const control = settings && peer.uni(0, frame(Frame.settings, ...settings));
  network.run(100);
  return { peer, control, network, run: (duration = 200) => network.run(duration) };
}

/** Our server and a scripted client, which has sent these `settings` unless they are null. */
export function withServer({ settings = [], options, serve, reading = true, ...pairOptions } = {}) {
  const peer = Object.assign(new Peer(), { reading });
  let server;
  const onServer = (quic) => {
    server = new RecordingServer(quic, options, serve);
  };
  const context = script(peer, { onServer, onClient: (quic) => peer.attach(quic), ...pairOptions }, settings);
  return { ...context, h3: server.h3, requests: server.requests, badRequests: server.badRequests };
}

/** Our client and a scripted server. `ask` sends a request, and returns its Recorder and the server's stream. */
export function withClient({ settings = [], options, handler = {}, ...pairOptions } = {}) {
  const peer = new Peer();
  let h3;
  const onClient = (quic) => {
    h3 = connectH3(quic, handler, options);
  };
  const context = script(peer, { onClient, onServer: (quic) => peer.attach(quic), ...pairOptions }, settings);
  const ask = (head, sendOptions) => {
    const request = send(h3, head, sendOptions);
    context.run(50);
    return { request, stream: peer.incoming.find(({ stream }) => stream.id === request.exchange.id) };
  };
  return { ...context, h3, ask };
}
