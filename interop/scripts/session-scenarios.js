// What a WebTransport client does in the matrix. It runs as it is in browsers, in Deno and on our client.

/** The nth payload of a cell: matrix/work.js and aioquic_client.py make the same bytes. */
export function payload(size, seed) {
  const bytes = new Uint8Array(size);
  for (let index = 0, state = seed + 1; index < size; index++) {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    bytes[index] = state >>> 24;
  }
  return bytes;
}

export async function hashOf(bytes) {
  const digest = new Uint8Array(await crypto.subtle.digest('SHA-256', bytes));
  return { hash: Array.from(digest, (byte) => byte.toString(16).padStart(2, '0')).join('') };
}

/** Reads to the end of the stream, or until it has `enough` bytes. */
async function readHash(readable, enough) {
  const reader = readable.getReader();
  const chunks = [];
  for (let size = 0; size < enough; size += chunks.at(-1).length) {
    const { value, done } = await reader.read();
    if (done) break;
    chunks.push(value);
  }
  return hashOf(await new Blob(chunks).arrayBuffer());
}

async function write(writable, bytes) {
  const writer = writable.getWriter();
  for (let start = 0; start < bytes.length; start += 65_536) await writer.write(bytes.slice(start, start + 65_536));
  await writer.close();
}

async function echo({ readable, writable }, bytes, withoutEnd) {
  const reading = Promise.resolve(readable).then((it) => readHash(it, withoutEnd ? bytes.length : Infinity));
  return (await Promise.all([reading, write(writable, bytes)]))[0];
}

/** Opens a stream and waits for its first echo, so that the server is known to have it. */
async function openLiveStream(session) {
  const { readable, writable } = await session.createBidirectionalStream();
  const stream = { reader: readable.getReader(), writer: writable.getWriter() };
  await stream.writer.write(new Uint8Array(1));
  await stream.reader.read();
  return stream;
}

const ignore = () => {};
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

const SCENARIOS = {
  connect: (session) => ({ ready: true, protocol: session.protocol }),

  bidirectional(session, { payloads, withoutEnd }) {
    const open = () => session.createBidirectionalStream({ waitUntilAvailable: true });
    return Promise.all(payloads.map(async (bytes) => echo(await open(), bytes, withoutEnd)));
  },

  async incomingBidirectional(session, { payloads, withoutEnd }) {
    const { value } = await session.incomingBidirectionalStreams.getReader().read();
    return [await echo(value, payloads[0], withoutEnd)];
  },

  async unidirectional(session, { payloads, withoutEnd }) {
    const incoming = session.incomingUnidirectionalStreams.getReader();
    const results = [];
    for (const bytes of payloads) {
      const readable = incoming.read().then(({ value }) => value);
      results.push(await echo({ readable, writable: await session.createUnidirectionalStream() }, bytes, withoutEnd));
    }
    return results;
  },

  /** One at a time. Datagrams may be lost, so one that stays away is sent again. */
  async datagrams(session, { payloads }) {
    const reader = session.datagrams.readable.getReader();
    const writer = (session.datagrams.createWritable?.() ?? session.datagrams.writable).getWriter();
    const results = [];
    const isNew = ({ hash }) => results.every((result) => result.hash !== hash);
    let reading;
    for (const bytes of payloads) {
      let result;
      do {
        if (!result) await writer.write(bytes);
        reading ??= reader.read().then(({ value }) => hashOf(value));
        result = await Promise.race([reading, pause(1000)]);
        if (result) reading = undefined;
      } while (!result || !isNew(result));
      results.push(result);
    }
    return results;
  },

  async reset(session, { code, makeError }) {
    const { reader, writer } = await openLiveStream(session);
    writer.abort(makeError(code)).catch(ignore);
    const error = await reader.read().then(ignore, (reason) => reason);
    return { streamErrorCode: error?.streamErrorCode };
  },

  /** Without a `code` the stream just ends. */
  async resetAtOnce(session, { payloads: [bytes], code, makeError }) {
    const { readable, writable } = await session.createBidirectionalStream();
    const writer = writable.getWriter();
    if (bytes) await writer.write(bytes);
    writer.commit();
    await (code ? writer.abort(makeError(code)) : writer.close());
    return new Response(readable).json();
  },

  /** The first echo comes after the capsule. Browsers do not show it. */
  async drain(session, task) {
    await openLiveStream(session);
    await session.draining;
    return SCENARIOS.bidirectional(session, task);
  },

  /** Each payload gets a session, and all of them stay open to the end. */
  async pooled(first, { payloads, openAnother }) {
    const sessions = [first, ...payloads.slice(1).map(openAnother)];
    const echoIn = async (session, index) => {
      await session.ready;
      return echo(await session.createBidirectionalStream(), payloads[index]);
    };
    return Promise.all(sessions.map(echoIn));
  },

  async close(session, { info }) {
    await openLiveStream(session);
    session.close(info);
    const { closeCode, reason } = await session.closed;
    return { closeCode, reason };
  },

  async awaitClose(session) {
    openLiveStream(session).catch(ignore);
    const { closeCode, reason } = await session.closed;
    return { closeCode, reason };
  },
};

function makeStreamError(streamErrorCode) {
  // Chromium has the constructor of an older draft, with the options first.
  const error = new WebTransportError({ streamErrorCode });
  return error.streamErrorCode === streamErrorCode ? error : new WebTransportError('reset', { streamErrorCode });
}

function connectByHash(url, { hash, protocols }) {
  const serverCertificateHashes = [{ algorithm: 'sha-256', value: new Uint8Array(hash) }];
  return new WebTransport(url, { serverCertificateHashes, protocols });
}

/** `task` is plain data, from matrix/work.js. */
export async function runScenario(task, connect = connectByHash, makeError = makeStreamError) {
  const session = connect(task.url, task);
  session.closed.catch(ignore);
  try {
    await session.ready;
  } catch (error) {
    if (task.scenario === 'connect') return { ready: false };
    throw error;
  }
  const payloads = task.payloads.map(({ size, seed }) => payload(size, seed));
  const openAnother = () => connect(task.url, task);
  const result = await SCENARIOS[task.scenario](session, { ...task, payloads, makeError, openAnother });
  if (!/close/i.test(task.scenario)) session.close();
  return result;
}
