import { createSocket } from 'node:dgram';
import { on, once } from 'node:events';
import t from 'tap';
import { ImpairedPath } from '../../dist/relay/impairment.js';
import { Relay } from '../../dist/relay/index.js';
import { MAX_CLIENTS } from '../../dist/relay/limits.js';

const HOST = '127.0.0.1';
const DATAGRAM = new Uint8Array(1000);

function verdicts(impairment, { seed = 1, count = 10_000, interval = 0 } = {}) {
  const link = new ImpairedPath(seed);
  link.configure(impairment);
  return Array.from({ length: count }, (_, index) => link.judge(DATAGRAM, index * interval));
}

const fates = (...args) => verdicts(...args).map(({ fate }) => fate);
const share = (all, fate) => all.filter((each) => each === fate).length / all.length;

t.test('each chance is met', async (t) => {
  for (const [name, fate] of [
    ['loss', 'lost'],
    ['duplicate', 'duplicated'],
    ['corrupt', 'corrupted'],
  ]) {
    t.ok(Math.abs(share(fates({ [name]: 0.1 }), fate) - 0.1) < 0.01, name);
  }
  t.equal(share(fates({}), 'passed'), 1);
  t.equal(share(fates({ loss: 1 }), 'lost'), 1);
});

t.test('fates follow from the seed, and not from timing or other settings', async (t) => {
  const first = fates({ loss: 0.2 }, { count: 200 });
  t.strictSame(fates({ loss: 0.2, jitter: 9 }, { count: 200, interval: 7 }), first);
  t.notSame(fates({ loss: 0.2 }, { count: 200, seed: 2 }), first);
});

t.test('corruption flips one bit of a copy', async (t) => {
  const [{ bytes }] = verdicts({ corrupt: 1 }, { count: 1 });
  t.match(
    [...bytes]
      .filter(Boolean)
      .map((byte) => byte.toString(2))
      .join(),
    /^10*$/,
  );
  t.notOk(DATAGRAM.some(Boolean));
});

t.test('delay and jitter bound the departures', async (t) => {
  const times = verdicts({ delay: 20, jitter: 10 }).flatMap(({ departures }) => departures);
  t.strictSame([Math.min(...times), Math.max(...times)].map(Math.round), [20, 30]);
});

t.test('a rate spaces datagrams, and its queue is bounded', async (t) => {
  const burst = verdicts({ rate: 800_000, queue: 25 }, { count: 5 });
  t.strictSame(
    burst.map(({ departures }) => departures),
    [[10], [20], [30], [], []],
  );
  t.equal(burst[4].fate, 'overflowed');
});

t.test('maxSize is the largest that passes', async (t) => {
  t.strictSame(
    [1000, 999].flatMap((maxSize) => fates({ maxSize }, { count: 1 })),
    ['passed', 'tooLarge'],
  );
});

t.test('a bad setting is named', async (t) => {
  t.throws(() => verdicts({ loss: 2 }), { code: 'ERR_OUT_OF_RANGE', message: /"loss"/ });
  t.throws(() => verdicts({ delay: Number.NaN }), { message: /"delay"/ });
});

async function bound(t) {
  const socket = createSocket('udp4');
  await once(socket.bind(0, HOST), 'listening');
  t.teardown(() => socket.close());
  return socket;
}

/** The server answers each datagram with the port that it came from. */
async function relayed(t, options) {
  const server = await bound(t);
  server.on('message', (_bytes, { port }) => server.send(String(port), port, HOST));
  const relay = await Relay.start({ target: server.address(), hosts: [HOST], ...options });
  t.teardown(() => relay.close());
  const ask = async (client) => {
    client.send('?', relay.port, HOST);
    return String((await once(client, 'message'))[0]);
  };
  return { relay, ask };
}

t.test('each client keeps an address of its own, until a rebinding', async (t) => {
  const { relay, ask } = await relayed(t, { impairment: { delay: 10 } });
  const [a, b] = [await bound(t), await bound(t)];
  const start = performance.now();
  const port = await ask(a);
  t.ok(performance.now() - start >= 20, 'the delay applies each way');
  t.not(await ask(b), port);
  t.equal(await ask(a), port);
  relay.rebind();
  t.not(await ask(a), port);
  t.match([relay.counts('client'), relay.counts('server')], [{ passed: 4 }, { passed: 4 }]);
});

t.test('datagrams keep their order, an observer can drop one, and duplicates arrive twice', async (t) => {
  const [server, client] = [await bound(t), await bound(t)];
  const observer = { onArrival: ({ bytes }) => (String(bytes) === 'b' ? 'lost' : undefined) };
  const impairment = { delay: 5, duplicate: 1 };
  const relay = await Relay.start({ target: server.address(), hosts: [HOST], impairment, observer });
  t.teardown(() => relay.close());
  for (const text of 'abc') client.send(text, relay.port, HOST);
  let received = '';
  for await (const [bytes] of on(server, 'message')) {
    received += bytes;
    if (received.length === 4) break;
  }
  t.equal(received, 'aacc');
});

t.test('past the limit, the client that has been silent longest loses its place', async (t) => {
  const paths = [];
  const observer = { onArrival: ({ from, path }) => void (from === 'client' && paths.push(path)) };
  const { ask } = await relayed(t, { observer });
  const [silent, busy] = [await bound(t), await bound(t)];
  for (const client of [busy, silent, busy]) await ask(client);
  while (Math.max(...paths) < MAX_CLIENTS) {
    const client = createSocket('udp4');
    await ask(client);
    client.close();
  }
  for (const client of [busy, silent]) await ask(client);
  t.strictSame(paths.slice(-2), [0, MAX_CLIENTS + 1]);
});

t.test('a port in use is an error', async (t) => {
  const taken = (await bound(t)).address();
  await t.rejects(Relay.start({ target: taken, hosts: [HOST], port: taken.port }), { code: 'EADDRINUSE' });
});
