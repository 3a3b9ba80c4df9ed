// `delivered`, and the query that it stands on.
import t from 'tap';
import { fromHex, toHex } from '../../dist/bytes/index.js';
import { delivered, openChannels } from '../../dist/channels/index.js';
import { sessionPair, settle, until } from '../fallback/sockets.js';
import { onNetwork } from './network.js';

for (const delivery of ['ordered', 'unordered']) {
  t.test(`${delivery}: it resolves when the last message has arrived, whatever is lost`, async (t) => {
    await onNetwork({ seed: 5, delay: 25, jitter: 10, loss: 0.15 }, async (network, join) => {
      const { near, far } = await join({ other: { delivery: 'latest' }, c: { delivery } });
      let heard = 0;
      far.c.onmessage = () => heard++;
      const counts = [];
      for (let round = 0; round < 20; round++) {
        near.c.send(new Uint8Array(round % 2 ? 20_000 : 1));
        near.c.send('last');
        await network.until(delivered(near.c).then((result) => counts.push(result && heard)));
      }
      t.same(
        counts,
        Array.from({ length: 20 }, (_, round) => 2 * round + 2),
      );
    });
  });
}

t.test('later messages do not hold up the wait on ordered, nor stand in for an earlier one on unordered', async (t) => {
  await onNetwork({ seed: 1, delay: 25 }, async (network, join) => {
    const { near, far } = await join({ a: { delivery: 'ordered' }, b: { delivery: 'unordered' } });
    let isWaiting = true;
    const chatter = () => isWaiting && near.a.send('more') && network.after(5, chatter);
    chatter();
    await network.until(delivered(near.a).then((result) => t.equal(result, true)));
    isWaiting = false;

    const sizes = [];
    far.b.onmessage = ({ length }) => sizes.push(length);
    near.b.send(new Uint8Array(300_000));
    const waiting = delivered(near.b);
    near.b.send('x');
    await network.until(waiting);
    t.same(sizes, [1, 300_000]);
  });
});

t.test('it is true with nothing to wait for, and false if the session ends first', async (t) => {
  const { client, server } = sessionPair();
  const { c, d } = openChannels(client, { c: { delivery: 'ordered' }, d: { delivery: 'timed' } });
  t.equal(await delivered(c), true);
  c.send('nobody reads this');
  const waiting = delivered(c);
  await settle();
  server.close();
  t.equal(await waiting, false);
  for (const wrong of [d, {}]) await t.rejects(delivered(wrong), { code: 'ERR_INVALID_ARG_VALUE' });
});

t.test('a query and its answer are these bytes', async (t) => {
  const { client, server } = sessionPair();
  t.teardown(() => client.close());
  const { b } = openChannels(server, { a: { delivery: 'latest' }, b: { delivery: 'ordered' } });
  const greeting = Buffer.from('[["a","latest"],["b","ordered"]]');
  for (const bytes of [Buffer.concat([Buffer.of(0, 1, greeting.length), greeting]), fromHex('02000000')]) {
    await new Blob([bytes]).stream().pipeTo(await client.createUnidirectionalStream());
  }
  const datagrams = [];
  client.ondatagram = (bytes) => datagrams.push(toHex(bytes));
  await b.ready;
  await settle();
  client.sendDatagram(fromHex('00c01000000000000000'));
  await until(() => datagrams.some((hex) => hex.includes('01c010000000000001')));
  t.match(datagrams.at(-1), /01c010000000000001000003..$/, 'not draining, and 0 and 3 messages');
});
