// Session credit, over HTTP/3 and on the fallback: no stream can hold up another, and none is withheld while idle.
import t from 'tap';
import { settle, sessionPair as socketSessions } from '../fallback/sockets.js';
import { ignore, next, pattern, readAll, writeAll } from './scenarios/tools.js';
import { sessionPair } from './support.js';

async function overHttp3(server) {
  const transport = { initialStreamWindow: 32_768, maxStreamWindow: 32_768, initialConnectionWindow: 2 ** 23 };
  const { network, near, far } = await sessionPair({ server, transport });
  return { near, far, until: (promise) => network.until(promise), rest: () => network.runAsync(1000) };
}

function overSocket() {
  const { client, server } = socketSessions();
  return { near: client, far: server, until: (promise) => promise, rest: settle };
}

const total = (stats) => stats.reduce((sum, { bytesReceived, bytesRead }) => sum + bytesReceived - bytesRead, 0);

/** Each has a size that fills a stream's window, and the most that 20 such streams may make the receiver hold. */
const TRANSPORTS = {
  'draft 14': [() => overHttp3({ drafts: [14], sessionWindow: 50_000 }), 40_000, 50_000],
  'draft 16': [() => overHttp3({ drafts: [16], sessionWindow: 10_000 }), 40_000, 10_000],
  fallback: [overSocket, 600_000, 2 ** 22 + 20 * 2 ** 16],
};

for (const [name, [connect, size, bound]] of Object.entries(TRANSPORTS)) {
  t.test(`${name}: streams that are read in turn, the last one first, all finish`, async (t) => {
    const { near, far, until, rest } = await connect();
    const bytes = pattern(size);
    const readables = [];
    for (let i = 0; i < 20; i++) {
      writeAll(await near.createUnidirectionalStream({ sendOrder: -i }), bytes).catch(ignore);
      readables.unshift(await until(next(far.incomingUnidirectionalStreams)));
    }
    await rest();
    const unread = total(await Promise.all(readables.map((readable) => readable.getStats())));
    t.ok(unread > bound * 0.8 && unread <= bound, `${unread} bytes are held while nothing is read`);
    let whole = 0;
    for (const readable of readables) whole += Buffer.compare(await until(readAll(readable)), bytes) === 0;
    t.equal(whole, 20);
  });

  t.test(`${name}: streams that were read once and then left hold up no other`, async (t) => {
    const { near, far, until, rest } = await connect();
    for (let i = 0; i < 12; i++) {
      writeAll(await near.createUnidirectionalStream(), new Uint8Array(2 * size)).catch(ignore);
      await until(readAll(await until(next(far.incomingUnidirectionalStreams)), 1));
    }
    await rest();
    writeAll(await near.createUnidirectionalStream({ sendOrder: -1 }), new Uint8Array(size)).catch(ignore);
    t.equal((await until(readAll(await until(next(far.incomingUnidirectionalStreams))))).length, size);
  });
}

for (const [name, connect, limit] of [
  ['draft 16', () => overHttp3({ drafts: [16], maxStreamsPerSession: 20 }), 20],
  ['fallback', overSocket, 100],
]) {
  t.test(`${name}: an idle session gives its peer the whole stream limit back`, async (t) => {
    const { near, far, until, rest } = await connect();
    await until(writeAll(await near.createUnidirectionalStream(), 'x'));
    await readAll(await until(next(far.incomingUnidirectionalStreams)));
    await rest();
    const tries = await Promise.allSettled(Array.from({ length: limit + 1 }, () => near.createUnidirectionalStream()));
    t.equal(tries.filter(({ status }) => status === 'fulfilled').length, limit);
  });
}
