// The API and the wire format of channels, on sessions in memory. delivery.test.js has the lossy network.
import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import t from 'tap';
import { concatBytes, encodeUtf8, fromHex, toHex, Writer } from '../../dist/bytes/index.js';
import { Broadcast, json, openChannels } from '../../dist/channels/index.js';
import { sessionPair, settle, until } from '../fallback/sockets.js';
import { pattern, readAll, writeAll } from '../webtransport/scenarios/tools.js';

const DELIVERIES = ['ordered', 'unordered', 'unreliable', 'latest', 'timed', 'grouped'];
const KEY = { key: true };
const ignore = () => {};

function open(t, layout, serverLayout = layout) {
  const pair = sessionPair();
  t.teardown(() => pair.client.close());
  return { ...pair, near: openChannels(pair.client, layout), far: openChannels(pair.server, serverLayout) };
}

function collect(channel) {
  const messages = [];
  channel.onmessage = (message) => messages.push(message);
  return messages;
}

const errorOf = (channel) => channel.closed.catch((error) => error);

function varints(...values) {
  const writer = new Writer();
  for (const value of values) writer.varint(value);
  return writer.finish();
}

function greeting(signatures, version = 1) {
  const layout = encodeUtf8(JSON.stringify(signatures));
  return concatBytes([varints(0, version, layout.length), layout]);
}

/** Channels on the server, and a client that writes bytes by hand. Index 0 is `a`, 1 is `b`, 2 is `c`. */
async function scripted(t) {
  const { client, server } = sessionPair();
  t.teardown(() => client.close());
  const channels = openChannels(server, {
    a: { delivery: 'ordered', compress: true, maxMessageSize: 10_000 },
    b: { delivery: 'unreliable', maxMessageSize: 10_000 },
    c: { delivery: 'grouped' },
  });
  const stream = async (...parts) => {
    const writer = (await client.createUnidirectionalStream({ waitUntilAvailable: true })).getWriter();
    await writer.write(concatBytes(parts));
    return writer;
  };
  const datagram = (...parts) => client.sendDatagram(concatBytes(parts));
  const signatures = Object.entries({ a: 'ordered+deflate', b: 'unreliable', c: 'grouped' });
  await (await stream(greeting(signatures))).close();
  await channels.a.ready;
  return { ...channels, client, stream, datagram, signatures };
}

for (const delivery of DELIVERIES) {
  t.test(`${delivery}: text and bytes arrive as what they were`, async (t) => {
    const { near, far } = open(t, { c: { delivery } });
    const received = collect(far.c);
    const large = pattern(60_000);
    const cases = [
      ['\ufeffdéjà 🙂', '\ufeffdéjà 🙂'],
      ['', ''],
      [new Uint8Array(0), new Uint8Array(0)],
      [new DataView(Uint8Array.of(1, 2, 3).buffer, 1), Uint8Array.of(2, 3)],
      [Uint8Array.of(4).buffer, Uint8Array.of(4)],
      [large, large.slice()],
    ];
    for (const [index, [sent, expected]] of cases.entries()) {
      t.equal(near.c.send(sent, KEY), true);
      if (sent === large) large.fill(0);
      await until(() => received.length > index);
      const got = received[index];
      if (typeof expected === 'string') t.equal(got, expected);
      else t.ok(got.constructor === Uint8Array && Buffer.from(got.buffer).equals(expected), 'in a buffer of its own');
    }
  });

  t.test(`${delivery}: maxMessageSize holds on both ends`, async (t) => {
    const { near, far } = open(t, { c: { delivery, maxMessageSize: 5000 } }, { c: { delivery, maxMessageSize: 3000 } });
    const received = collect(far.c);
    const expected = { code: 'ERR_CHANNEL_MESSAGE_SIZE', channel: 'c' };
    t.throws(() => near.c.send('é'.repeat(2501)), expected);
    near.c.send(new Uint8Array(3000), KEY);
    await until(() => received.length === 1);
    near.c.send(new Uint8Array(3001), KEY);
    t.match(await errorOf(far.c), expected);
    t.match(await errorOf(near.c), expected);
    t.equal(received.length, 1);
  });
}

