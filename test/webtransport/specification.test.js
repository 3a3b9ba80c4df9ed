// Steps of the W3C's algorithms that are easy to miss, on both transports. Headings are those of index.bs.
import fc from 'fast-check';
import t from 'tap';
import { WebTransportError as PageError } from '../../dist/fallback/index.js';
import * as quillon from '../../dist/node/index.js';
import { snapshot } from '../../dist/webtransport/node/snapshot.js';
import { settle, sessionPair as socketSessions } from '../fallback/sockets.js';
import { failureOf, ignore, next, pattern, readAll, writeAll } from './scenarios/tools.js';
import { CAPSULE, link, sessionPair } from './support.js';

const { WebTransportError, ...exported } = quillon;

const TRANSPORTS = {
  async 'HTTP/3'() {
    const { network, near, far } = await sessionPair();
    return { near, far, until: (promise) => network.until(promise), rest: () => network.runAsync(200) };
  },
  fallback() {
    const { client, server } = socketSessions();
    return { near: client, far: server, until: (promise) => promise, rest: settle };
  },
};

/** How many calls of `step` in a row settle before the event loop turns. Infinity stands for more than 300. */
async function stepsPerTurn(step) {
  let turned = false;
  setImmediate(() => {
    turned = true;
  });
  let count = 0;
  for (; !turned && count <= 300; count++) await step().catch(ignore);
  return turned ? count : Infinity;
}

