// One suite for every client: Chromium, Firefox, Node, and the WebSocket fallback. Loads in a browser as it is.
// A scenario returns plain data, which must equal its `expected`. server.js is the other end.
import {
  decode,
  encode,
  failureOf,
  ignore,
  next,
  pattern,
  readAll,
  readText,
  sameBytes,
  sleep,
  writeAll,
  writeUntilBlocked,
} from './tools.js';

const TIME_LIMIT = 30_000;
const MAX_CODE = 0xffff_ffff;
const WAIT = { waitUntilAvailable: true };
const SESSION_ERROR = { source: 'session', streamErrorCode: null };
const streamError = (streamErrorCode) => ({ source: 'stream', streamErrorCode });

/** A reason with a stream error code, of the platform's own class if it has one. */
function withCode(streamErrorCode) {
  const { WebTransportError } = globalThis;
  if (!WebTransportError) return { streamErrorCode };
  try {
    return new WebTransportError('', { streamErrorCode });
  } catch {
    // Chromium's constructor takes one dictionary.
    return new WebTransportError({ streamErrorCode });
  }
}

const readReport = async (session) => JSON.parse(await readText(await next(session.incomingUnidirectionalStreams)));
const datagramWriter = ({ datagrams }) => (datagrams.createWritable?.() ?? datagrams.writable).getWriter();

/** Sends a datagram again and again until `promise` settles, as any one may be lost. */
async function repeatDatagram(writer, bytes, promise) {
  const send = () => writer.write(bytes).catch(ignore);
  const timer = setInterval(send, 100);
  send();
  try {
    return await promise;
  } finally {
    clearInterval(timer);
  }
}

const askByDatagram = (session, bytes) =>
  repeatDatagram(datagramWriter(session), bytes, next(session.datagrams.readable));

async function echoOnce(session, bytes, options) {
  const { readable, writable } = await session.createBidirectionalStream({ ...WAIT, ...options });
  const [echoed] = await Promise.all([readAll(readable), writeAll(writable, bytes)]);
  return sameBytes(echoed, bytes);
}

/** A bidirectional stream that the server knows of. */
async function startStream(session) {
  const { readable, writable } = await session.createBidirectionalStream();
  const writer = writable.getWriter();
  writer.closed.catch(ignore);
  await writer.write(encode('start'));
  return { readable, writer };
}

/** A browser without `waitUntilAvailable` fails while the credit of a finished stream is still on its way. */
async function withRetries(action) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await action();
    } catch (error) {
      if (attempt === 20) throw error;
      await sleep(25);
    }
  }
}

/**
 * How many of the streams of `/push` arrived intact. Their order is not promised, and Firefox can let a stream overtake
 * one that came with the server's answer.
 */
function countPushed(contents, size) {
  return new Set(contents.filter((bytes) => sameBytes(bytes, pattern(size, bytes[0]))).map(([seed]) => seed)).size;
}

const scenario = (expected, run) => ({ expected, run });

function codeScenarios(code) {
  return {
    [`a reset by the server carries code ${code}`]: scenario(streamError(code), async (open) => {
      return failureOf(readAll((await startStream(await open(`/reset?code=${code}`))).readable));
    }),
    [`a stop by the server carries code ${code}`]: scenario(streamError(code), async (open) => {
      return failureOf((await startStream(await open(`/stop?code=${code}`))).writer.closed);
    }),
    [`an abort by the client carries code ${code}`]: scenario(streamError(code), async (open) => {
      const session = await open('/watch-reset');
      const { readable, writer } = await startStream(session);
      await next(readable);
      await writer.abort(withCode(code));
      return readReport(session);
    }),
    [`a cancel by the client carries code ${code}`]: scenario(streamError(code), async (open) => {
      const session = await open('/watch-stop');
      const { readable } = await startStream(session);
      await next(readable);
      await readable.cancel(withCode(code));
      return readReport(session);
    }),
  };
}

