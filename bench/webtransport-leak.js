// Opens and ends 5,000 sessions and 100,000 streams in every way, both ends in this process, over loopback.
// Fails if heap and external memory end more than 10 MB above what they were after the first tenth.
//   node bench/webtransport-leak.js [sessions]
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { createServer, generateCertificate, WebTransport, WebTransportError } from '../dist/node/index.js';
import { ignore, next, readAll, writeAll } from '../test/webtransport/scenarios/tools.js';

const SESSIONS = Number(process.argv[2] ?? 5000);
const STREAMS_PER_SESSION = 16;
/** One session lasts for the whole run and takes the rest, so that a leak inside a session shows too. */
const STREAMS_ON_THE_LONG_SESSION = 4;
const CONCURRENCY = 10;
const LIMIT_MB = 10;
const WAIT = { waitUntilAvailable: true };
const PAYLOAD = new Uint8Array(500);

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');
const reason = () => new WebTransportError('', { streamErrorCode: 7 });

/** The first byte of a stream tells the server how to treat it. */
const SERVER_WAYS = [
  ({ readable, writable }) => readable.pipeTo(writable),
  ({ readable, writable }) => Promise.all([readable.cancel(reason()), writable.abort(reason())]),
  async ({ readable, writable }, session) => {
    await writeAll(await session.createUnidirectionalStream(WAIT), PAYLOAD);
    await readable.pipeTo(writable);
  },
];

async function serve(request) {
  if (request.url === '/refuse') return request.reject();
  if (request.url === '/ignore') return undefined;
  const session = request.accept();
  session.ondatagram = (bytes) =>
    bytes.length === 1 ? session.close({ reason: 'asked' }) : session.sendDatagram(bytes);
  const discardUnidirectional = async () => {
    for await (const readable of session.incomingUnidirectionalStreams) readAll(readable).catch(ignore);
  };
  discardUnidirectional().catch(ignore);
  for await (const stream of session.incomingBidirectionalStreams) {
    next(stream.readable)
      .then((first) => SERVER_WAYS[first?.[0] ?? 0](stream, session))
      .catch(() => stream.writable.abort().catch(ignore));
  }
  return undefined;
}

async function exchange(session, serverWay) {
  const { readable, writable } = await session.createBidirectionalStream(WAIT);
  await Promise.allSettled([writeAll(writable, PAYLOAD.with(0, serverWay)), readAll(readable)]);
}

const STREAM_WAYS = [
  (session) => exchange(session, 0),
  (session) => exchange(session, 1),
  async (session) => {
    await exchange(session, 2);
    await (await session.incoming.read()).value.cancel();
  },
  async (session) => {
    const { readable, writable } = await session.createBidirectionalStream(WAIT);
    const writer = writable.getWriter();
    await writer.write(PAYLOAD);
    await Promise.all([writer.abort(reason()), readable.cancel(reason())]);
  },
  async (session) =>
    writeAll(await session.createUnidirectionalStream({ ...WAIT, sendGroup: session.createSendGroup() }), PAYLOAD),
  async (session) => (await session.createUnidirectionalStream(WAIT)).abort(),
];

const { key, cert } = await generateCertificate();
const [server, doomed] = await Promise.all(
  [0, 1].map(async () => {
    const webTransport = { drafts: [2, 7, 14, 16], answerTimeout: 20 };
    const each = createServer({ key, cert, webTransport, quic: { maxBidirectionalStreams: 400 } });
    await once(each.on('webtransport', serve).listen(0, '127.0.0.1'), 'listening');
    return each;
  }),
);

function connect(path, options, to = server) {
  const session = new WebTransport(`https://127.0.0.1:${to.address().port}${path}`, { ca: cert, ...options });
  return Object.assign(session, { incoming: session.incomingUnidirectionalStreams.getReader() });
}

const SESSION_ENDS = [
  (session) => session.close({ closeCode: 1, reason: 'done' }),
  async (session) => {
    const timer = setInterval(() => session.sendDatagram(Uint8Array.of(0)), 5);
    await session.closed.finally(() => clearInterval(timer));
  },
  async (session) => {
    // With a stream open in both directions, and data unread.
    const { writable } = await session.createBidirectionalStream(WAIT);
    await writable.getWriter().write(new Uint8Array(20_000));
    session.close();
  },
];
const FAILED_SESSIONS = [
  () => connect('/refuse').closed,
  () => connect('/ignore').closed,
  () => connect('/').close(),
  async () => {
    // Its connection is lost with streams open.
    const session = connect('/', {}, doomed);
    await exchange(session, 2);
    doomed.closeAllConnections();
    await session.closed;
  },
];

const long = connect('/', { allowPooling: true });
let started = 0;
let streams = 0;

async function runSession(n) {
  // One in ten has a connection of its own; the rest share the long session's.
  const options = n % 10 === 0 ? { drafts: [[2, 7, 14, 16][(n / 10) % 4]] } : { allowPooling: true };
  const session = connect('/', options);
  const work = (on, count) => Array.from({ length: count }, () => STREAM_WAYS[streams++ % STREAM_WAYS.length](on));
  await Promise.all([...work(session, STREAMS_PER_SESSION), ...work(long, STREAMS_ON_THE_LONG_SESSION)]);
  session.sendDatagram(PAYLOAD);
  await SESSION_ENDS[n % SESSION_ENDS.length](session);
  if (n % 25 === 0) await FAILED_SESSIONS[(n / 25) % FAILED_SESSIONS.length]()?.catch(ignore);
}

async function runUntil(count) {
  const worker = async () => {
    while (started < count) await runSession(started++);
  };
  await Promise.all(Array.from({ length: CONCURRENCY }, worker));
}

async function memoryInMb() {
  for (let i = 0; i < 3; i++) {
    await sleep(200);
    collectGarbage();
  }
  const { heapUsed, external } = process.memoryUsage();
  return (heapUsed + external) / 1e6;
}

const samples = [];
for (let tenth = 1; tenth <= 10; tenth++) {
  await runUntil((tenth * SESSIONS) / 10);
  samples.push(await memoryInMb());
  console.log(`${started} sessions, ${streams} streams: ${samples.at(-1).toFixed(1)} MB`);
}
for (const each of [server, doomed]) each.close().closeAllConnections();
const growth = samples.at(-1) - samples[0];
console.log(`Growth after the first tenth: ${growth.toFixed(1)} MB (limit ${LIMIT_MB})`);
if (growth > LIMIT_MB) process.exitCode = 1;
