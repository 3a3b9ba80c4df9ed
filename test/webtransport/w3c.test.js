// The W3C-shaped objects, between our two ends on the test network. A rejection left unhandled fails the file.
import { inspect } from 'node:util';
import { runInNewContext } from 'node:vm';
import t from 'tap';
import { WebTransportError } from '../../dist/webtransport/index.js';
import { measureDatagramDelay } from './datagram-delay.js';
import { decode, encode, failureOf, next, pattern, readAll, readText, sameBytes, writeAll } from './scenarios/tools.js';
import { causeOf, link, sessionPair } from './support.js';

const SESSION_ERROR = { source: 'session', streamErrorCode: null };
const SMALL_WINDOWS = { transport: { initialStreamWindow: 10_000, maxStreamWindow: 10_000 } };
const withCode = (streamErrorCode) => new WebTransportError('', { streamErrorCode });
const datagramStats = async (session) => (await session.getStats()).datagrams;

async function isPending(promise, network) {
  let pending = true;
  const settle = () => {
    pending = false;
  };
  promise.then(settle, settle);
  await network.runAsync(0);
  return pending;
}

t.test('WebTransportError', async (t) => {
  const error = new WebTransportError();
  t.ok(error instanceof DOMException);
  const { name, message, code, source, streamErrorCode } = error;
  t.same([name, message, code, source, streamErrorCode], ['WebTransportError', '', 0, 'stream', null]);
  t.same(
    [-1, 2 ** 40, Number.NaN, 7].map((value) => withCode(value).streamErrorCode),
    [0, 0xffff_ffff, 0, 7],
  );
  t.throws(() => new WebTransportError('', { source: 'other' }), TypeError);
});

t.test('a session can be used before it is ready', async (t) => {
  const { network, client, server } = link();
  const near = client.open();
  t.same([near.reliability, near.protocol, near.responseHeaders], ['pending', '', null]);
  t.equal(near.sendDatagram(encode('no')), false);
  const stats = near.getStats();
  await near.datagrams.writable.getWriter().write(encode('early'));
  await network.until(near.createUnidirectionalStream().then((writable) => writeAll(writable, 'first')));
  const [far] = server.sessions;
  t.equal(decode(await next(far.datagrams.readable)), 'early');
  t.equal(await readText(await next(far.incomingUnidirectionalStreams)), 'first');
  t.equal(near.reliability, 'supports-unreliable');
  t.ok((await stats).smoothedRtt >= 20);
  t.equal(near.closed, near.closed);
});

t.test('close before ready fails the session', async (t) => {
  const near = link().client.open();
  const waiting = [near.createBidirectionalStream(), near.getStats()];
  near.close();
  t.same(await Promise.all([near.ready, near.closed].map(failureOf)), [SESSION_ERROR, SESSION_ERROR]);
  t.same(await Promise.all(waiting.map(failureOf)), ['InvalidStateError', 'InvalidStateError']);
});

t.test('a clean close errors the streams, and ends what is incoming', async (t) => {
  const { network, near, far } = await sessionPair(SMALL_WINDOWS);
  const { readable, writable } = await near.createBidirectionalStream();
  const blocked = writable.getWriter().write(new Uint8Array(1e6));
  const farStream = await network.until(next(far.incomingBidirectionalStreams));
  near.close({ closeCode: 3, reason: '\ud800' });
  t.same(await Promise.all([blocked, readAll(readable)].map(failureOf)), ['AbortError', 'AbortError']);
  t.same(await network.until(far.closed), { closeCode: 3, reason: '\ufffd' });
  t.same(await failureOf(readAll(farStream.readable)), SESSION_ERROR);
  for (const session of [near, far]) {
    for (const source of [session.datagrams.readable, session.incomingUnidirectionalStreams]) {
      t.equal((await source.getReader().read()).done, true);
    }
    t.throws(() => session.createSendGroup(), { name: 'InvalidStateError' });
    t.throws(() => session.datagrams.createWritable(), { name: 'InvalidStateError' });
    t.equal(await failureOf(session.exportKeyingMaterial(encode(''), encode(''), 1)), 'InvalidStateError');
    t.equal(session.sendDatagram(encode('late')), false);
    t.ok((await session.getStats()).bytesSent > 0, 'the last statistics stay');
  }
});

t.test('the close code arrives though unread streams have used up the window of the connection', async (t) => {
  const transport = { initialConnectionWindow: 20_000, maxConnectionWindow: 20_000 };
  const { network, near, far } = await sessionPair({ transport });
  (await far.createUnidirectionalStream()).getWriter().write(new Uint8Array(100_000));
  await network.runAsync(500);
  far.close({ closeCode: 4, reason: 'full' });
  t.same(await network.until(near.closed), { closeCode: 4, reason: 'full' });
});

