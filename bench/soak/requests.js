// The HTTP jobs of a client. Each resolves if all went as it should.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Agent, request } from '../../dist/node/index.js';
import { ABORT, Check, Miss, payload, randomPart, randomPayload } from './payload.js';
import { count, watch } from './witness.js';

const { url, cert } = JSON.parse(process.env.SOAK);
const lasting = new Agent({ ca: cert, tcp: false, keepAlive: true });
/** A connection for each request, resumed from the last. */
const passing = new Agent({ ca: cert, tcp: false });

/** Reads all of `source`, which must be `expected`. */
export async function receive(source, expected) {
  const check = new Check(expected);
  for await (const chunk of source) {
    check.add(chunk);
    count('bytes checked', chunk.length);
  }
  check.end();
}

async function exchange(random, path, expected, { body, signal } = {}) {
  const agent = random.chance(0.1) ? passing : lasting;
  const req = watch(request(url + path, { agent, signal, method: body ? 'POST' : 'GET' }));
  // Once there is a response, that reports the failure too.
  req.on('error', () => {});
  const [res] = await once(req.end(body), 'response');
  assert.equal(`${res.httpVersion} ${res.statusCode}`, '3.0 200');
  await receive(watch(res), expected);
}

function download(random, route, options) {
  const { offset, length } = randomPart(random);
  return exchange(random, `/${route}/${offset}/${length}`, payload(offset, length), options);
}

function upload(random, wish, options) {
  const body = randomPayload(random, wish);
  return exchange(random, '/echo', body, { ...options, body });
}

/** The abort may come too late to matter. */
async function abortSoon(random, start) {
  const controller = new AbortController();
  sleep(random.below(60)).then(() => controller.abort());
  try {
    await start({ signal: controller.signal });
  } catch (error) {
    if (error instanceof Miss || !controller.signal.aborted) throw error;
  }
}

export const REQUEST_JOBS = {
  downloads: (random) => download(random, 'whole'),
  'bursts of 10 downloads': (random) => Promise.all(Array.from({ length: 10 }, () => download(random, 'whole'))),
  uploads: (random) => upload(random),
  'downloads that the client aborts': (random) => abortSoon(random, (options) => download(random, 'whole', options)),
  'uploads that the client aborts': (random) => abortSoon(random, (options) => upload(random, undefined, options)),
  'downloads that the server aborts': (random) => assert.rejects(download(random, 'half'), { code: 'ECONNRESET' }),
  'uploads that the server aborts': (random) => assert.rejects(upload(random, ABORT), { code: 'ECONNRESET' }),
};

export function closeAgents() {
  lasting.destroy();
  passing.destroy();
}