t.test('codecs', async (t) => {
  const even = json((value) => (value % 2 === 0 ? value : undefined.odd));
  const dates = {
    encode: (date) => Float64Array.of(+date),
    decode: (bytes) => new Date(new Float64Array(bytes.buffer)[0]),
  };
  const layout = Object.fromEntries(
    Object.entries({ any: 'json', even, dates }).map(([name, codec]) => [name, { delivery: 'ordered', codec }]),
  );
  const { near, far } = open(t, layout);
  const received = [far.any, far.even, far.dates].map(collect);
  near.any.send({ a: [1, null] });
  near.even.send(2);
  near.dates.send(new Date(5));
  await settle();
  t.strictSame(received, [[{ a: [1, null] }], [2], [new Date(5)]]);
  t.throws(() => near.any.send(undefined), { code: 'ERR_INVALID_ARG_VALUE', message: /"any"/ });
  near.even.send(3);
  t.match(await errorOf(far.any), { code: 'ERR_CHANNEL_CODEC', channel: 'even', cause: TypeError });
});

t.test('compression shrinks what it can, and keeps the order', async (t) => {
  const { near, far, client } = open(t, { c: { delivery: 'ordered', compress: true } });
  const received = collect(far.c);
  const sent = ['a'.repeat(500_000), 'small', crypto.getRandomValues(new Uint8Array(1000)), new Uint8Array(300), ''];
  for (const message of sent) near.c.send(message);
  await until(() => received.length === sent.length);
  t.ok(sent.every((message, i) => typeof message === typeof received[i] && `${message}` === `${received[i]}`));
  t.ok((await client.getStats()).bytesSent < 3000);
});

t.test('small unreliable messages of one tick share a datagram, the highest priority first', async (t) => {
  const { client, server } = sessionPair();
  const { a, b } = openChannels(client, { a: { delivery: 'unreliable' }, b: { delivery: 'latest', priority: 1 } });
  await settle();
  const datagrams = [];
  server.ondatagram = (bytes) => datagrams.push(toHex(bytes));
  a.send('x');
  a.send(Uint8Array.of(7));
  b.send('old');
  b.send('y');
  await settle();
  t.equal(datagrams.length, 1);
  t.match(datagrams[0], /^00.{4,16}00040005790200057802010407$/, 'a ping, then version 1 entries');
  t.equal(b.getStats().dropped, 1);
});

t.test('version 1 writes these streams', async (t) => {
  const { client, server } = sessionPair();
  t.teardown(() => client.close());
  const { b } = openChannels(client, {
    b: { delivery: 'grouped' },
    a: { delivery: 'ordered', codec: 'json', compress: true },
  });
  b.send('k', KEY);
  b.send(Uint8Array.of(1));
  await settle();
  b.send('', KEY);
  const streams = server.incomingUnidirectionalStreams.getReader();
  const next = async () => toHex(await readAll((await streams.read()).value));
  t.equal(await next(), `000134${toHex(encodeUtf8('[["a","ordered+codec:json+deflate"],["b","grouped"]]'))}`);
  t.equal(await next(), '0200056b0401');
});

t.test('parts are joined in any order, once, and never with one missing', async (t) => {
  const { b, datagram } = await scripted(t);
  const received = collect(b);
  const part = (sequence, offset, hex) => datagram(varints(5, sequence, 4, offset), fromHex(hex));
  part(0, 2, '6263');
  part(1, 0, '0d78');
  part(1, 0, '0d78');
  part(0, 0, '0d61');
  part(0, 0, '0d61');
  part(0, 2, '6263');
  datagram(fromHex('04020564'), fromHex('04020564'));
  await settle();
  t.same(received, ['abc', 'd']);
  for (let sequence = 10; sequence < 18; sequence++) part(sequence, 0, '0d78');
  part(1, 2, '797a');
  part(10, 2, '797a');
  await settle();
  t.same(received, ['abc', 'd', 'xyz'], 'only the newest eight are kept');
});

t.test('a newer group ends the older, and a late older one is ignored', async (t) => {
  const { c, stream } = await scripted(t);
  const received = [];
  c.onmessage = (message, { key }) => received.push(key ? message.toUpperCase() : message);
  const first = await stream(varints(3, 0), fromHex('05610562'));
  await settle();
  await stream(varints(3, 2), fromHex('0563'));
  await settle();
  await first.write(fromHex('0565'));
  await stream(varints(3, 1), fromHex('0564'));
  await settle();
  t.same(received, ['A', 'b', 'C']);
});