t.test('a failure settles every promise with one error, and none counts as unhandled', async (t) => {
  const { network, client, far } = await sessionPair({ transport: { maxBidirectionalStreams: 2 } });
  const streams = [await far.createBidirectionalStream(), await far.createBidirectionalStream()];
  const writer = streams[0].writable.getWriter();
  const waiting = far.createBidirectionalStream({ waitUntilAvailable: true });
  const promises = [
    far.closed.then(() => {}).finally(() => {}),
    writer.write(new Uint8Array(3e6)),
    writer.close(),
    streams[1].readable.pipeTo(streams[1].writable),
    far.datagrams.readable.pipeTo(far.datagrams.writable),
  ];
  client.h3.close();
  await network.runAsync(200);
  const error = await far.closed.catch((reason) => reason);
  for (const { reason } of await Promise.allSettled(promises)) t.equal(reason, error);
  await t.rejects(far.incomingUnidirectionalStreams.getReader().read(), error);
  t.equal(await failureOf(waiting), 'InvalidStateError');
  t.equal(await failureOf(far.getStats()), 'InvalidStateError');
});

t.test('nor does what is chained to readers, writers and transforms', async (t) => {
  const { network, client, far } = await sessionPair();
  const [first, second] = [await far.createBidirectionalStream(), await far.createBidirectionalStream()];
  const [reader, writer] = [first.readable.getReader(), first.writable.getWriter()];
  writer.write(new Uint8Array(3e6));
  t.equal(writer.ready, writer.ready);
  const promises = [
    ...[reader.read(), reader.closed, writer.ready, writer.closed].map((promise) => promise.then(() => {})),
    second.readable.pipeThrough(new TextDecoderStream()).pipeThrough(new TextEncoderStream()).pipeTo(second.writable),
  ];
  client.h3.close();
  await network.runAsync(200);
  await new Promise(setImmediate);
  t.same(await Promise.all(promises.map(failureOf)), Array(5).fill(SESSION_ERROR));
});

t.test('a send stream is no writable of datagrams', async (t) => {
  const { near } = await sessionPair();
  const [stream, datagrams] = [await near.createUnidirectionalStream(), near.datagrams.createWritable()];
  t.same(
    [stream, datagrams].map(({ constructor: { name } }) => name),
    ['WebTransportSendStream', 'WebTransportDatagramsWritable'],
  );
  t.notOk(stream instanceof datagrams.constructor);
  t.ok(stream instanceof WritableStream && datagrams instanceof WritableStream);
});

t.test('a loop of writes ends when the connection has just closed', async (t) => {
  const { network, client, near } = await sessionPair();
  const writers = [(await near.createUnidirectionalStream()).getWriter(), near.datagrams.writable.getWriter()];
  client.h3.close();
  const loops = writers.map(async (writer) => {
    for (let count = 0; count < 1000; count++) await writer.write(new Uint8Array(1));
  });
  t.same(await network.until(Promise.all(loops.map(failureOf))), [SESSION_ERROR, SESSION_ERROR]);
});

t.test('waitUntilAvailable', async (t) => {
  const { network, near, far } = await sessionPair({ transport: { maxBidirectionalStreams: 2 } });
  const first = await near.createBidirectionalStream();
  t.equal(await failureOf(near.createBidirectionalStream()), 'QuotaExceededError', 'the session holds the other one');
  const second = near.createBidirectionalStream({ waitUntilAvailable: true });
  await network.until(first.writable.close());
  t.ok(await isPending(second, network));
  const { readable, writable } = await next(far.incomingBidirectionalStreams);
  readable.pipeTo(writable);
  t.equal((await network.until(second)).writable.locked, false);
});

t.test('abort overtakes a blocked write, and a close in progress', async (t) => {
  const { network, near, far } = await sessionPair(SMALL_WINDOWS);
  for (const start of [(writer) => writer.write(new Uint8Array(1e6)), (writer) => writer.close()]) {
    const writer = (await near.createUnidirectionalStream()).getWriter();
    await writer.write(new Uint8Array(9000));
    const operation = start(writer);
    const reason = withCode(5);
    writer.abort(reason);
    await t.rejects(operation, reason);
    const failure = failureOf(next(far.incomingUnidirectionalStreams).then(readAll));
    t.same(await network.until(failure), { source: 'stream', streamErrorCode: 5 });
  }
});

