// What the sockets do beside other work that holds the event loop.
import { once } from 'node:events';
import { closeSync, fstatSync, openSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import t from 'tap';
import { createServer } from '../../../dist/node/index.js';
import { dgramSockets } from '../../../dist/node/sockets/index.js';
import { BacklogWatch } from '../../../dist/node/sockets/overflow/index.js';
import { identity, plainSocket, until } from './support.js';

const HOST = '127.0.0.1';
const BURST = 64;
const sharesSockets = process.platform === 'win32' ? { skip: 'Windows cannot share a socket with a thread' } : {};
const block = (duration) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, duration);
const nextTurn = () => new Promise(setImmediate);

t.test('a socket that falls behind is read by a thread, in order, and then handed back', sharesSockets, async (t) => {
  const sender = await plainSocket(t);
  const numbers = [];
  const ports = new Set();
  const onDatagram = (bytes, { port }) => {
    numbers.push(bytes.readUInt32BE());
    ports.add(port);
  };
  const socket = dgramSockets.open({ address: HOST, port: 0 }, { onDatagram, onError: t.error });
  let sent = 0;
  /** Keeps up to `BURST` datagrams waiting during a slow turn, and returns how many were read in it. */
  const slowTurn = async () => {
    const before = numbers.length;
    for (; sent < before + BURST; sent++)
      sender.send(Buffer.from(sent.toString(16).padStart(8, 0), 'hex'), socket.port, HOST);
    await new Promise(process.nextTick);
    block(10);
    await nextTurn();
    return numbers.length - before;
  };
  const reachFullTurn = async () => {
    let turns = 0;
    while (turns < 3000 && (await slowTurn()) < BURST) turns++;
    t.equal(socket.overflow?.reader, 'thread', `after ${turns} turns, one has read more than libuv's 32`);
  };

  await reachFullTurn();
  socket.overflow.handBack();
  await until(() => socket.overflow.reader === 'loop');
  await reachFullTurn();
  await until(() => numbers.length === sent);
  t.same(numbers, [...numbers.keys()]);
  t.same([...ports], [sender.address().port]);

  const closing = socket.close();
  const file = openSync(import.meta.filename);
  await closing;
  t.ok(fstatSync(file).isFile(), 'closing it closes no other file');
  closeSync(file);
  await t.resolves(plainSocket(t, HOST, socket.port), 'and frees its port');
});

t.test("only the app's other work calls for the thread, and only if it lasts", async (t) => {
  let time = 0;
  t.capture(performance, 'now', () => time);
  /** Plays full turns, in each of which the datagrams take `own` ms and other work takes what `others` lists. */
  const callsForHelp = async (own, others) => {
    let called = false;
    const watch = new BacklogWatch(() => {
      called = true;
    });
    for (const other of [0, ...others]) {
      for (let i = 1; i <= 32; i++) {
        const startedAt = watch.beforeDatagram();
        // A run of datagrams is processed with its last.
        if (i === 32) time += own;
        watch.afterDatagram(startedAt);
      }
      time += other;
      await nextTurn();
    }
    await nextTurn();
    return called;
  };
  t.notOk(await callsForHelp(40, Array(10).fill(1)), 'not the work on the datagrams');
  t.notOk(await callsForHelp(1, [12, 15, 1, 12, 15, 1, 200, 1]), 'not garbage collections, nor one long pause');
  t.ok(await callsForHelp(1, [50, 50]), 'two long turns do');
  t.ok(await callsForHelp(1, Array(10).fill(6)), 'and so do many shorter ones');
});

const CLIENT = `
  const { workerData: { entry, options, paths, seen } } = require('node:worker_threads');
  import(entry).then(async ({ get }) => {
    for (const path of paths) {
      const onSeen = () => Atomics.add(seen, 0, 1) + Atomics.notify(seen, 0);
      await new Promise((resolve) => {
        const req = get({ ...options, path });
        if (path === '/hints') req.on('information', onSeen);
        req.on('response', (res) => {
          if (path === '/head') onSeen();
          else if (path !== '/hints') res.once(path === '/write' ? 'data' : 'end', onSeen);
          res.resume().on('close', resolve);
        });
      });
    }
  });`;

t.test('what a handler has sent does not wait for the synchronous work that follows', async (t) => {
  const seen = new Int32Array(new SharedArrayBuffer(4));
  const actions = {
    '/end': (res) => res.end('done'),
    '/head': (res) => res.flushHeaders(),
    '/hints': (res) => res.writeEarlyHints({ link: '</a.css>; rel=preload' }),
    '/write': (res) => res.write('part'),
  };
  const arrived = [];
  const server = createServer(identity, async (req, res) => {
    const before = Atomics.load(seen, 0);
    actions[req.url](res);
    if (req.url === '/write') await new Promise(process.nextTick);
    // The "work" lasts until the client, on another thread, has what was sent.
    if (Atomics.wait(seen, 0, before, 20_000) !== 'timed-out') arrived.push(req.url);
    res.end();
  });
  await once(server.listen(0, HOST), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const entry = new URL('../../../dist/node/index.js', import.meta.url).href;
  const options = { host: HOST, port: server.address().port, ca: identity.cert, servername: 'localhost', tcp: false };
  const workerData = { entry, options, paths: Object.keys(actions), seen };
  await once(new Worker(CLIENT, { eval: true, workerData }), 'exit');
  t.same(arrived, Object.keys(actions));
});