/** By name: `{ expected, run(open) }`, where `open(path, options)` resolves to a session that is ready. */
export const scenarios = {
  'the query reaches the handler': scenario('/request?token=x&y=%20', async (open) => {
    return (await readReport(await open('/request?token=x&y=%20'))).url;
  }),
  'the answer may come later': scenario(true, async (open) => echoOnce(await open('/echo?late'), pattern(10))),
  'a refusal rejects ready': scenario(SESSION_ERROR, (open) => failureOf(open('/nowhere'))),
  'a protocol is negotiated': scenario({ offered: ['a', 'b "c"'], chosen: 'b "c"' }, async (open) => {
    const session = await open('/request', { protocols: ['a', 'b "c"'] });
    return { offered: (await readReport(session)).protocols, chosen: session.protocol };
  }),
  'request headers are sent': scenario('secret', async (open) => {
    return (await readReport(await open('/request', { headers: { 'x-token': 'secret' } }))).token;
  }),
  'response headers are readable': scenario('scenarios', async (open) => {
    return (await open('/echo')).responseHeaders.get('x-served-by');
  }),
  'both ends export the same keying material': scenario(true, async (open) => {
    const session = await open('/keying-material');
    const own = await session.exportKeyingMaterial(encode('label'), encode('context'), 32);
    return sameBytes(own, await readReport(session));
  }),

  'a datagram is echoed': scenario('ping', async (open) => {
    return decode(await askByDatagram(await open('/echo'), encode('ping')));
  }),
  'a datagram is echoed through streams': scenario('ping', async (open) => {
    return decode(await askByDatagram(await open('/datagram-streams'), encode('ping')));
  }),
  'a datagram of maxDatagramSize reaches the server': scenario(true, async (open) => {
    const session = await open('/datagram-length');
    const size = session.datagrams.maxDatagramSize;
    return decode(await askByDatagram(session, new Uint8Array(size))) === String(size);
  }),
  'a datagram of maxDatagramSize reaches the client': scenario(true, async (open) => {
    const bytes = await askByDatagram(await open('/largest-datagram'), encode('?'));
    return bytes.length > 1000 && new DataView(bytes.buffer, bytes.byteOffset).getUint32(0) === bytes.length;
  }),

  'a bidirectional stream echoes 1 MB': scenario(true, async (open) => echoOnce(await open('/echo'), pattern(1e6))),
  'a stream echoes while it is open': scenario('one two', async (open) => {
    const { readable, writable } = await (await open('/echo')).createBidirectionalStream();
    const writer = writable.getWriter();
    writer.closed.catch(ignore);
    let echoed = '';
    for (const word of ['one', ' two']) {
      await writer.write(encode(word));
      while (!echoed.endsWith(word)) echoed += decode(await next(readable));
    }
    return echoed;
  }),
  'a unidirectional stream is echoed on another': scenario(true, async (open) => {
    const session = await open('/echo');
    const echoed = next(session.incomingUnidirectionalStreams).then(readAll);
    await writeAll(await session.createUnidirectionalStream(), pattern(100_000));
    return sameBytes(await echoed, pattern(100_000));
  }),
  'a unidirectional stream is echoed while it is open': scenario(true, async (open) => {
    const session = await open('/echo');
    const writer = (await session.createUnidirectionalStream()).getWriter();
    writer.closed.catch(ignore);
    writer.write(pattern(200_000)).catch(ignore);
    return sameBytes(await readAll(await next(session.incomingUnidirectionalStreams), 200_000), pattern(200_000));
  }),
  'the server opens a bidirectional stream': scenario('answer to question', async (open) => {
    const session = await open('/ask');
    const { readable, writable } = await next(session.incomingBidirectionalStreams);
    await writeAll(writable, `answer to ${await readText(readable)}`);
    return readReport(session);
  }),
  'a stream with no bytes ends': scenario(0, async (open) => {
    const { readable, writable } = await (await open('/echo')).createBidirectionalStream();
    await writable.close();
    return (await readAll(readable)).length;
  }),
  'the end arrives while the reader is paused': scenario(2, async (open) => {
    const session = await open('/push?count=2&size=5000');
    const streams = [await next(session.incomingUnidirectionalStreams)];
    streams.push(await next(session.incomingUnidirectionalStreams));
    await sleep(50);
    return countPushed(await Promise.all(streams.map((stream) => readAll(stream))), 5000);
  }),
  'a BYOB reader gets all bytes and the end': scenario(true, async (open) => {
    const session = await open('/push?count=1&size=5000');
    const reader = (await next(session.incomingUnidirectionalStreams)).getReader({ mode: 'byob' });
    const bytes = [];
    for (let step = { value: new Uint8Array(700) }; !step.done; ) {
      step = await reader.read(new Uint8Array(step.value.buffer));
      bytes.push(...step.value);
    }
    return sameBytes(bytes, pattern(5000));
  }),
  'fifty streams run at once': scenario(50, async (open) => {
    const session = await open('/echo');
    const results = await Promise.all(Array.from({ length: 50 }, (_, i) => echoOnce(session, pattern(3000, i))));
    return results.filter(Boolean).length;
  }),
  'the client opens more streams in turn than the limit': scenario(130, async (open) => {
    const session = await open('/echo');
    let echoed = 0;
    for (let i = 0; i < 130; i++) echoed += await withRetries(() => echoOnce(session, pattern(10, i)));
    return echoed;
  }),
  'the server opens more streams in turn than the limit': scenario(130, async (open) => {
    const reader = (await open('/push?count=130&size=10')).incomingUnidirectionalStreams.getReader();
    const contents = [];
    while (contents.length < 130) contents.push(await readAll((await reader.read()).value));
    return countPushed(contents, 10);
  }),
  'a server that does not read holds the writer back': scenario(true, async (open) => {
    const session = await open('/read-on-cue');
    const { readable, writable } = await session.createBidirectionalStream();
    const writer = writable.getWriter();
    const total = await writeUntilBlocked(writer);
    const [count] = await repeatDatagram(
      datagramWriter(session),
      encode('read'),
      Promise.all([readText(readable), writer.close()]),
    );
    return total < 20e6 && Number(count) === total;
  }),
  'a client that does not read holds the writer back': scenario(true, async (open) => {
    const session = await open('/flood');
    const { readable } = await next(session.incomingBidirectionalStreams);
    const total = await readReport(session);
    return total < 20e6 && (await readAll(readable)).length === total;
  }),
  'a chunk that is not bytes is a TypeError': scenario('TypeError', async (open) => {
    const writer = (await (await open('/echo')).createUnidirectionalStream()).getWriter();
    writer.closed.catch(ignore);
    return failureOf(writer.write('text'));
  }),
  'a stream keeps its sendOrder': scenario([7, -3], async (open) => {
    const writable = await (await open('/echo')).createUnidirectionalStream({ sendOrder: 7 });
    const first = writable.sendOrder;
    writable.sendOrder = -3;
    return [first, writable.sendOrder];
  }),
  'a stream joins a send group': scenario(true, async (open) => {
    const session = await open('/echo');
    const sendGroup = session.createSendGroup();
    return (await session.createUnidirectionalStream({ sendGroup })).sendGroup === sendGroup;
  }),
  'a stream counts its bytes': scenario({ written: 2000, read: 2000 }, async (open) => {
    const { readable, writable } = await (await open('/echo')).createBidirectionalStream();
    await Promise.all([readAll(readable), writeAll(writable, pattern(2000))]);
    return { written: (await writable.getStats()).bytesWritten, read: (await readable.getStats()).bytesRead };
  }),
  'a session has statistics': scenario(true, async (open) => {
    const session = await open('/echo');
    await echoOnce(session, pattern(2000));
    const { bytesSent, datagrams } = await session.getStats();
    return bytesSent >= 2000 && datagrams.expiredOutgoing === 0;
  }),

  ...codeScenarios(42),
  ...codeScenarios(MAX_CODE),

  'the server closes with a code and a reason': scenario(
    { closed: { closeCode: MAX_CODE, reason: 'déjà vu' }, read: SESSION_ERROR },
    async (open) => {
      const session = await open(`/close?code=${MAX_CODE}&reason=${encodeURIComponent('déjà vu')}`);
      const { readable, writable } = await session.createBidirectionalStream();
      const writer = writable.getWriter();
      writer.closed.catch(ignore);
      writer.write(encode('start')).catch(ignore);
      const read = await failureOf(readAll(readable));
      return { closed: { ...(await session.closed) }, read };
    },
  ),
  'a long close reason is cut between characters': scenario('€'.repeat(341), async (open) => {
    const session = await open(`/close?code=1&times=500&reason=${encodeURIComponent('€')}`);
    startStream(session).catch(ignore);
    return (await session.closed).reason;
  }),
  'the server closes as it accepts': scenario({ closeCode: 9, reason: 'at once' }, async (open) => {
    return { ...(await (await open('/close-at-once')).closed) };
  }),
  'the client closes with a code and a reason': scenario({ closeCode: 77, reason: 'bye' }, async (open) => {
    const id = crypto.randomUUID();
    (await open(`/watch-close?id=${id}`)).close({ closeCode: 77, reason: 'bye' });
    return readReport(await open(`/ending?id=${id}`));
  }),
  'close ends the incoming streams and refuses new ones': scenario([true, 'InvalidStateError'], async (open) => {
    const session = await open('/echo');
    const read = session.incomingBidirectionalStreams.getReader().read();
    session.close();
    await session.closed;
    return [(await read).done, await failureOf(session.createBidirectionalStream())];
  }),
};

/**
 * Runs one scenario, and closes its sessions. `connect(path, options)` returns a session, or a promise of one.
 * A scenario that throws or hangs gives a string that says so.
 */
export async function runScenario(name, connect) {
  const sessions = [];
  const open = async (path, options) => {
    const session = await connect(path, options);
    sessions.push(session);
    session.closed.catch(ignore);
    await session.ready;
    return session;
  };
  let timer;
  const timeout = new Promise((resolve) => {
    timer = setTimeout(resolve, TIME_LIMIT, 'timed out');
  });
  const result = await Promise.race([scenarios[name].run(open).catch((error) => `threw ${error}`), timeout]);
  clearTimeout(timer);
  for (const session of sessions) session.close();
  return result;
}