t.test('committed bytes survive an abort and a loss', async (t) => {
  const { network, near, far } = await sessionPair();
  const writer = (await near.createUnidirectionalStream()).getWriter();
  await writer.write(encode('kept'));
  writer.commit();
  await writer.write(encode(' and dropped'));
  network.blackout(5);
  network.run(0);
  await writer.abort(withCode(1));
  const reader = (await network.until(next(far.incomingUnidirectionalStreams))).getReader();
  t.equal(decode((await network.until(reader.read())).value), 'kept');
  t.same(await network.until(failureOf(reader.read())), { source: 'stream', streamErrorCode: 1 });
});

t.test('atomicWrite sends all or nothing', async (t) => {
  const { network, near, far } = await sessionPair(SMALL_WINDOWS);
  const writer = (await near.createUnidirectionalStream()).getWriter();
  await writer.atomicWrite(pattern(6000));
  const refused = [writer.atomicWrite(pattern(6000)), writer.atomicWrite(pattern(1))];
  t.same(await Promise.all(refused.map(failureOf)), ['AbortError', 'AbortError'], 'with what is queued behind it');
  await writer.atomicWrite(pattern(1000));
  writer.close();
  t.equal((await network.until(next(far.incomingUnidirectionalStreams).then(readAll))).length, 7000);

  const other = (await near.createUnidirectionalStream()).getWriter();
  other.atomicWrite(pattern(20_000));
  other.write(pattern(1));
  t.equal(await failureOf(other.closed), 'AbortError', 'a plain write behind it errors the stream');
});

t.test('any BufferSource is a chunk, and chunks that are read own their memory', async (t) => {
  const { network, near, far } = await sessionPair();
  const writer = (await near.createUnidirectionalStream()).getWriter();
  const { buffer } = Uint8Array.of(1, 2, 3, 4);
  for (const chunk of [buffer, new DataView(buffer, 1, 1), new Uint8Array(0), new Uint16Array(buffer, 2)]) {
    await writer.write(chunk);
  }
  near.sendDatagram(new DataView(buffer, 3));
  const chunk = await network.until(next(far.incomingUnidirectionalStreams).then(next));
  t.same(new Uint8Array(chunk.buffer), Uint8Array.of(1, 2, 3, 4, 2, 3, 4));
  t.same(new Uint8Array((await next(far.datagrams.readable)).buffer), Uint8Array.of(4));
  t.throws(() => near.sendDatagram('text'), TypeError);
  t.ok(near.sendDatagram(runInNewContext('new ArrayBuffer(1)')), 'also of another realm');
});

t.test('sendOrder and groups steer the scheduler', async (t) => {
  // A stream that waits for its window lets the others pass.
  const transport = { initialStreamWindow: 300_000 };
  const { network, near, far } = await sessionPair({ bandwidth: 10e6, transport });
  /** Sends 200 KB on a stream for each of `options`. Returns what each had sent when the first was done. */
  async function race(options, change) {
    const streams = await Promise.all(options.map((each) => near.createUnidirectionalStream(each)));
    const done = streams.map((stream) => writeAll(stream, new Uint8Array(200_000)));
    change?.(streams);
    const reading = (async () => {
      const readables = [];
      for (const _ of streams) readables.push(readAll(await next(far.incomingUnidirectionalStreams)));
      await Promise.all(readables);
    })();
    await network.until(Promise.race(done));
    const stats = await Promise.all(streams.map((stream) => stream.getStats()));
    await network.until(Promise.all([...done, reading]));
    return stats.map(({ bytesAcknowledged }) => Math.round(bytesAcknowledged / 200_000));
  }
  t.same(await race([{ sendOrder: 1 }, { sendOrder: 2 }]), [0, 1]);
  t.same(await race([{}, { sendOrder: 2 }], ([first]) => Object.assign(first, { sendOrder: 3 })), [1, 0]);
  t.same(await race([{}, {}]), [1, 1]);
  const sendGroup = near.createSendGroup();
  t.same(await race([{ sendOrder: 1, sendGroup }, { sendOrder: 2 }]), [1, 1], 'groups are equals');
  t.same(await sendGroup.getStats(), { bytesWritten: 200_000, bytesSent: 200_000, bytesAcknowledged: 200_000 });

  t.ok(inspect(sendGroup, { depth: 9 }).length < 100, 'a log of it shows nothing of the connection');

  const foreign = far.createSendGroup();
  t.equal(await failureOf(near.createUnidirectionalStream({ sendGroup: foreign })), 'TypeError');
  t.throws(() => near.datagrams.createWritable({ sendGroup: foreign }), TypeError);
  const writable = await near.createUnidirectionalStream();
  t.throws(() => Object.assign(writable, { sendGroup: foreign }), { name: 'InvalidStateError' });
});

