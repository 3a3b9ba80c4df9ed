// The server's side of the scenarios in client.js. It catches nothing that a peer can cause: that is part of the test.
import { WebTransportError } from '../../../dist/webtransport/w3c/index.js';
import { encode, failureOf, next, pattern, readAll, readText, writeAll, writeUntilBlocked } from './tools.js';

const withCode = (streamErrorCode) => new WebTransportError('', { streamErrorCode });

/** Tells the client something, as JSON on a unidirectional stream. */
async function report(session, value) {
  await writeAll(await session.createUnidirectionalStream({ waitUntilAvailable: true }), JSON.stringify(value));
}

async function echoBidirectional(session) {
  for await (const { readable, writable } of session.incomingBidirectionalStreams) readable.pipeTo(writable);
}

async function echoUnidirectional(session) {
  for await (const readable of session.incomingUnidirectionalStreams) {
    readable.pipeTo(await session.createUnidirectionalStream({ waitUntilAvailable: true }));
  }
}

export function echo(session) {
  session.ondatagram = (bytes) => session.sendDatagram(bytes);
  return Promise.all([echoBidirectional(session), echoUnidirectional(session)]);
}

/** Each gets the session, the query, and what the scenarios share. */
const ROUTES = {
  '/echo': echo,
  '/request': (session, _query, { request }) => {
    const { url, protocols, headers } = request;
    return report(session, { url, protocols, token: headers['x-token'] ?? null });
  },
  '/datagram-streams': (session) => session.datagrams.readable.pipeTo(session.datagrams.createWritable()),
  '/datagram-length': (session) => {
    session.ondatagram = (bytes) => session.sendDatagram(encode(String(bytes.length)));
  },
  '/largest-datagram': (session) => {
    session.ondatagram = () => {
      const bytes = new Uint8Array(session.datagrams.maxDatagramSize);
      new DataView(bytes.buffer).setUint32(0, bytes.length);
      session.sendDatagram(bytes);
    };
  },
  '/ask': async (session) => {
    const { readable, writable } = await session.createBidirectionalStream({ waitUntilAvailable: true });
    const [answer] = await Promise.all([readText(readable), writeAll(writable, 'question')]);
    await report(session, answer);
  },
  '/push': async (session, query) => {
    for (let i = 0; i < query.get('count'); i++) {
      const writable = await session.createUnidirectionalStream({ waitUntilAvailable: true });
      await writeAll(writable, pattern(Number(query.get('size')), i));
    }
  },
  '/flood': async (session) => {
    const writer = (await session.createBidirectionalStream({ waitUntilAvailable: true })).writable.getWriter();
    const total = await writeUntilBlocked(writer);
    await Promise.all([report(session, total), writer.close()]);
  },
  '/read-on-cue': async (session) => {
    const { readable, writable } = await next(session.incomingBidirectionalStreams);
    await new Promise((resolve) => {
      session.ondatagram = resolve;
    });
    await writeAll(writable, String((await readAll(readable)).length));
  },
  '/reset': async (session, query) => {
    const { readable, writable } = await next(session.incomingBidirectionalStreams);
    await next(readable);
    await writable.abort(withCode(Number(query.get('code'))));
  },
  '/stop': async (session, query) => {
    const { readable } = await next(session.incomingBidirectionalStreams);
    await next(readable);
    await readable.cancel(withCode(Number(query.get('code'))));
  },
  '/watch-reset': async (session) => {
    const { readable, writable } = await next(session.incomingBidirectionalStreams);
    writable.getWriter().write(encode('seen'));
    await report(session, await failureOf(readAll(readable)));
  },
  '/watch-stop': async (session) => {
    const writer = (await next(session.incomingBidirectionalStreams)).writable.getWriter();
    writer.write(encode('seen'));
    await report(session, await failureOf(writer.closed));
  },
  '/close': async (session, query) => {
    await next(session.incomingBidirectionalStreams);
    session.close({
      closeCode: Number(query.get('code')),
      reason: query.get('reason').repeat(query.get('times') ?? 1),
    });
  },
  '/close-at-once': (session) => session.close({ closeCode: 9, reason: 'at once' }),
  '/watch-close': (session, query, { endings }) => endings.set(query.get('id'), session.closed),
  '/ending': async (session, query, { endings }) => {
    const closed = endings.get(query.get('id'));
    endings.delete(query.get('id'));
    await report(session, await closed.catch(() => 'failed'));
  },
  '/keying-material': async (session) => {
    await report(session, [...(await session.exportKeyingMaterial(encode('label'), encode('context'), 32))]);
  },
};

/** Answers the `webtransport` event of `server` as the scenarios expect. */
export function serveScenarios(server) {
  const endings = new Map();
  server.on('webtransport', async (request) => {
    const { pathname, searchParams: query } = new URL(request.url, 'https://localhost');
    if (query.has('late')) await new Promise((resolve) => setTimeout(resolve, 50));
    if (!Object.hasOwn(ROUTES, pathname)) return request.reject(404);
    const session = request.accept({ protocol: request.protocols.at(-1), headers: { 'x-served-by': 'scenarios' } });
    return ROUTES[pathname](session, query, { request, endings });
  });
}