const bomb = deflateRawSync(new Uint8Array(5e6));
const BAD_INPUT = {
  'a huge length, before any of its bytes': ['MESSAGE_SIZE', ({ stream }) => stream(varints(1, 2 ** 50))],
  'a huge split message, at its first part': ['MESSAGE_SIZE', ({ datagram }) => datagram(varints(5, 0, 2 ** 40, 0, 1))],
  'a message that inflates past the limit': [
    'MESSAGE_SIZE',
    ({ stream }) => stream(varints(1, bomb.length * 4 + 2), bomb),
  ],
  'bad deflate data': ['PROTOCOL', ({ stream }) => stream(varints(1, 6), fromHex('ff'))],
  'compression where none was agreed': ['PROTOCOL', ({ stream }) => stream(varints(3, 0, 2))],
  'a stream of no channel': ['PROTOCOL', ({ stream }) => stream(varints(4))],
  'a stream of a datagram channel': ['PROTOCOL', ({ stream }) => stream(varints(2))],
  'a second stream of an ordered channel': [
    'PROTOCOL',
    ({ stream }) => stream(varints(1)).then(() => stream(varints(1))),
  ],
  'a second greeting': ['PROTOCOL', ({ stream, signatures }) => stream(greeting(signatures))],
  'a stream that ends inside a message': ['PROTOCOL', async ({ stream }) => (await stream(varints(1, 8, 0))).close()],
  'a reset of a reliable stream': ['PROTOCOL', async ({ stream }) => (await stream(varints(1))).abort()],
  'a datagram of a stream channel': ['PROTOCOL', ({ datagram }) => datagram(varints(2, 0, 0))],
  'a datagram that ends inside a message': ['PROTOCOL', ({ datagram }) => datagram(varints(4, 0, 8, 0))],
  'a part outside its message': ['PROTOCOL', ({ datagram }) => datagram(varints(5, 0, 4, 4, 1))],
};

for (const [name, [code, misbehave]] of Object.entries(BAD_INPUT)) {
  t.test(`${name} closes the session`, async (t) => {
    const peer = await scripted(t);
    const reported = new Promise((resolve) => (peer.b.onerror = resolve));
    await misbehave(peer);
    const error = await reported;
    t.equal(error.code, `ERR_CHANNEL_${code}`);
    t.same(await peer.client.closed, { closeCode: 0x4348, reason: `${error.code}: ${error.message}` });
  });
}

t.test('random streams and datagrams never throw', async (t) => {
  const bytes = fc.uint8Array({ max: 9, maxLength: 12 });
  const property = fc.asyncProperty(fc.array(fc.tuple(fc.boolean(), bytes), { maxLength: 4 }), async (inputs) => {
    const { a, client, stream, datagram } = await scripted({ teardown: ignore });
    for (const [isDatagram, input] of inputs) await (isDatagram ? datagram(input) : stream(input).catch(ignore));
    await settle();
    client.close();
    return /^(undefined|ERR_CHANNEL_)/.test((await errorOf(a))?.code);
  });
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 50 }));
});

t.test('layouts that differ give both ends an error that names the channel', async (t) => {
  const chat = { delivery: 'ordered' };
  const state = { delivery: 'ordered', codec: 'json' };
  const others = [
    { chat },
    { chat, state: { ...state, delivery: 'latest' } },
    { chat, state: { ...state, compress: true } },
    { chat, state: { ...state, codec: undefined } },
    { chat, state: { ...state, codec: { encode: String, decode: Number } } },
  ];
  for (const other of others) {
    const { near, far } = open(t, { state, chat }, other);
    const received = collect(far.chat);
    near.chat.send('never');
    const expected = { code: 'ERR_CHANNEL_LAYOUT', channel: 'state', message: /^Channel "state" is .* on one end/ };
    for (const { chat } of [near, far]) await t.rejects(chat.ready, expected);
    t.equal(near.chat.send('after'), false);
    t.same(received, []);
  }
  const { near } = open(t, { state, chat }, { chat: { ...chat, priority: 3, maxMessageSize: 9 }, state });
  await t.resolves(near.chat.ready, 'the order of names and the local options may differ');
});