t.test('streams that the application never takes cost a bounded amount', async (t) => {
  const { network, near, far } = await sessionPair();
  await network.until(writeAll(await near.createUnidirectionalStream(), 'kept'));
  const flood = async () => {
    for (let i = 0; i < 1100; i++) await (await near.createUnidirectionalStream({ waitUntilAvailable: true })).abort();
    await writeAll(await near.createUnidirectionalStream({ waitUntilAvailable: true }), 'last');
  };
  await network.until(flood());
  const texts = [];
  while (texts.at(-1) !== 'last')
    texts.push(await readText(await next(far.incomingUnidirectionalStreams)).catch(() => ''));
  t.equal(texts[0], 'kept');
  t.ok(texts.length < 200, 'those without data were dropped');

  await far.incomingBidirectionalStreams.cancel();
  const { readable } = await near.createBidirectionalStream();
  t.same(await network.until(failureOf(readAll(readable))), { source: 'stream', streamErrorCode: 0 }, 'after cancel');
});

t.test('datagram attributes', async (t) => {
  const { near } = await sessionPair();
  const set = (target, name, value) => Object.assign(target, { [name]: value })[name];
  for (const side of ['incoming', 'outgoing']) {
    const ages = [5, 0, null, Infinity].map((age) => set(near.datagrams, `${side}MaxAge`, age));
    t.same(ages, [5, null, null, Infinity]);
    for (const age of [-1, Number.NaN]) t.throws(() => set(near.datagrams, `${side}MaxAge`, age), RangeError);
    for (const name of [`${side}MaxBufferedDatagrams`, `${side}HighWaterMark`]) {
      const lengths = [5, 0, 0.5, Number.NaN, -1].map((length) => set(near.datagrams, name, length));
      t.same(lengths, [5, 1, 1, 1, 0xffff_ffff]);
    }
  }
  const anticipated = 'anticipatedConcurrentIncomingBidirectionalStreams';
  t.same([near[anticipated], set(near, anticipated, 65_535)], [null, 65_535]);
  t.throws(() => set(near, anticipated, 65_536), TypeError);
  t.equal(await failureOf(near.exportKeyingMaterial(new Uint8Array(256), encode(''), 1)), 'RangeError');
  t.equal(await failureOf(near.exportKeyingMaterial(encode(''), encode(''), 0)), 'RangeError');
});

t.test('maxDatagramSize is exact', async (t) => {
  const { network, near, far } = await sessionPair();
  network.run(2000);
  const size = near.datagrams.maxDatagramSize;
  const lengths = [];
  far.ondatagram = (bytes) => lengths.push(bytes.length);
  t.same(
    [size + 1, size, 0].map((length) => near.sendDatagram(new Uint8Array(length))),
    [false, true, true],
  );
  await near.datagrams
    .createWritable()
    .getWriter()
    .write(new Uint8Array(size + 1));
  network.run(100);
  t.same(lengths, [size, 0]);
  t.ok(await isPending(next(far.datagrams.readable), network), 'ondatagram takes all');
});

t.test('unread datagrams are dropped from the head, or expire, and are counted', async (t) => {
  const { network, near, far } = await sessionPair();
  for (let i = 0; i < 200; i++) {
    far.sendDatagram(Uint8Array.of(i));
    network.run(1);
  }
  network.run(100);
  t.same([...(await next(near.datagrams.readable))], [72]);
  near.datagrams.incomingMaxAge = 50;
  far.sendDatagram(encode('fresh'));
  t.equal(decode(await network.until(next(near.datagrams.readable))), 'fresh');
  t.match(await datagramStats(near), { droppedIncoming: 72, expiredIncoming: 127 });
});

t.test('datagrams that wait too long, or are lost, are counted', async (t) => {
  const { network, near } = await sessionPair();
  near.datagrams.outgoingMaxAge = 5;
  network.blackout(5);
  const sent = Array.from({ length: 60 }, () => near.sendDatagram(new Uint8Array(1000))).filter(Boolean).length;
  network.run(2000);
  const { expiredOutgoing, lostOutgoing } = await datagramStats(near);
  t.ok(expiredOutgoing > 0 && lostOutgoing > 0);
  t.equal(expiredOutgoing + lostOutgoing, sent);
});

