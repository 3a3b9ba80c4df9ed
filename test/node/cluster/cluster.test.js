import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import t from 'tap';
import { RoutableIds } from '../../../dist/node/cluster/connection-ids.js';
import { MAX_FORWARD_BACKLOG } from '../../../dist/node/cluster/limits.js';
import { MeetingPlace } from '../../../dist/node/cluster/meeting-place.js';
import { WorkerPipe } from '../../../dist/node/cluster/worker-pipe.js';
import { ask, freePort, migrate, plainSocket, readAll, serverOptions, startClient, until } from '../udp/support.js';

const needsUnix = process.platform === 'win32' ? { skip: 'Windows cannot share a UDP port in a cluster' } : {};

t.test('connection ids follow QUIC-LB', async (t) => {
  const key = Buffer.from('8f95f09245765f80256934e50c66207f', 'hex');
  const vector = Buffer.from('504dd2d05a7b0de9b2b9907afb5ecf8cc3', 'hex');
  t.equal(new RoutableIds(key, 1, 2).serverIdOf(vector), 0xed793a51, "the draft's single-pass vector");
  const ids = new RoutableIds(key, 300);
  const [first, second] = [ids.generate(), ids.generate()];
  t.same([first[0], ids.serverIdOf(first), ids.serverIdOf(second)], [16, 300, 300]);
  t.notSame(first.subarray(1, 5), second.subarray(1, 5), 'an observer cannot pipe them');
  t.equal(ids.serverIdOf(first.subarray(0, 16)), undefined);
});

t.test('a pipe carries datagrams however its bytes are cut, and drops them for a worker that is stuck', async (t) => {
  const written = [];
  const out = { on() {}, writable: true, writableLength: 0, write: (bytes) => written.push(...bytes) };
  const datagram = {
    remote: { address: 'fe80::1%lo', port: 1 },
    local: { address: '::', port: 443 },
    ecn: 2,
    bytes: Buffer.from('payload'),
  };
  const sender = new WorkerPipe(out, {});
  sender.sendState(70_000, true);
  t.equal(sender.forward(datagram), true);
  out.writableLength = MAX_FORWARD_BACKLOG + 1;
  t.equal(sender.forward(datagram), false);
  await until(() => written.length > 0);

  const events = [];
  let onData;
  const record = (...event) => events.push(event);
  new WorkerPipe({ on: (_, listener) => (onData = listener) }, { onState: record, onDatagram: record });
  const unknownType = [0, 0, 0, 2, 99, 0];
  for (const byte of [...unknownType, ...written]) onData(Buffer.of(byte));
  t.same(events, [[70_000, true], [datagram]]);
});

t.test('workers meet only in a private folder, which the last one removes', needsUnix, async (t) => {
  const bound = { address: '127.0.0.1', port: await freePort() };
  const [first, second] = [new MeetingPlace(bound, 1), new MeetingPlace(bound, 2)];
  const folder = dirname(first.socketOf(1));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  const touch = (path) => writeFileSync(path, '');
  t.same(first.enter(touch), second.enter(touch));
  t.same(first.others(), [2]);
  chmodSync(folder, 0o755);
  t.throws(() => new MeetingPlace(bound, 3).enter(touch), { code: 'ERR_QUIC_CLUSTER' });
  first.leave();
  t.equal(existsSync(folder), true);
  second.leave();
  t.equal(existsSync(folder), false);
});

// On Node 20 the workers share the primary's socket; from Node 22.12 on, each has its own under SO_REUSEPORT.
t.test('a cluster', needsUnix, async (t) => {
  const port = await freePort();
  const options = { ...serverOptions, host: '0.0.0.0', port, quic: { retry: 'always' } };
  const primary = fork(new URL('app.js', import.meta.url), [JSON.stringify(options)], {
    execArgv: [],
  });
  t.teardown(() => primary.kill());
  const messages = [];
  primary.on('message', (message) => messages.push(message));
  const heard = (worker, what) => until(() => messages.some((message) => message.worker === worker && message[what]));
  const status = async (connection) => JSON.parse(await ask(connection));
  const connectTo = async (worker, clientOptions) => {
    let client;
    await until(async () => {
      client = await startClient(t, port, await clientOptions?.());
      return (await status(client)).worker === worker;
    });
    return client;
  };

  primary.send({ order: 'fork' });
  primary.send({ order: 'fork' });
  await Promise.all([heard(1, 'port'), heard(2, 'port')]);
  const [one, two] = [await connectTo(1), await connectTo(2)];

  await t.test('a connection stays with its worker when its packets reach another', async (t) => {
    const forwardedBefore = (await status(two)).datagramsForwarded;
    const workers = new Set();
    await until(async () => {
      await migrate(one);
      workers.add((await status(one)).worker);
      return (await status(two)).datagramsForwarded > forwardedBefore;
    });
    t.same([...workers], [1]);
  });

  await t.test('cut-off and random datagrams harm no worker', async (t) => {
    const socket = await plainSocket(t);
    for (let length = 0; length < 40; length++) {
      for (const start of ['', '4010', 'c0000000011110', 'c000000001ff']) {
        const bytes = Buffer.concat([Buffer.from(start, 'hex'), randomBytes(40)]);
        socket.send(bytes.subarray(0, length), port, '127.0.0.1');
      }
    }
    t.same([(await status(one)).worker, (await status(two)).worker], [1, 2]);
  });

  await t.test("one worker's tickets and tokens hold on the other", async (t) => {
    const client = await connectTo(2, async () => {
      const issuer = await connectTo(1);
      await ask(issuer);
      return { session: (await once(issuer, 'session'))[0] };
    });
    t.same([client.resumed, client.stats().retried], [true, false]);
  });

  await t.test("a dead worker's clients get a stateless reset, and the others carry on", async (t) => {
    primary.send({ order: 'kill', worker: 1 });
    await heard(1, 'exited');
    await t.rejects(ask(one, 'x'.repeat(100)), { code: 'ERR_QUIC_STATELESS_RESET' });
    t.equal((await status(two)).worker, 2);
  });

  await t.test('a worker that is disconnected finishes its streams, and new clients go to its successor', async (t) => {
    const stream = await two.openStream();
    stream.write('unfinished');
    await once(stream, 'readable');
    primary.send({ order: 'fork' });
    await heard(3, 'port');
    const closing = once(await connectTo(2), 'close');
    primary.send({ order: 'disconnect', worker: 2 });
    await closing;
    for (let i = 0; i < 6; i++) t.equal((await status(await startClient(t, port))).worker, 3);
    t.equal(JSON.parse(await readAll(stream.end())).worker, 2);
    await heard(2, 'exited');
    t.match(messages.at(-1), { worker: 2, code: 0 });
  });

  primary.disconnect();
  t.same(await once(primary, 'exit'), [0, null]);
  const left = readdirSync(existsSync('/dev/shm') ? '/dev/shm' : tmpdir());
  t.notOk(
    left.some((name) => name.startsWith('quillon-') && name.includes(`-${primary.pid}-`)),
    'nothing is left',
  );
});
