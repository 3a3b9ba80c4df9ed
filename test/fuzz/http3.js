// HTTP/3 frames and QPACK instructions inside a live connection.
import assert from 'node:assert/strict';
import { Writer } from '../../dist/bytes/index.js';
import { H3ErrorCode } from '../../dist/h3/index.js';
import { QpackEncoder } from '../../dist/qpack/index.js';
import {
  Frame,
  PRIORITY_UPDATE,
  RESERVED,
  recordingExtension,
  reply,
  SESSION,
  send,
  TUNNEL,
  withClient,
  withServer,
} from '../h3/peer.js';
import { concat, varint, withLength } from '../support/scripted-peer/wire.js';
import { endOf, integer, pieces, sometimesMutate, times } from './mutate.js';
import { REQUEST, someFields } from './parsers.js';

const frame = (type, ...parts) => concat(varint(type), withLength(concat(...parts)));

/** The hostile end. Its streams get their bytes in pieces and in any order. */
class Script {
  #encoder = new QpackEncoder();
  /** Each as `{ stream, pieces, ends }`. */
  #outgoing = [];

  constructor(random, context) {
    Object.assign(this, { random, context, quic: context.peer.quic });
    this.#encoder.configure(4096, 16);
    this.control = this.track(context.peer.uni().stream, false, [0], frame(Frame.settings, someSettings(random)));
    this.instructions = this.track(context.peer.uni().stream, false, [2]);
    this.acknowledgments = this.track(context.peer.uni().stream, false, [3]);
  }

  track(stream, ends, ...parts) {
    const entry = { stream, ends, pieces: [] };
    this.#outgoing.push(entry);
    this.queue(entry, ...parts);
    return entry;
  }

  queue(entry, ...parts) {
    const { random } = this;
    for (const part of parts) entry.pieces.push(...pieces(random, sometimesMutate(random, Buffer.from(part), 0.015)));
  }

  /** The frames of a message, with now and then one that is out of place. */
  message(id, ...heads) {
    const { random } = this;
    const headers = (head) => {
      const [section, instructions] = [new Writer(), new Writer()];
      this.#encoder.encode(id, someFields(random, head, 0.01), section, instructions);
      if (instructions.offset > 0) this.queue(this.instructions, instructions.finish());
      return frame(Frame.headers, section.finish());
    };
    const body = times(random.below(3), () =>
      frame(random.pick([Frame.data, Frame.data, RESERVED]), random.bytes(random.pick([0, 5, 3000]))),
    );
    const frames = [...heads.map(headers), ...body, ...times(random.below(2), () => headers([]))];
    if (random.chance(0.03)) frames.splice(random.below(frames.length), 0, this.#anyFrame());
    return frames;
  }

  #anyFrame() {
    const { random } = this;
    return frame(
      random.pick([...Object.values(Frame), 2, 0x41, PRIORITY_UPDATE, PRIORITY_UPDATE + 1]),
      varint(integer(random, 20)),
    );
  }

  step() {
    const { random, quic } = this;
    const streamId = () => varint(4 * random.below(8));
    const entry = random.pick(this.#outgoing);
    const expendable = entry.ends || random.chance(0.02);
    const openOther = (bidirectional, type) => {
      const stream = quic.openStream(bidirectional);
      if (stream) this.track(stream, true, varint(type), streamId(), 'data');
    };
    const rarely = (action) => () => random.chance(0.1) && action();
    random.pick([
      () => this.queue(this.control, frame(quic.isServer ? RESERVED : PRIORITY_UPDATE, streamId(), 'u=2, i')),
      () => quic.sendDatagram(sometimesMutate(random, concat([random.below(8)], 'data'), 0.05)),
      () => expendable && entry.stream.reset(0x10c, random.below(30)),
      () => expendable && entry.stream.stopSending(0x10c),
      () => openOther(false, random.pick([RESERVED, 0x54])),
      () => openOther(true, 0x41),
      rarely(() => this.queue(this.control, random.chance(0.5) ? this.#anyFrame() : frame(Frame.goaway, streamId()))),
      rarely(() => this.queue(this.acknowledgments, [random.pick([0x40, 0x44, 0x80, 1])])),
    ])();
    for (const { stream, pieces, ends } of this.#outgoing.filter(() => random.chance(0.6))) {
      for (const piece of pieces.splice(0, 1 + random.below(12))) stream.write(piece);
      if (ends && pieces.length === 0) stream.end();
    }
    this.context.run(random.pick([0, 5, 30, 30, 30, 2000]));
  }
}

function someSettings(random) {
  const values = { 1: 5000, 6: 100_000, 7: 20, 8: 2, 51: 2 };
  return concat(
    ...Object.entries(values).flatMap(([id, usual]) => [varint(Number(id)), varint(integer(random, usual))]),
  );
}

/** Things that an application may do to an exchange at any time. */
function meddle(random, recorder) {
  if (recorder === undefined) return;
  recorder.paused = random.chance(0.3);
  recorder.onReadable();
  if (random.chance(0.05)) recorder.exchange.stopReading();
  if (random.chance(0.05)) recorder.exchange.abort();
}

/** Every exchange must hear of the end of its connection. */
async function finish({ h3, run, network }, recorders) {
  const outcome = endOf(h3.quic);
  assert.notEqual(h3.quic.closeReason?.remote === false && h3.quic.closeReason.code, H3ErrorCode.H3_INTERNAL_ERROR);
  h3.close();
  run();
  for (const recorder of recorders) recorder.paused = false;
  for (const recorder of recorders) recorder.onReadable();
  await network.runAsync(200);
  assert.ok(recorders.every((recorder) => recorder.closed));
  return outcome.slice(0, 50);
}

const pairOptions = (random) => ({ seed: random.uint32(), settings: null, reordering: 0.2 });

export function http3Server(random) {
  const serve = (exchange) =>
    context.network.after(random.below(60), () => reply(exchange, 'hello', ['x-seen', 'yes']));
  const context = withServer({
    ...pairOptions(random),
    serve,
    options: { maxFieldSectionSize: random.pick([500, 16_384]) },
  });
  const { h3, peer, requests } = context;
  if (random.chance(0.9)) h3.extension = recordingExtension();
  const script = new Script(random, context);
  for (let i = 0; i < 40 && h3.quic.closeReason === undefined; i++) {
    const stream = random.chance(0.4) && peer.quic.openStream(true);
    if (stream)
      script.track(stream, true, ...script.message(stream.id, random.pick([REQUEST, REQUEST, SESSION, TUNNEL])));
    meddle(random, random.pick(requests));
    if (random.chance(0.01)) h3.shutdown();
    script.step();
  }
  return finish(context, requests);
}

export function http3Client(random) {
  const context = withClient(pairOptions(random));
  const { h3, peer } = context;
  if (random.chance(0.9)) h3.extension = recordingExtension();
  const script = new Script(random, context);
  const requests = [];
  for (let i = 0; i < 40 && h3.quic.closeReason === undefined; i++) {
    if (random.chance(0.4) && !h3.goingAway) {
      requests.push(send(h3, { method: random.pick(['GET', 'HEAD', 'POST']) }, { end: random.chance(0.7) }));
    }
    for (const { stream } of peer.incoming.splice(0).filter((each) => each.stream.bidirectional)) {
      const statuses = [...times(random.below(2), () => '103'), random.pick(['200', '200', '204', '304', '101'])];
      script.track(stream, true, ...script.message(stream.id, ...statuses.map((status) => [':status', status])));
    }
    meddle(random, random.pick(requests));
    script.step();
  }
  return finish(context, requests);
}