t.test('a datagram writable pushes back at its limit, and loses nothing', async (t) => {
  const { network, near, far } = await sessionPair();
  let count = 0;
  far.ondatagram = () => count++;
  near.datagrams.outgoingMaxBufferedDatagrams = 5;
  const writer = near.datagrams.createWritable().getWriter();
  for (let i = 0; i < 4; i++) await writer.write(encode('x'));
  const fifth = writer.write(encode('x')).then(() => 'written');
  t.equal(await Promise.race([fifth, new Promise((resolve) => setImmediate(resolve, 'held'))]), 'held');
  near.datagrams.outgoingMaxBufferedDatagrams = 5000;
  await network.until(Promise.all(Array.from({ length: 2000 }, () => writer.write(encode('x')))));
  await network.runAsync(500);
  t.equal(count, 2005, "also past the length of the connection's queue");
});

t.test("datagramsReadableType 'bytes' allows BYOB readers", async (t) => {
  const { network, near, far } = await sessionPair({ options: { datagramsReadableType: 'bytes' } });
  t.throws(() => far.datagrams.readable.getReader({ mode: 'byob' }), TypeError);
  const reader = near.datagrams.readable.getReader({ mode: 'byob' });
  for (const text of ['', 'one', 'too long']) far.sendDatagram(encode(text));
  t.equal(decode((await network.until(reader.read(new Uint8Array(4)))).value), 'one');
  t.equal(await failureOf(reader.read(new Uint8Array(4))), 'RangeError');
});

t.test('a bulk stream adds less than a round trip to the delay of datagrams, and is not starved', async (t) => {
  const { added, share } = await measureDatagramDelay({ congestionControl: 'bbr', duration: 3000 });
  t.ok(added < 50, `${added} ms`);
  t.ok(share > 0.7, `${share} of the link`);
});

t.test('a flood of datagrams does not starve a stream', async (t) => {
  const { network, near, far } = await sessionPair({ bandwidth: 10e6 });
  const writer = near.datagrams.writable.getWriter();
  const flood = (async () => {
    for (;;) await writer.write(new Uint8Array(1000));
  })();
  const sent = writeAll(await near.createUnidirectionalStream(), pattern(200_000));
  t.ok(sameBytes(await network.until(next(far.incomingUnidirectionalStreams).then(readAll), 2000), pattern(200_000)));
  await network.until(sent);
  near.close();
  t.equal(await causeOf(flood), 'AbortError');
});

for (const draft of [7, 16]) {
  t.test(`draft ${draft}: streams arrive whole over a lossy path, among others that are reset`, async (t) => {
    const limits = { drafts: [draft], ...(draft === 16 && { sessionWindow: 20_000, maxStreamsPerSession: 4 }) };
    const { network, near, far } = await sessionPair({ server: limits, client: limits, loss: 0.05, jitter: 10 });
    (async () => {
      for await (const { readable, writable } of far.incomingBidirectionalStreams) readable.pipeTo(writable);
    })();
    const results = Array.from({ length: 30 }, async (_, i) => {
      const { readable, writable } = await near.createBidirectionalStream({ waitUntilAvailable: true });
      const writer = writable.getWriter();
      writer.write(pattern(30_000, i));
      if (i % 3 === 0) {
        writer.close();
        return sameBytes(await readAll(readable), pattern(30_000, i));
      }
      await network.sleep(3 * i);
      await Promise.allSettled([writer.abort(), readable.cancel()]);
      return true;
    });
    t.notOk((await network.until(Promise.all(results))).includes(false));
  });
}

t.test('ending a stream that the peer has aborted rejects, and does not count as unhandled', async (t) => {
  const { network, near, far } = await sessionPair();
  for (let i = 0; i < 2; i++) {
    const { readable, writable } = await near.createBidirectionalStream();
    await network.runAsync(100);
    await Promise.all([readable.cancel(), writable.abort()]);
  }
  await network.runAsync(100);
  const [first, second] = [await next(far.incomingBidirectionalStreams), await next(far.incomingBidirectionalStreams)];
  await network.runAsync(0);
  const endings = [
    first.writable.getWriter().close(),
    second.writable.close(),
    first.readable.getReader().cancel(),
    second.readable.getReader({ mode: 'byob' }).cancel(),
  ];
  await new Promise(setImmediate);
  const reset = { source: 'stream', streamErrorCode: 0 };
  t.same(await Promise.all(endings.map(failureOf)), ['TypeError', 'TypeError', reset, reset]);
});

t.test('ondatagram gets what came before it was set', async (t) => {
  const { network, client, server } = link();
  server.onRequest = (request) => request.accept().sendDatagram(encode('hello'));
  const near = client.open();
  await network.runAsync(200);
  const heard = [];
  near.ondatagram = (bytes) => heard.push(decode(bytes));
  await network.runAsync(0);
  t.same(heard, ['hello']);
  t.ok(await isPending(next(near.datagrams.readable), network));
});
