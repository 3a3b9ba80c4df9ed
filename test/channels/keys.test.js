// `keyBy`, and a broadcast that leaves out one member.
import t from 'tap';
import { concatBytes, encodeUtf8, Writer } from '../../dist/bytes/index.js';
import { Broadcast, openChannels } from '../../dist/channels/index.js';
import { sessionPair, settle, until } from '../fallback/sockets.js';
import { onNetwork } from './network.js';

const CURSORS = { delivery: 'latest', codec: 'json', keyBy: 'id' };

function open(t, options, farOptions = options) {
  const { client, server } = sessionPair();
  t.teardown(() => client.close());
  const [near, far] = [openChannels(client, { c: options }).c, openChannels(server, { c: farOptions }).c];
  const heard = [];
  near.onmessage = (message) => heard.push(message);
  return { server, near, far, heard };
}

function entry(sequence, value) {
  const json = encodeUtf8(JSON.stringify(value));
  const head = new Writer().varint(2).varint(sequence);
  return head
    .varint(4 * json.length + 1)
    .bytes(json)
    .finish();
}

const cursors = (text) => text.split(' ').map(([id, x]) => ({ id, x: Number(x) }));

t.test('a message replaces only the waiting one of its key, and takes its turn', async (t) => {
  const { far, heard } = open(t, CURSORS);
  for (const cursor of cursors('a1 b1 a2 c1 b2')) far.send(cursor);
  await until(() => heard.length === 3);
  t.same(heard, cursors('a2 b2 c1'));
  t.same([far.getStats().dropped, far.bufferedAmount], [2, 0]);
});

t.test('a late message is dropped only if its own key has moved on', async (t) => {
  const { server, near, heard } = open(t, CURSORS);
  await near.ready;
  const [a3, b1, a2] = cursors('a3 b1 a2');
  server.sendDatagram(concatBytes([entry(3, a3), entry(1, b1), entry(2, a2), entry(1, b1)]));
  await settle();
  t.same(heard, [a3, b1]);
});

t.test('past the keys that are remembered, still no old message follows a newer one', async (t) => {
  const { server, near, heard } = open(t, CURSORS);
  await near.ready;
  for (let id = 0; id < 5000; id += 50) {
    server.sendDatagram(concatBytes(Array.from({ length: 50 }, (_, i) => entry(10 + id + i, { id: id + i }))));
  }
  server.sendDatagram(concatBytes([entry(1, { id: 0, x: 'old' }), entry(6000, { id: 0, x: 'new' })]));
  await until(() => heard.at(-1)?.x === 'new');
  t.equal(heard.length, 5001);
});

t.test('on a path that loses and reorders, each key only moves forward', async (t) => {
  const newest = new Map();
  let [count, backwards] = [0, 0];
  await onNetwork({ seed: 3, delay: 20, jitter: 30, loss: 0.05, reordering: 0.2 }, async (network, join) => {
    const { near, far } = await join({ c: CURSORS });
    near.c.onmessage = ({ id, x }) => {
      count++;
      if (x <= newest.get(id)) backwards++;
      newest.set(id, x);
    };
    for (let x = 0; x < 200; x++) {
      far.c.send({ id: x % 10, x });
      await network.until(new Promise((resolve) => network.after(5, resolve)));
    }
  });
  t.same([newest.size, backwards], [10, 0]);
  t.ok(count > 150, `${count} of 200 arrived`);
});

t.test('a full channel refuses new keys, but still replaces', async (t) => {
  const { far } = open(t, { ...CURSORS, maxBufferedAmount: 200 });
  t.same(
    cursors('a1 b1 c1 a2').map((cursor) => far.send(cursor)),
    [true, true, false, true],
  );
});

t.test('messages that wait for a handler keep every key', async (t) => {
  const { near, far } = open(t, CURSORS);
  for (const cursor of cursors('a1 b1')) near.send(cursor);
  await settle();
  const heard = [];
  far.onmessage = (cursor) => heard.push(cursor);
  await settle();
  t.same(heard, cursors('a1 b1'));
});

t.test('a key is a number or a short string, on both ends', async (t) => {
  const expected = { code: 'ERR_CHANNEL_CODEC', channel: 'c', message: /"id"/ };
  for (const value of [null, {}, { id: {} }, { id: 'x'.repeat(257) }]) {
    const { server, near, far } = open(t, CURSORS);
    t.throws(() => far.send(value), expected);
    server.sendDatagram(entry(0, value));
    await t.rejects(near.closed, expected);
  }
  const { far, heard } = open(t, { delivery: 'latest', keyBy: 0 });
  for (const bytes of [
    [1, 1],
    [2, 1],
    [1, 2],
  ])
    far.send(Uint8Array.from(bytes));
  await until(() => heard.length === 2);
  t.same(heard.map(String), ['1,2', '2,1'], 'of bytes, an index names the key');
});

t.test('keyBy is for latest, and both ends must agree on it', async (t) => {
  t.throws(() => new Broadcast({ delivery: 'ordered', keyBy: 'id' }), /"keyBy"/);
  t.throws(() => new Broadcast({ delivery: 'latest', keyBy: () => 1 }), /"keyBy"/);
  await t.rejects(open(t, CURSORS, { ...CURSORS, keyBy: undefined }).near.ready, { code: 'ERR_CHANNEL_LAYOUT' });
});

t.test('a late joiner gets the last message of each key that is not forgotten', async (t) => {
  const room = new Broadcast({ ...CURSORS, maxBufferedAmount: 1000 });
  for (let round = 0; round < 10; round++) for (const cursor of cursors('a1 b1 c1 a2')) room.send(cursor);
  room.forget('b');
  room.forget('nobody');
  const { far, heard } = open(t, CURSORS);
  room.add(far);
  await settle();
  t.same(heard, cursors('c1 a2'));

  for (let id = 0; id < 100; id++) room.send({ id });
  const late = open(t, CURSORS);
  room.add(late.far);
  await settle();
  t.ok(late.heard.length < 9 && late.heard.at(-1).id === 99, 'within maxBufferedAmount');
});

for (const [delivery, expected] of Object.entries({ ordered: 'AcD', grouped: 'AD' })) {
  t.test(`${delivery}: except leaves out one member`, async (t) => {
    const room = new Broadcast({ delivery });
    const [sender, other] = [open(t, { delivery }), open(t, { delivery })];
    for (const { far } of [sender, other]) room.add(far);
    for (const text of 'AbcD') {
      room.send(text, { key: text < 'a', except: text === 'b' ? sender.far : undefined });
      await until(() => other.heard.includes(text));
    }
    await settle();
    t.equal(sender.heard.join(''), expected, 'and a group has no gap');
  });
}
