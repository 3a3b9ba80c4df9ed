// The WebTransport jobs of a client. Each resolves if all went as it should.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { openChannels } from '../../dist/channels/index.js';
import { connect } from '../../dist/node/fallback/client.js';
import { WebTransport, WebTransportError } from '../../dist/node/index.js';
import { ignore, next, writeAll } from '../../test/webtransport/scenarios/tools.js';
import { ABORT, CHANNELS, CODE, checkWhole, ECHO, Miss, randomPayload } from './payload.js';
import { receive } from './requests.js';
import { count, watch } from './witness.js';

const { url, fallbackUrl, cert: ca } = JSON.parse(process.env.SOAK);
const WAIT = { waitUntilAvailable: true };

/** Lets pass what the end of a stream or session causes. */
function exceptAborts(error) {
  if (!['WebTransportError', 'AbortError', 'InvalidStateError'].includes(error.name)) throw error;
}

/** With `mayFallBack`, a WebSocket races HTTP/3 from the start, and mostly wins. */
export async function open(random, path, mayFallBack = random.chance(0.3)) {
  const session = mayFallBack
    ? await connect(url + path, { ca, fallbackUrl: fallbackUrl + path, fallbackDelay: 0 })
    : new WebTransport(url + path, { ca, allowPooling: random.chance(0.5) });
  await watch(session).ready;
  count(session.reliability === 'reliable-only' ? 'sessions on a WebSocket' : 'sessions on HTTP/3');
  return session;
}

async function echo(random, session, wish) {
  const sent = randomPayload(random, wish);
  const { readable, writable } = await session.createBidirectionalStream(WAIT);
  await Promise.all([receive(watch(readable), sent), writeAll(watch(writable), sent)]);
}

async function echoUnidirectional(random, session) {
  const sent = randomPayload(random);
  const writing = writeAll(await session.createUnidirectionalStream(WAIT), sent);
  const reading = next(session.incomingUnidirectionalStreams).then((readable) => readable && receive(readable, sent));
  await Promise.all([writing, reading]);
}

async function abandon(random, session) {
  const { readable, writable } = await session.createBidirectionalStream(WAIT);
  const writer = watch(writable).getWriter();
  writer.write(randomPayload(random)).catch(ignore);
  await sleep(random.below(40));
  const reason = new WebTransportError('', { streamErrorCode: CODE });
  await Promise.all([writer.abort(reason), watch(readable).cancel(reason)]).catch(exceptAborts);
}

/** Streams of every kind and fate at once, and datagrams beside them. */
export async function useStreams(random, session) {
  session.ondatagram = (bytes) => {
    checkWhole(bytes);
    count('datagrams echoed');
  };
  for (let i = 0; i < 4; i++) session.sendDatagram(randomPayload(random, ECHO, 1000));
  count('datagrams sent', 4);
  count('streams', 4);
  const abortedByServer = echo(random, session, ABORT).catch((error) => {
    if (error.streamErrorCode !== CODE) throw error;
  });
  const outcomes = await Promise.allSettled([
    echo(random, session),
    echoUnidirectional(random, session),
    abandon(random, session),
    abortedByServer,
  ]);
  const errors = outcomes.filter(({ status }) => status === 'rejected').map(({ reason }) => reason);
  if (errors.length > 0) throw errors.find((error) => error instanceof Miss) ?? errors[0];
}

/** Resolves once all has come back, if the channel is a reliable one. */
function useChannel(random, channel) {
  const isReliable = channel.name.endsWith('ordered');
  const awaited = Array.from({ length: 3 }, () => randomPayload(random, ECHO, 4000));
  for (const message of awaited) channel.send(message, { key: channel.name === 'grouped' && message === awaited[0] });
  return new Promise((resolve, reject) => {
    if (!isReliable) resolve();
    channel.closed.catch(reject);
    channel.onmessage = (message) => {
      const index = channel.name === 'ordered' ? 0 : awaited.findIndex((sent) => sent.equals(message));
      if (index < 0) throw new Miss(`a message on ${channel.name} that was not sent, or came twice`);
      checkWhole(message, awaited.splice(index, 1)[0]);
      count('channel messages echoed');
      if (awaited.length === 0) resolve();
    };
  });
}

async function close(session) {
  session.close({ closeCode: CODE, reason: 'client' });
  assert.deepEqual(await session.closed, { closeCode: CODE, reason: 'client' });
}

export const SESSION_JOBS = {
  'rounds on a lasting session': (random, lasting) => useStreams(random, random.pick(lasting)),
  'sessions that finish their work': async (random) => {
    const session = await open(random, '/streams');
    await useStreams(random, session);
    await close(session);
  },
  'sessions that the client cuts short': async (random) => {
    const session = await open(random, '/streams');
    await Promise.all([
      useStreams(random, session).catch(exceptAborts),
      sleep(random.below(60)).then(() => close(session)),
    ]);
  },
  'sessions that the server cuts short': async (random) => {
    const session = await open(random, `/streams/${200 + random.below(100)}`);
    let info;
    const closed = session.closed.then((value) => {
      info = value;
    });
    while (!info) {
      await useStreams(random, session).catch(exceptAborts);
      await Promise.race([closed, sleep(100)]);
    }
    assert.deepEqual(info, { closeCode: CODE, reason: 'server' });
  },
  'sessions given up while connecting': async (random) => {
    const session = watch(new WebTransport(`${url}/streams`, { ca, allowPooling: random.chance(0.5) }));
    await sleep(random.below(60));
    session.close();
    await session.closed.catch(exceptAborts);
  },
  'sessions that the server refuses': (random) =>
    assert.rejects(open(random, '/refuse'), (error) => error.cause?.statusCode === 403),
  'sessions with channels': async (random) => {
    const session = await open(random, '/channels');
    await Promise.all(Object.values(openChannels(session, CHANNELS)).map((channel) => useChannel(random, channel)));
    await close(session);
  },
};
