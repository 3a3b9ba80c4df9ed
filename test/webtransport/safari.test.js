// Safari cannot run in the tests. Each test here plays one thing that it is reported to do, frame by frame, against a
// server with default options. The reports conflict, and the server has to fit all of them at once.
import t from 'tap';
import { concat, ScriptedPeer, varint } from '../support/scripted-peer/index.js';
import { Cursor, withLength } from '../support/scripted-peer/wire.js';
import { decode, encode, next, readText } from './scenarios/tools.js';
import { CAPSULE, OurServer, SETTING } from './support.js';

const [DATA, HEADERS, SETTINGS] = [0x00, 0x01, 0x04];
const [CONNECT_STREAM, OWN_CONTROL_STREAM, SERVER_CONTROL_STREAM] = [0, 2, 3];
const H3_DATAGRAM = 0x33;

/** As captured from Safari 26.4 (shiguredo/http3-rs, docs/SAFARI_WT.md). */
const SAFARI_SETTINGS = { draft07: 1, draft14: 1, maxData: 8_388_608, maxUni: 100, maxBidi: 100 };
/** It knows reset_stream_at only by the id of that extension's draft 07 (quic-go/quic-go #5782). */
const SAFARI_PARAMETERS = { reset_stream_at: undefined, raw: concat(varint(0x17f7586d2cb571), [0]) };
const REQUEST = {
  ':method': 'CONNECT',
  ':scheme': 'https',
  ':authority': 'localhost',
  ':path': '/',
  ':protocol': 'webtransport',
  origin: 'https://localhost',
  'wt-available-protocols': '',
};

const frame = (type, ...parts) => concat(varint(type), withLength(concat(...parts)));

/** RFC 9204 §4.5.6, for names and values of under 128 bytes. */
function literalField([name, value]) {
  const nameLength = name.length < 7 ? [0x20 | name.length] : [0x27, name.length - 7];
  return concat(nameLength, name, [value.length], value);
}

function readPairs(bytes, readValue) {
  const pairs = [];
  for (const cursor = new Cursor(bytes); cursor.left > 0; ) pairs.push([cursor.varint(), readValue(cursor)]);
  return pairs;
}

/** Frames and capsules have one layout. */
const readFrames = (bytes) => readPairs(bytes, (cursor) => cursor.bytes(cursor.varint()));

class Safari {
  #offsets = new Map();

  constructor(parameters) {
    this.peer = new ScriptedPeer('server', { parameters: { ...SAFARI_PARAMETERS, ...parameters } });
    this.network = this.peer.network;
    this.peer.host.onConnection = (quic) => {
      this.server = new OurServer(quic);
    };
    this.peer.handshake();
    const named = Object.entries(SAFARI_SETTINGS).flatMap(([name, value]) => [SETTING[name], value]);
    const settings = [H3_DATAGRAM, 1, ...named].map((value) => varint(value));
    this.write(OWN_CONTROL_STREAM, concat([0x00], frame(SETTINGS, ...settings)));
  }

  write(id, data, fin = false) {
    const offset = this.#offsets.get(id) ?? 0;
    this.#offsets.set(id, offset + data.length);
    this.peer.send({ type: 'STREAM', id, offset, data, fin });
  }

  /** All that the server has sent on a stream. */
  read(id) {
    this.network.run();
    const frames = this.peer.packets.flatMap((packet) => packet.frames ?? []);
    const pieces = frames.filter((each) => each.type === 'STREAM' && each.id === id);
    const bytes = Buffer.alloc(Math.max(0, ...pieces.map(({ offset, data }) => offset + data.length)));
    for (const { offset, data } of pieces) bytes.set(data, offset);
    return bytes;
  }

  get serverSettings() {
    const [[, payload]] = readFrames(this.read(SERVER_CONTROL_STREAM).subarray(1));
    return new Map(readPairs(payload, (cursor) => cursor.varint()));
  }

  /** Returns the server's end of the session. */
  connect() {
    this.write(CONNECT_STREAM, frame(HEADERS, [0, 0], ...Object.entries(REQUEST).map(literalField)));
    return this.server.sessions[0];
  }

  /** Lets the server's application run, and acknowledges what it sends. */
  async settle(rounds = 20) {
    for (let round = 0; round < rounds; round++) {
      await new Promise(setImmediate);
      this.peer.wait(10);
      this.peer.acknowledge();
    }
  }
}

t.test('it needs more than draft 02, and works with one session in draft 07 (hyperium/h3 #347, #363)', async (t) => {
  const safari = new Safari();
  t.equal(safari.serverSettings.get(SETTING.draft07), 1);
  t.ok(safari.connect(), 'its request, with an empty list of protocols, is accepted');
});