for (const [name, connect] of Object.entries(TRANSPORTS)) {
  t.test(`${name}: "queue a network task": no loop of calls keeps the event loop from turning`, async (t) => {
    const { near } = await connect();
    const { readable, writable } = await near.createBidirectionalStream();
    const [writer, datagrams] = [writable.getWriter(), near.datagrams.createWritable().getWriter()];
    const [group, label] = [near.createSendGroup(), new Uint8Array(1)];
    const doomed = await near.createUnidirectionalStream();
    for (const step of [
      () => near.getStats(),
      () => readable.getStats(),
      () => writable.getStats(),
      () => group.getStats(),
      () => near.exportKeyingMaterial(label, label, 1),
      () => near.createUnidirectionalStream(),
      () => doomed.abort(),
      () => writer.atomicWrite(new Uint8Array(2 ** 23)),
    ]) {
      t.equal(await stepsPerTurn(step), 1, `${step}`);
    }
    for (const step of [
      () => writer.write(label),
      () => writer.write(new Uint8Array(0)),
      () => datagrams.write(new Uint8Array(2000)),
    ]) {
      t.ok((await stepsPerTurn(step)) <= 256, `${step}`);
    }
    await Promise.allSettled(Array.from({ length: 200 }, () => near.createBidirectionalStream()));
    t.equal(await stepsPerTurn(() => near.createBidirectionalStream()), 1, 'at the stream limit');
    await t.rejects(near.createBidirectionalStream(), { name: 'QuotaExceededError', quota: null, requested: null });
  });

  t.test(`${name}: "write" takes a copy, of a chunk of any size`, async (t) => {
    const { near, far, until } = await connect();
    for (const size of [10, 100_000, 700_000]) {
      for (const spoil of [(chunk) => chunk.fill(0), ({ buffer }) => structuredClone(buffer, { transfer: [buffer] })]) {
        // From the server, which is where one chunk feeds many sessions.
        const writer = (await far.createUnidirectionalStream()).getWriter();
        const chunk = pattern(size);
        writer.write(chunk);
        spoil(chunk);
        writer.close();
        const received = await until(next(near.incomingUnidirectionalStreams).then(readAll));
        t.equal(Buffer.compare(received, pattern(size)), 0, `${size} bytes, ${spoil}`);
      }
    }
  });

  t.test(`${name}: the copies of writes that overlap stay apart, and a read takes all that has come`, async (t) => {
    const { near, far, until, rest } = await connect();
    const writables = await Promise.all([0, 1, 2].map(() => far.createUnidirectionalStream()));
    const contents = writables.map((writable, seed) => {
      const [writer, bytes] = [writable.getWriter(), pattern(240_000, seed)];
      for (let at = 0; at < bytes.length; at += 40_000) writer.write(bytes.subarray(at, at + 40_000));
      writer.close();
      return bytes;
    });
    await rest();
    for (const bytes of contents) {
      const readable = await until(next(near.incomingUnidirectionalStreams));
      const { bytesReceived } = await readable.getStats();
      const first = await next(readable);
      t.equal(first.length, Math.min(bytesReceived, 131_072));
      t.equal(Buffer.compare(Buffer.concat([first, await until(readAll(readable))]), bytes), 0);
    }
  });

  t.test(`${name}: an abort and a cancel carry their codes, and name their frames`, async (t) => {
    const { near, far, until } = await connect();
    const { readable, writable } = await near.createBidirectionalStream();
    const other = await until(next(far.incomingBidirectionalStreams));
    other.readable.cancel(new WebTransportError({ streamErrorCode: 41 }));
    other.writable.abort(new WebTransportError('', { streamErrorCode: 42 }));
    await t.rejects(until(writable.getWriter().closed), { message: /STOP_SENDING/, streamErrorCode: 41 });
    await t.rejects(until(readable.getReader().closed), { message: /RESET_STREAM/, streamErrorCode: 42 });
  });

  t.test(`${name}: the counts of a receive stream never fall, and a cancel reads nothing`, async (t) => {
    const { near, far, until, rest } = await connect();
    const ends = [({ reader }) => reader.cancel(), ({ writer }) => writer.abort(), () => near.close()];
    for (const end of ends) {
      const writer = (await near.createUnidirectionalStream()).getWriter();
      await writer.write(new Uint8Array(64));
      const readable = await until(next(far.incomingUnidirectionalStreams));
      const reader = readable.getReader({ mode: 'byob' });
      await until(reader.read(new Uint8Array(1)));
      end({ reader, writer });
      await rest();
      t.same(await readable.getStats(), { bytesReceived: 64, bytesRead: 1 }, `${end}`);
    }
  });

  t.test(`${name}: each chunk of a long stream has a buffer of its own, which the reader may spoil`, async (t) => {
    const { near, far, until, rest } = await connect();
    const sent = pattern(600_000);
    const writing = writeAll(await near.createUnidirectionalStream(), sent);
    const reader = (await until(next(far.incomingUnidirectionalStreams))).getReader();
    const chunks = [];
    let spareBytes = 0;
    for (let read = await until(reader.read()); !read.done; read = await until(reader.read())) {
      chunks.push(Buffer.from(read.value));
      spareBytes += read.value.buffer.byteLength - read.value.length;
      new Uint8Array(read.value.buffer).fill(0);
      if (chunks.length % 3 === 0) await rest();
    }
    await until(writing);
    t.ok(Buffer.concat(chunks).equals(sent));
    t.equal(spareBytes, 0);
  });

  t.test(`${name}: "close" keeps the whole reason here, and gives up a stream that is being made`, async (t) => {
    const { near, far, until } = await connect();
    const reason = 'é'.repeat(600);
    const opening = near.createBidirectionalStream();
    near.close({ closeCode: 7, reason });
    t.equal(await failureOf(opening), 'InvalidStateError');
    t.same(await near.closed, { closeCode: 7, reason });
    t.same(await until(far.closed), { closeCode: 7, reason: reason.slice(0, 512) });
  });

  t.test(`${name}: drain() resolves draining at both ends, and leaves the session open`, async (t) => {
    const { near, far, until } = await connect();
    far.drain();
    await until(Promise.all([near.draining, far.draining]));
    writeAll(await near.createUnidirectionalStream(), 'x');
    t.equal((await until(next(far.incomingUnidirectionalStreams).then(readAll))).length, 1);
    far.close();
    // What is chained to `draining` may fail as the session ends, and must not count as unhandled.
    far.draining.then(() => far.createUnidirectionalStream());
    await settle();
    t.doesNotThrow(() => far.drain());
  });
}

t.test('drain() concerns one session, sends one capsule, and can be called before ready', async (t) => {
  const { network, client, server } = link({ clientSettings: { draft02: 1 } });
  const scripts = [client.request(), client.request()];
  network.run(100);
  server.sessions[1].drain();
  server.sessions[1].drain();
  network.run(100);
  t.same(
    scripts.map(({ capsules }) => capsules.map(([type]) => type)),
    [[], [CAPSULE.drain]],
  );

  const ours = link();
  ours.client.open().drain();
  await ours.network.until(() => ours.server.sessions[0]);
  await t.resolves(ours.network.until(ours.server.sessions[0].draining));
});