t.test('what is chained to ready and closed does not count as unhandled when the peer is at fault', async (t) => {
  const { near, far } = open(t, { a: { delivery: 'ordered' } }, { a: { delivery: 'latest' } });
  const chained = [near.a.ready, near.a.closed, far.a.ready, far.a.closed].map((promise) => promise.then(ignore));
  await Promise.all([near.a, far.a].map(errorOf));
  await settle();
  for (const promise of chained) await t.rejects(promise, { code: 'ERR_CHANNEL_LAYOUT' });
});

t.test('a greeting of another version, or a malformed one, is refused', async (t) => {
  for (const [bytes, expected] of [
    [greeting([], 2), { code: 'ERR_CHANNEL_LAYOUT', message: /version is 1 on one end and 2/ }],
    [greeting(5), { code: 'ERR_CHANNEL_PROTOCOL' }],
    [varints(0, 1, 2 ** 40), { code: 'ERR_CHANNEL_PROTOCOL' }],
  ]) {
    const { client, server } = sessionPair();
    const { c } = openChannels(server, { c: { delivery: 'ordered' } });
    await writeAll(await client.createUnidirectionalStream(), bytes);
    await t.rejects(c.ready, expected);
  }
});

t.test('a peer that never greets cannot pile up streams', async (t) => {
  const { client, server } = sessionPair();
  t.teardown(() => client.close());
  openChannels(server, { c: { delivery: 'unordered' } });
  let opened = 0;
  for (let before = -1; opened > before && opened < 1000; await settle()) {
    before = opened;
    const open = () => client.createUnidirectionalStream().catch(ignore);
    for (let next = await open(); next; next = await open(), opened++) await writeAll(next, varints(1));
  }
  t.ok(opened >= 256 && opened <= 256 + 100, 'those being read, and at most the stream limit');
});

t.test('a bad option or argument gets an error that names it', async (t) => {
  const { client } = sessionPair();
  for (const [name, value, delivery = 'timed'] of [
    ['delivery', 'fast'],
    ['codec', 'xml'],
    ['codec', null],
    ['compress', true],
    ['priority', 0.5],
    ['maxAge', 0],
    ['maxAge', 5, 'ordered'],
    ['maxMessageSize', '5'],
    ['maxBufferedAmount', Infinity],
    ['maxBytesPerSecond', Number.NaN],
    ['maxage', 5],
  ]) {
    const expected = { code: 'ERR_INVALID_ARG_VALUE', message: `Channel "c": the option "${name}"` };
    t.throws(() => openChannels(client, { c: { delivery, [name]: value } }), expected);
  }
  const many = Object.fromEntries(Array.from({ length: 65 }, (_, i) => [i, { delivery: 'ordered' }]));
  t.throws(() => openChannels(client, many), /up to 64 channels/);
  t.throws(() => openChannels(Promise.resolve(client), {}), /takes a session/);
  t.throws(() => openChannels(client), /and a layout/);
  client.ondatagram = ignore;
  t.throws(() => openChannels(client, {}), /that nothing reads/);
  client.ondatagram = null;
  const { c } = openChannels(client, { c: { delivery: 'ordered' } });
  t.throws(() => openChannels(client, {}), /takes a session/);
  t.throws(() => c.send({}), /"c" sends text or bytes/);
  t.throws(() => new Broadcast({ delivery: 'latest' }).add(c), /takes channels that are latest/);
});

t.test('messages wait for a handler, within a bound, and hold up no other channel', async (t) => {
  const layout = Object.fromEntries(DELIVERIES.map((delivery) => [delivery, { delivery }]));
  const { near, far } = open(t, layout, { ...layout, unordered: { delivery: 'unordered', maxBufferedAmount: 1000 } });
  for (const [message, key] of Object.entries({ a: true, b: true, c: false })) {
    for (const channel of Object.values(near)) channel.send(message, { key });
    await settle();
  }
  const received = DELIVERIES.map((delivery) => collect(far[delivery]));
  await settle();
  t.same(
    received.map((messages) => messages.join('')),
    ['abc', 'abc', 'abc', 'c', 'abc', 'bc'],
  );
  far.unordered.onmessage = null;
  for (let i = 0; i < 20; i++) near.unordered.send('');
  t.match(await errorOf(far.ordered), { code: 'ERR_CHANNEL_OVERFLOW', channel: 'unordered' });
});

