// What each delivery promises, on the whole stack and a seeded bad network. RUNS=200 tries more seeds.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { Broadcast } from '../../dist/channels/index.js';
import { onNetwork } from './network.js';

t.setTimeout(600_000);

const RUNS = Number(process.env.RUNS ?? 3);
const DELAY = 25;
const REORDER_DELAY = 40;
const TICK = 1000 / 60;
const COUNT = 60;
const GROUP = 10;
const MAX_AGE = 120;

/** A message that holds its number, and whose other bytes follow from that. */
function numbered(number, size) {
  const bytes = Buffer.alloc(size, number);
  bytes.writeUInt16BE(number);
  return bytes;
}

const numberOf = (bytes) => (bytes[0] << 8) | bytes[1];
const upTo = (count) => Array.from({ length: count }, (_, i) => i);
const isRising = (numbers) => numbers.every((number, i) => i === 0 || number > numbers[i - 1]);
const isUnique = (numbers) => new Set(numbers).size === numbers.length;

function record(network, channel) {
  const arrivals = [];
  channel.onmessage = (bytes, { key }) => arrivals.push({ number: numberOf(bytes), bytes, key, time: network.now });
  return arrivals;
}

/** Sends `COUNT` messages at 60 Hz, of which every fifth needs several packets, and returns what arrived. */
function exchange(options, conditions) {
  return onNetwork({ delay: DELAY, reorderDelay: REORDER_DELAY, ...conditions }, async (network, join) => {
    const { near, far } = await join({ c: options });
    const [sender, receiver] = conditions.seed % 2 ? [near.c, far.c] : [far.c, near.c];
    const arrivals = record(network, receiver);
    const sizeOf = (number) => (number % 5 === 0 ? 2500 : 2 + number);
    const sentAt = [];
    for (const number of upTo(COUNT)) {
      sentAt.push(network.now);
      sender.send(numbered(number, sizeOf(number)), { key: number % GROUP === 0 });
      await network.runAsync(TICK);
    }
    await network.runAsync(10_000);
    assert.equal(sender.bufferedAmount, 0);
    for (const { number, bytes } of arrivals) assert.ok(numbered(number, sizeOf(number)).equals(bytes), 'intact');
    return arrivals.map((arrival) => ({ ...arrival, age: arrival.time - sentAt[arrival.number] }));
  });
}

const badNetworks = fc.record({
  seed: fc.noBias(fc.nat()),
  loss: fc.constantFrom(0.05, 0.1, 0.15),
  duplication: fc.constantFrom(0.05, 0.3),
  reordering: fc.constantFrom(0.1, 0.3),
});

/** `holds` must be true of every run. `shows` must be of one, or the network was too kind to prove anything. */
const PROMISES = {
  ordered: {
    holds: (numbers) => assert.deepEqual(numbers, upTo(COUNT)),
    shows: (_, arrivals) => arrivals.some(({ age }) => age > 3 * DELAY),
  },
  unordered: {
    holds: (numbers) =>
      assert.deepEqual(
        numbers.toSorted((a, b) => a - b),
        upTo(COUNT),
      ),
    shows: (numbers) => !isRising(numbers),
  },
  unreliable: {
    holds: (numbers) => assert.ok(isUnique(numbers)),
    shows: (numbers) => !isRising(numbers) && numbers.length < COUNT,
  },
  latest: {
    holds: (numbers) => assert.ok(isRising(numbers)),
    shows: (numbers) => numbers.length < COUNT,
  },
  timed: {
    options: { maxAge: MAX_AGE },
    holds(numbers, arrivals) {
      assert.ok(isUnique(numbers));
      for (const { age } of arrivals) assert.ok(age <= MAX_AGE + DELAY + REORDER_DELAY + 1, `${age} ms old`);
    },
    shows: (numbers, arrivals) => numbers.length < COUNT && arrivals.some(({ age }) => age > 3 * DELAY),
  },
  grouped: {
    holds(numbers, arrivals) {
      assert.ok(isRising(numbers));
      for (const [i, { number, key }] of arrivals.entries()) {
        assert.equal(key, number % GROUP === 0);
        assert.ok(key || numbers[i - 1] === number - 1, 'no gap in a group');
      }
      assert.deepEqual(numbers.slice(-GROUP), upTo(COUNT).slice(-GROUP), 'the last group is whole');
    },
    shows: (numbers) => numbers.length < COUNT,
  },
};

for (const [delivery, { options, holds, shows }] of Object.entries(PROMISES)) {
  t.test(`${delivery} keeps its promise under loss, duplication and reordering`, { timeout: 600_000 }, async (t) => {
    let shown = false;
    const property = fc.asyncProperty(badNetworks, async (conditions) => {
      const arrivals = await exchange({ delivery, ...options }, conditions);
      const numbers = arrivals.map(({ number }) => number);
      assert.ok(numbers.length > 0);
      holds(numbers, arrivals);
      shown ||= shows(numbers, arrivals);
    });
    await fc.assert(property, { seed: 1, numRuns: RUNS, endOnFailure: true });
    t.ok(shown);
    const calm = await exchange({ delivery, ...options }, { seed: 1 });
    t.same(
      calm.map(({ number }) => number),
      upTo(COUNT),
      'on a good network all arrive',
    );
  });
}