t.test('streams that are given the same large chunk share a copy, unless it has changed', async (t) => {
  const chunk = pattern(300_000);
  const first = snapshot(chunk);
  t.not(first.buffer, chunk.buffer);
  t.equal(snapshot(chunk).buffer, first.buffer);
  chunk[299_999]++;
  t.equal(Buffer.compare(snapshot(chunk), chunk), 0);
  t.equal(Buffer.compare(first, pattern(300_000)), 0);
});

t.test('the interfaces are classes that only a session constructs', async (t) => {
  const { near } = await sessionPair();
  const pair = await near.createBidirectionalStream();
  for (const [name, object] of Object.entries({
    WebTransportBidirectionalStream: pair,
    WebTransportDatagramDuplexStream: near.datagrams,
    WebTransportDatagramsWritable: near.datagrams.createWritable(),
    WebTransportReceiveStream: pair.readable,
    WebTransportSendGroup: near.createSendGroup(),
    WebTransportSendStream: pair.writable,
    WebTransportWriter: pair.writable.getWriter(),
  })) {
    const Interface = exported[name];
    t.ok(object instanceof Interface && object.constructor === Interface && quillon.default[name] === Interface, name);
    t.same([Interface.name, Object.prototype.toString.call(object)], [name, `[object ${name}]`]);
    t.throws(() => new Interface(), new TypeError('Illegal constructor'));
  }
  t.same(Object.keys({ ...pair }), ['readable', 'writable']);
  t.throws(() => Object.assign(pair.writable, { sendGroup: {} }), TypeError);
});

t.test('the constructor of WebTransportError', async (t) => {
  const fields = ({ message, source, streamErrorCode }) => [message, source, streamErrorCode];
  t.same(fields(new WebTransportError({ message: 'm', streamErrorCode: 3 })), ['m', 'stream', 3]);
  t.same(fields(new PageError({ streamErrorCode: 3 })), ['', 'stream', 3], 'the class that a page imports');
  t.same(fields(new PageError('m')), ['m', 'stream', null]);
  t.same(fields(new WebTransportError({})), ['', 'stream', null]);
  t.same(fields(new WebTransportError(null, null)), ['null', 'stream', null]);
  const codes = [0.5, 1.5, 2.5, 2.6, -1, Number.NaN, '7', 2 ** 40];
  t.same(
    codes.map((streamErrorCode) => new WebTransportError('', { streamErrorCode }).streamErrorCode),
    [0, 2, 2, 3, 0, 0, 7, 2 ** 32 - 1],
  );
  t.throws(() => new WebTransportError('', 5), TypeError);
  class Own extends WebTransportError {}
  t.ok(new Own('m') instanceof Own && new Own('m') instanceof DOMException);
});

t.test('responseHeaders cannot be changed', async (t) => {
  const { near } = await sessionPair();
  const { responseHeaders } = near;
  t.ok(responseHeaders instanceof Headers && responseHeaders === near.responseHeaders);
  for (const method of ['set', 'append', 'delete']) t.throws(() => near.responseHeaders[method]('a', 'b'), TypeError);
});

t.test('exportKeyingMaterial checks and copies its arguments when it is called', async (t) => {
  const { near, far } = await sessionPair();
  const [label, none] = [Uint8Array.of(1), new Uint8Array(0)];
  const material = near.exportKeyingMaterial(label, none, 16);
  label[0] = 2;
  t.same(await material, await far.exportKeyingMaterial(Uint8Array.of(1), none, 16));
  near.close();
  await t.rejects(near.exportKeyingMaterial(label, none), TypeError);
  await t.rejects(near.exportKeyingMaterial(label, new Uint8Array(256), 1), RangeError);
  await t.rejects(near.exportKeyingMaterial(label, none, 1), { name: 'InvalidStateError' });
});

