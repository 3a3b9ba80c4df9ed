// The soak's server. It checks all that it gets, echoes it, and aborts where a payload asks for that.
import { once } from 'node:events';
import { pipeline } from 'node:stream/promises';
import { openChannels } from '../../dist/channels/index.js';
import { createServer, WebTransportError } from '../../dist/node/index.js';
import { ABORT, CHANNELS, Check, CODE, checkWhole, Miss, payload } from './payload.js';
import { count, miss, obey, tell, watch } from './witness.js';

const { key, cert } = JSON.parse(process.env.SOAK);
let unfinished = 0;

/** Clients leave in every way, so any error of the transport is in order. But the work must end. */
async function track(what, work) {
  unfinished++;
  try {
    await work();
  } catch (error) {
    if (error instanceof Miss || !(error.code || error instanceof WebTransportError)) miss(what, error);
  }
  unfinished--;
}

async function* checked(source) {
  const check = new Check();
  for await (const chunk of source) {
    check.add(chunk);
    count('bytes checked', chunk.length);
    yield chunk;
    if (check.wish === ABORT) throw new WebTransportError('', { streamErrorCode: CODE });
  }
  check.end();
}

async function respond(req, res) {
  const [, route, offset, length] = req.url.split('/');
  if (route === 'echo') return pipeline(req, checked, res);
  const body = payload(Number(offset), Number(length));
  if (route === 'whole') res.end(body);
  else res.write(body.subarray(0, body.length >> 1), () => res.destroy());
  await once(res, 'close');
}

async function echo(readable, writable) {
  const writer = watch(writable).getWriter();
  try {
    for await (const chunk of checked(watch(readable).values({ preventCancel: true }))) await writer.write(chunk);
    await writer.close();
  } catch (error) {
    // Both directions get the code: the client may hear of either first.
    await Promise.allSettled([readable.cancel(error), writer.abort(error)]);
    throw error;
  }
}

async function serveEach(streams, serve) {
  for await (const stream of streams) track('stream', () => serve(stream));
}

function serveStreams(session) {
  session.ondatagram = (bytes) => {
    checkWhole(bytes);
    session.sendDatagram(bytes);
  };
  const echoOnAnother = async (readable) =>
    echo(readable, await session.createUnidirectionalStream({ waitUntilAvailable: true }));
  track('streams', () => serveEach(session.incomingBidirectionalStreams, (s) => echo(s.readable, s.writable)));
  track('streams', () => serveEach(session.incomingUnidirectionalStreams, echoOnAnother));
}

function serveChannels(session) {
  for (const channel of Object.values(openChannels(session, CHANNELS))) {
    channel.onmessage = (message, { key }) => {
      checkWhole(message);
      count('bytes checked', message.length);
      channel.send(message, { key });
    };
  }
}

async function answer(request) {
  const [, route, lifetime] = request.url.split('/');
  if (route === 'refuse') return request.reject(403);
  const session = watch(request.accept());
  if (route === 'channels') serveChannels(session);
  else serveStreams(session);
  if (lifetime) setTimeout(() => session.close({ closeCode: CODE, reason: 'server' }), Number(lifetime));
  await session.closed;
}

// The short idle timeout lets the connections of killed clients come and go even in a run of one minute.
const server = createServer({ key, cert, quic: { idleTimeout: 15_000 }, webTransport: { fallback: true } });
server.on('request', (req, res) => track('request', () => respond(watch(req), watch(res))));
server.on('webtransport', (request) => track('session', () => answer(request)));
server.on('secureConnection', watch);
server.listen(0, '127.0.0.1', () => tell({ port: server.address().port }));

obey(async () => {
  const { handshakesCompleted, packetsLost } = server.stats();
  await once(server.close(), 'close');
  return {
    handshakesCompleted,
    packetsLost,
    get unfinished() {
      return unfinished + server.stats().connections;
    },
  };
});