/** Assertions are made afterwards: tap must not see the network's clock. */
function scenario(name, conditions, body) {
  t.test(name, (t) => t.resolves(onNetwork({ delay: DELAY, ...conditions }, body)));
}

function assertBetween(value, low, high) {
  assert.ok(value >= low && value <= high, `${value} is not from ${low} to ${high}`);
}

scenario('a burst of unordered messages does not wait a round trip for each stream', {}, async (network, join) => {
  const { near, far } = await join({ c: { delivery: 'unordered' } });
  const arrivals = record(network, far.c);
  for (const number of upTo(1000)) near.c.send(numbered(number, 4));
  await network.until(() => arrivals.length === 1000, 8 * DELAY);
});

scenario(
  'no channel blocks another, and a higher priority goes first',
  { bandwidth: 4e6, queue: 10_000 },
  async (network, join) => {
    const { near, far } = await join({
      bulk: { delivery: 'unordered' },
      chat: { delivery: 'ordered' },
      urgent: { delivery: 'ordered', priority: 1 },
    });
    const [bulk, chat, urgent] = [near.bulk, near.chat, near.urgent].map((channel) => record(network, channel));
    for (const number of upTo(200)) far.bulk.send(numbered(number, 10_000));
    await network.runAsync(300);
    far.chat.send(numbered(0, 10));
    await network.until(() => chat.length === 1, 200);
    const before = bulk.length;
    far.urgent.send(numbered(0, 300_000));
    await network.until(() => urgent.length === 1, 1200);
    assertBetween(bulk.length - before, 0, 4);
  },
);

scenario('a cap holds, and rates are readable', {}, async (network, join) => {
  const capped = (delivery) => ({ delivery, maxBytesPerSecond: 10_000 });
  const { near, far } = await join({ a: capped('ordered'), b: capped('unreliable'), c: capped('latest') });
  const arrivals = Object.values(far).map((channel) => record(network, channel));
  for (const number of upTo(100)) {
    for (const channel of Object.values(near)) channel.send(numbered(number, 1000));
    await network.runAsync(40);
  }
  for (const [index, name] of ['a', 'b', 'c'].entries()) {
    assertBetween(arrivals[index].length, 38, 42);
    assertBetween(near[name].getStats().sendRate, 9000, 11_000);
    assertBetween(far[name].getStats().receiveRate, 9000, 11_000);
  }
  assertBetween(near.a.bufferedAmount, 58_000, 62_000);
  assertBetween(arrivals[1].at(-1).number, 70, 80);
  assertBetween(arrivals[2].at(-1).number, 96, 99);
});

scenario('round trip and loss in each direction are measured', {}, async (network, join) => {
  const { near, far } = await join({ c: { delivery: 'latest' } });
  network.toClient.loss = 0.2;
  for (const _ of upTo(250)) {
    for (const { c } of [near, far]) c.send('x');
    await network.runAsync(2 * TICK);
  }
  const [client, server] = [near.c.getStats(), far.c.getStats()];
  for (const { rtt } of [client, server]) assertBetween(rtt, 2 * DELAY - 1, 2 * DELAY + 10);
  for (const loss of [client.receiveLoss, server.sendLoss]) assertBetween(loss, 0.12, 0.28);
  assert.deepEqual([client.sendLoss, server.receiveLoss], [0, 0]);
});

scenario('idle channels send nothing', {}, async (network, join) => {
  await join({ c: { delivery: 'latest' } });
  await network.runAsync(3000);
  network.toClient.filter = network.toServer.filter = () => assert.fail('a packet was sent');
  await network.runAsync(5000);
});

scenario(
  'on a narrow path, a grouped channel skips ahead and stays live',
  { bandwidth: 4e5, queue: 5000 },
  async (network, join) => {
    const { near, far } = await join({ c: { delivery: 'grouped' } });
    const arrivals = record(network, near.c);
    const start = network.now;
    for (const number of upTo(100)) {
      far.c.send(numbered(number, 5000), { key: number % GROUP === 0 });
      await network.runAsync(40);
    }
    assert.equal(arrivals.filter(({ key }) => key).length, 10);
    assert.ok(arrivals.length < 50);
    for (const { number, time } of arrivals) assertBetween(time - start - 40 * number, 0, 700);
  },
);

for (const delivery of Object.keys(PROMISES)) {
  scenario(
    `${delivery}: a broadcast's stalled member costs bounded memory and delays nobody`,
    {},
    async (network, join) => {
      const options = { delivery, maxBufferedAmount: 20_000 };
      const room = new Broadcast(options);
      const [stalled, healthy] = [await join({ c: options }), await join({ c: options })];
      for (const { far } of [stalled, healthy]) room.add(far.c);
      const arrivals = record(network, healthy.near.c);
      let error;
      stalled.far.c.onerror = (given) => {
        error = given;
      };
      stalled.host.crash();
      for (const number of upTo(100)) {
        room.send(numbered(number, 3000), { key: number === 0 });
        await network.runAsync(2 * DELAY);
        assert.equal(arrivals.length, number + 1);
        assertBetween(stalled.far.c.bufferedAmount, 0, 23_010);
      }
      assert.ok(stalled.far.c.getStats().dropped > 0);
      const isReliable = delivery.endsWith('ordered');
      assert.deepEqual([error?.code, room.size], isReliable ? ['ERR_CHANNEL_OVERFLOW', 1] : [undefined, 2]);
    },
  );
}