t.test('getStats counts payload once, apart from framing and retransmissions', async (t) => {
  const { network, near, far } = await sessionPair({ loss: 0.05, seed: 1 });
  await network.runAsync(2000);
  const before = await near.getStats();
  next(far.incomingUnidirectionalStreams).then(readAll);
  await network.until(writeAll(await near.createUnidirectionalStream(), new Uint8Array(200_000)));
  const after = await near.getStats();
  const gain = (name) => after[name] - before[name];
  // The stream's type and the session's id come first.
  t.same([gain('bytesSent'), gain('bytesAcknowledged')], [200_003, 200_003]);
  t.ok(gain('bytesLost') > 0 && gain('bytesSentOverhead') > gain('bytesLost') / 2);
  near.sendDatagram(new Uint8Array(99));
  await network.runAsync(100);
  t.equal((await near.getStats()).bytesSent - after.bytesSent, 100);
});

t.test('a datagram counts as expired though nobody reads', async (t) => {
  const { network, near, far } = await sessionPair();
  near.datagrams.incomingMaxAge = 500;
  far.sendDatagram(new Uint8Array(1));
  await network.runAsync(200);
  t.equal((await near.getStats()).datagrams.expiredIncoming, 0);
  await network.runAsync(400);
  far.sendDatagram(new Uint8Array(1));
  await network.runAsync(50);
  t.equal((await near.getStats()).datagrams.expiredIncoming, 1);
});

t.test('a write to a stream that is closing or closed rejects with a TypeError', async (t) => {
  const { network, near } = await sessionPair();
  for (const writable of [await near.createUnidirectionalStream(), near.datagrams.createWritable()]) {
    const writer = writable.getWriter();
    await writer.write(new Uint8Array(1));
    const closing = writer.close();
    await t.rejects(writer.write(new Uint8Array(1)), TypeError);
    await network.until(closing);
    await t.rejects(writer.write(new Uint8Array(1)), TypeError);
    if (writer.atomicWrite) await t.rejects(writer.atomicWrite(new Uint8Array(1)), TypeError);
  }
});

t.test('no order of calls throws past a promise, or leaves one pending after the close', async (t) => {
  const bytes = new Uint8Array(70_000);
  const CALLS = [
    ({ writer }) => writer.write(bytes.subarray(0, 3)),
    ({ writer }) => writer.write(bytes),
    ({ writer }) => writer.write('text'),
    ({ writer }) => writer.atomicWrite(bytes),
    ({ writer }) => writer.commit(),
    ({ writer }) => writer.close(),
    ({ writer }) => writer.abort(new WebTransportError({ streamErrorCode: 1 })),
    ({ writer }) => writer.ready,
    ({ reader, byob }) => reader.read(byob ? new Uint16Array(2) : undefined),
    // That of a branch waits for the other branch.
    ({ reader }) => void reader.cancel().catch(ignore),
    (end) => {
      end.writer.releaseLock();
      end.writer = end.writable.getWriter();
    },
    (end) => {
      end.reader.releaseLock();
      end.byob = !end.byob;
      end.reader = end.readable.getReader(end.byob ? { mode: 'byob' } : {});
    },
    (end) => {
      end.reader.releaseLock();
      [end.readable] = end.readable.tee();
      [end.reader, end.byob] = [end.readable.getReader(), false];
    },
    ({ session }) => session.close(),
  ];
  const open = (session, pair) => ({
    session,
    ...pair,
    reader: pair.readable.getReader(),
    writer: pair.writable.getWriter(),
  });
  const run = async (steps) => {
    const { client, server } = socketSessions();
    const ends = [
      open(client, await client.createBidirectionalStream()),
      open(server, await next(server.incomingBidirectionalStreams)),
    ];
    const results = [];
    for (const [call, side, waits] of steps) {
      results.push(call(ends[side])?.catch((error) => error));
      if (waits) await settle();
    }
    client.close();
    server.close();
    return (await Promise.all(results)).every((result) => result?.code !== 'ERR_INTERNAL_ASSERTION');
  };
  const steps = fc.array(fc.tuple(fc.constantFrom(...CALLS), fc.nat(1), fc.boolean()), { maxLength: 14, size: 'max' });
  const numRuns = 60 * Number(process.env.QUILLON_SEEDS ?? 1);
  await t.resolves(fc.assert(fc.asyncProperty(steps, run), { seed: 1, numRuns, timeout: 20_000 }));
});