t.test('what a handler throws is uncaught, and the channel carries on', async (t) => {
  const { near, far } = open(t, { c: { delivery: 'ordered' } });
  const thrown = [];
  process.setUncaughtExceptionCaptureCallback((error) => thrown.push(error.message));
  far.c.onmessage = (message) => {
    throw new Error(message);
  };
  near.c.send('one');
  near.c.send('two');
  await settle();
  process.setUncaughtExceptionCaptureCallback(null);
  t.same(thrown, ['one', 'two']);
});

t.test('bufferedAmount, drain and the end of the session', async (t) => {
  const { near, clientSocket, client } = open(t, {
    c: { delivery: 'ordered' },
    slow: { delivery: 'unreliable', maxBytesPerSecond: 1 },
  });
  clientSocket.bufferedAmount = 1e6;
  near.c.send(new Uint8Array(100_000));
  let drained = false;
  near.c.drain().then(() => (drained = true));
  await near.c.drain(200_000);
  await settle();
  t.same([near.c.bufferedAmount, drained], [100_004, false]);
  clientSocket.bufferedAmount = 0;
  await near.c.drain();
  t.equal(near.c.bufferedAmount, 0);

  clientSocket.bufferedAmount = 1e6;
  for (const channel of Object.values(near)) channel.send(new Uint8Array(60_000));
  await settle();
  client.close();
  await Promise.all([near.c.drain(-1), near.slow.drain(), near.c.closed]);
  t.same([near.c.send('late'), near.c.getStats().dropped], [false, 2]);
});

t.test('at the stream limit, channels outlast a session that rejects, or that never answers', async (t) => {
  const { client, server } = sessionPair();
  t.teardown(() => client.close());
  const create = client.createUnidirectionalStream.bind(client);
  let answerLate;
  const replies = [create, () => Promise.reject(new Error()), () => new Promise((resolve) => (answerLate = resolve))];
  client.createUnidirectionalStream = () => (replies.shift() ?? create)();
  const layout = { c: { delivery: 'ordered' } };
  const received = collect(openChannels(server, layout).c);
  openChannels(client, layout).c.send('through');
  await until(() => received.length === 1);
  const spare = await create();
  answerLate(spare);
  await settle();
  await t.resolves(spare.getWriter().closed, 'a stream that comes too late is given back');
});

t.test('a broadcast encodes and compresses once', async (t) => {
  const encode = t.captureFn((text) => text);
  const deflaters = t.capture(
    globalThis,
    'CompressionStream',
    (
      (Real) => (format) =>
        new Real(format)
    )(CompressionStream),
  );
  const options = { delivery: 'ordered', compress: true, codec: { encode, decode: String } };
  const room = new Broadcast(options);
  const members = Array.from({ length: 3 }, () => open(t, { c: options }));
  for (const { far } of members) room.add(far.c);
  const received = members.map(({ near }) => collect(near.c));
  room.send('x'.repeat(1000));
  await until(() => received.every((messages) => messages[0]?.length === 1000));
  t.same([encode.calls.length, deflaters().length], [1, 1]);
  t.equal(room.delete(members[0].far.c), true);
  members[1].client.close();
  await until(() => room.size === 1);
});

t.test('a late joiner starts at the current group, or at the last state', async (t) => {
  const layout = { video: { delivery: 'grouped', maxBufferedAmount: 1000 }, state: { delivery: 'latest' } };
  const [video, state] = [new Broadcast(layout.video), new Broadcast(layout.state)];
  for (const message of 'xAbCde') for (const room of [video, state]) room.send(message, { key: message < 'a' });
  const { near, far } = open(t, layout);
  const received = [collect(near.video), collect(near.state)];
  video.add(far.video);
  video.add(far.video);
  state.add(far.state);
  video.send('f');
  await settle();
  t.same(received, [['C', 'd', 'e', 'f'], ['e']]);

  video.delete(far.video);
  for (let i = 0; i < 10; i++) video.send('g');
  video.add(far.video);
  video.send('h');
  await settle();
  video.send('I', KEY);
  await settle();
  t.equal(received[0].join(''), 'CdefI', 'after a group too large to keep, at the next one');
});