t.test('it refuses some servers that announce later drafts or flow control (webtransport-go #355)', async (t) => {
  const later = ['draft14', 'draft16', 'draft17', 'maxData', 'maxUni', 'maxBidi'];
  const announced = ({ serverSettings }) => later.filter((name) => serverSettings.has(SETTING[name]));
  t.same(announced(new Safari()), []);
  t.same(announced(new Safari({ raw: [] })), [], 'nor does a client without any reset_stream_at hear of them');
  t.same(announced(new Safari({ reset_stream_at: [] })), later.slice(1), "one with today's id hears of 16 and 17");
});

t.test("a Safari that learns today's reset_stream_at still gets its session, in draft 07", async (t) => {
  const safari = new Safari({ reset_stream_at: [] });
  t.ok(safari.connect());
  t.equal(readFrames(safari.read(CONNECT_STREAM)).filter(([type]) => type === DATA).length, 3, 'and its credit');
});

t.test(
  'it sends nothing without credit by capsule, each in a DATA frame (fails-components/webtransport #490)',
  async (t) => {
    const safari = new Safari();
    const session = safari.connect();
    const [[first], ...rest] = readFrames(safari.read(CONNECT_STREAM));
    t.equal(first, HEADERS);
    t.same(
      rest.map(([type, payload]) => [
        type,
        readFrames(payload).map(([kind, value]) => [kind, new Cursor(value).varint()]),
      ]),
      [CAPSULE.maxData, CAPSULE.maxBidi, CAPSULE.maxUni].map((kind) => [DATA, [[kind, 2 ** 60]]]),
    );

    // It may say that it is blocked before the credit has reached it.
    for (const kind of [CAPSULE.bidiBlocked, CAPSULE.dataBlocked])
      safari.write(CONNECT_STREAM, frame(DATA, frame(kind, [0])));
    safari.write(4, concat(varint(0x41), [CONNECT_STREAM], encode('hello')), true);
    const { readable, writable } = await next(session.incomingBidirectionalStreams);
    readable.pipeTo(writable);
    await safari.settle();
    t.equal(decode(safari.read(4)), 'hello');
  },
);

t.test('its own session limits, which it is not known to raise, do not bind the server', async (t) => {
  const safari = new Safari({ initial_max_streams_uni: 200 });
  const session = safari.connect();
  const opening = Array.from({ length: SAFARI_SETTINGS.maxUni + 1 }, () => session.createUnidirectionalStream());
  t.equal((await Promise.all(opening)).length, 101);
});

// WebKit bug 319818: after about 16 MB or 7,600 streams no more credit comes. The limits here are smaller.
t.test('when it stops giving credit for streams, the server is told, and can close with a reason', async (t) => {
  const safari = new Safari({ initial_max_streams_uni: 10 });
  const session = safari.connect();
  const opening = Array.from({ length: 12 }, () => session.createUnidirectionalStream());
  const outcomes = await Promise.allSettled(opening);
  t.equal(outcomes.at(-1).reason.name, 'QuotaExceededError');
  session.close({ closeCode: 7, reason: 'stuck' });
  const [, last] = readFrames(safari.read(CONNECT_STREAM)).at(-1);
  t.same(readFrames(last), [[CAPSULE.close, concat([0, 0, 0, 7], 'stuck')]]);
});

t.test(
  'when it stops giving credit for data, writes wait, its own data is read, and close() ends it all',
  async (t) => {
    const safari = new Safari({ initial_max_data: 20_000 });
    const session = safari.connect();
    const writer = (await session.createUnidirectionalStream()).getWriter();
    let written = 0;
    const writing = (async () => {
      for (;;) {
        await writer.write(new Uint8Array(10_000));
        written += 10_000;
      }
    })().catch((error) => error);
    await safari.settle();
    const stalledAt = written;
    await safari.settle();
    t.equal(written, stalledAt, 'backpressure');
    t.ok(stalledAt >= 10_000 && stalledAt < 200_000, 'and little is buffered');

    safari.write(6, concat(varint(0x54), [CONNECT_STREAM], encode('still here')), true);
    t.equal(await readText(await next(session.incomingUnidirectionalStreams)), 'still here');
    session.close();
    t.type(await writing, Error);
    safari.peer.wait(5000);
    t.ok(
      safari.peer.take('RESET_STREAM').some(({ id }) => id === CONNECT_STREAM),
      'the close capsule has no credit either, so the CONNECT stream is reset',
    );
  },
);
