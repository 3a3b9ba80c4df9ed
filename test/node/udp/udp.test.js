import { AsyncLocalStorage } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import t from 'tap';
import { getCryptoProvider } from '../../../dist/crypto/index.js';
import { connect, listen } from '../../../dist/node/quic/index.js';
import { Binding } from '../../../dist/node/udp/binding.js';
import { resolveHost } from '../../../dist/node/udp/resolve.js';
import { ServerSockets } from '../../../dist/node/udp/server-sockets.js';
import { needsIcmp } from '../../support/systems.js';
import {
  ask,
  clientOptions,
  echo,
  freePort,
  needsIPv6,
  plainSocket,
  runProgram,
  serverOptions,
  startClient,
  startPair,
  startServer,
  until,
} from './support.js';

const lookupOf =
  (...addresses) =>
  (_host, _options, callback) =>
    callback(
      null,
      addresses.map((address) => ({ address })),
    );

t.test('by default, and on localhost, a server answers on both families', needsIPv6, async (t) => {
  for (const host of [undefined, 'localhost']) {
    const { port } = (await startServer(t, { host })).address();
    for (const address of ['127.0.0.1', '::1']) {
      t.equal(await ask(await startClient(t, port, { host: address }), address), address);
    }
  }
  const { port } = (await startServer(t, { host: '::', ipv6Only: true })).address();
  await t.rejects(connect({ ...clientOptions, port }), { code: 'ERR_QUIC_NO_ANSWER' });
});

t.test('a taken port is an error, also between two wildcard servers, and nothing stays open', async (t) => {
  for (const host of ['127.0.0.1', '0.0.0.0', undefined]) {
    const first = await startServer(t, { host });
    const { port } = first.address();
    await t.rejects(listen({ ...serverOptions, host, port }), { code: 'EADDRINUSE', port });
    await first.close();
    await t.resolves(plainSocket(t, '127.0.0.1', port));
  }
  const [port, taken] = [await freePort(), (await plainSocket(t)).address().port];
  const preferredAddress = { ipv4: '127.0.0.1', port: taken };
  await t.rejects(listen({ ...serverOptions, port, preferredAddress }), { code: 'EADDRINUSE', port: taken });
  await t.resolves(plainSocket(t, '127.0.0.1', port));
});

t.test('a receive buffer that the kernel capped gets a warning with the cure', async (t) => {
  const { stderr } = await runProgram(`
    import { ServerSockets } from '${new URL('../../../dist/node/udp/server-sockets.js', import.meta.url)}';
    const capped = { open: (options) => ({ ...options, receiveBufferSize: 212992, setRef() {} }) };
    for (const port of [1, 2]) await new ServerSockets(capped, 'none', {}).bind({ host: '127.0.0.1', port });`);
  t.equal(stderr.match(/QUILLON_RECEIVE_BUFFER.*212992 bytes.*sysctl -w/g).length, 1);
});

t.test('a closed server keeps its counters, and none of its connections', async (t) => {
  const { stdout } = await runProgram(`
    import { setFlagsFromString } from 'node:v8';
    import { runInNewContext } from 'node:vm';
    let accepted;
    const server = await quic.listen(support.serverOptions, (connection) => {
      accepted = new WeakRef(connection);
      support.echo(connection);
    });
    await support.ask(await quic.connect({ ...support.clientOptions, port: server.address().port }));
    await server.close();
    await new Promise((resolve) => setTimeout(resolve, 10));
    setFlagsFromString('--expose-gc');
    runInNewContext('gc')();
    console.log(accepted.deref() === undefined, server.stats().handshakesCompleted);`);
  t.equal(stdout, 'true 1\n');
});

t.test('without IPv6, the default falls back to IPv4', async (t) => {
  const provider = {
    open(options) {
      if (options.address.includes(':')) throw Object.assign(new Error('no IPv6'), { code: 'EAFNOSUPPORT' });
      return { ...options, receiveBufferSize: 2 ** 22, setRef() {}, close() {} };
    },
  };
  t.same(await new ServerSockets(provider, 'none', {}).bind({ port: 1 }), { address: '0.0.0.0', port: 1 });
  await t.rejects(new ServerSockets(provider, 'none', {}).bind({ port: 1, host: '::' }), { code: 'EAFNOSUPPORT' });
});

t.test('with port 0, a number that is taken on the other family is drawn again', async (t) => {
  const open = new Set();
  let drawn = 0;
  const provider = {
    open({ address, port }) {
      if (port === 1) throw Object.assign(new Error('taken'), { code: 'EADDRINUSE' });
      const socket = { address, port: port || ++drawn, receiveBufferSize: 2 ** 22, setRef() {} };
      open.add(socket);
      return { ...socket, close: () => open.delete(socket) };
    },
  };
  t.match(await new ServerSockets(provider, 'none', {}).bind({ port: 0, host: 'localhost' }), { port: 2 });
  t.same(new Set([...open].map(({ address, port }) => `${address} ${port}`)), new Set(['127.0.0.1 2', '::1 2']));
});

t.test('a client moves to the preferred address', async (t) => {
  for (const host of ['127.0.0.1', undefined]) {
    const preferredAddress = { ipv4: '127.0.0.1', port: await freePort() };
    const { accepted, client } = await startPair(t, { server: { host, preferredAddress } });
    echo(accepted);
    await until(async () => (await ask(client)) && accepted.localPort === preferredAddress.port);
    t.equal(client.remotePort, preferredAddress.port);
  }
});

t.test('the families of a name take turns (RFC 8305 §4)', async (t) => {
  const lookup = lookupOf('::1', '::2', '::1', '::3', '127.0.0.1');
  t.same(await resolveHost('name.test', { lookup }), ['::1', '127.0.0.1', '::2', '::3']);
  await t.rejects(resolveHost('name.test', { lookup: lookupOf('name') }), { code: 'ERR_INVALID_IP_ADDRESS' });
});

t.test('a silent address loses the race, and the winner goes first next time', needsIPv6, async (t) => {
  const { port } = (await startServer(t)).address();
  let heard = 0;
  (await plainSocket(t, '::1', port)).on('message', () => heard++);
  const dialled = [];
  const options = { host: 'race.test', lookup: lookupOf('::1', '127.0.0.1') };
  const first = await startClient(t, port, options);
  t.ok(heard > 0);
  // With a session and early data, `connect` hands out its first attempt.
  const [session] = await once(first, 'session');
  dialled.push(first, await startClient(t, port, { ...options, session, earlyData: true }));
  t.same(
    dialled.map(({ remoteAddress, secure }) => [remoteAddress, secure]),
    [
      ['127.0.0.1', true],
      ['127.0.0.1', false],
    ],
  );
});

t.test('UDP that gets no answer says so, with the cure', async (t) => {
  const noAnswer = { code: 'ERR_QUIC_NO_ANSWER', message: /^UDP got no answer from 127\.0\.0\.1:\d+.*firewalls/ };
  const closed = { ...clientOptions, port: await freePort() };
  await t.test('a closed port', needsIcmp, (t) =>
    t.rejects(connect(closed), { ...noAnswer, cause: { code: 'ECONNREFUSED' } }),
  );
  const silent = { ...clientOptions, port: (await plainSocket(t)).address().port, quic: { handshakeTimeout: 700 } };
  const [session] = await once((await startPair(t, { server: { earlyData: true } })).client, 'session');
  const askEarly = async (options) => ask(await connect({ ...options, session, earlyData: true }));
  await Promise.all([connect(silent), askEarly(silent), askEarly(closed)].map((call) => t.rejects(call, noAnswer)));
});

t.test('dialling ends with its signal, or with the error of the lookup or the bind', async (t) => {
  const { port } = (await plainSocket(t)).address();
  for (const signal of [AbortSignal.abort(), AbortSignal.timeout(20)]) {
    await t.rejects(connect({ ...clientOptions, port, signal }), { name: 'AbortError', code: 'ABORT_ERR' });
  }
  const lookup = (_host, _options, callback) => callback(Object.assign(new Error('no'), { code: 'ENOTFOUND' }));
  await t.rejects(connect({ ...clientOptions, host: 'name.test', port, lookup }), { code: 'ENOTFOUND' });
  await t.rejects(connect({ ...clientOptions, port, localPort: port }), { code: 'EADDRINUSE' });
});

t.test('a token from NEW_TOKEN saves the next connection its Retry', async (t) => {
  const { port } = (await startServer(t, { quic: { retry: 'always' } })).address();
  const first = await startClient(t, port);
  await ask(first);
  await ask(first);
  const second = await startClient(t, port);
  t.same([first.stats().retried, second.stats().retried], [true, false]);
});

t.test('servers that share a secret share sessions, through a rotation', async (t) => {
  const [old, next] = [randomBytes(32), randomBytes(32)];
  const [issuer, other] = [await startServer(t, { secret: old }), await startServer(t, { secret: [next, old] })];
  const resumes = async () => {
    const [session] = await once(await startClient(t, issuer.address().port), 'session');
    return (await startClient(t, other.address().port, { session })).resumed;
  };
  t.equal(await resumes(), true);
  other.setSecret(next);
  t.equal(await resumes(), false);
  issuer.setSecret([next, old]);
  t.equal(await resumes(), true);
});

t.test('a reply from a promise continuation shares its packet with the ACK', async (t) => {
  const { accepted, client } = await startPair(t, { server: { quic: { maxUdpPayloadSize: 1200 } } });
  accepted.on('stream', async (stream) => {
    await once(stream.resume(), 'end');
    stream.end('reply');
  });
  await ask(client);
  const before = accepted.stats().packetsSent;
  await Promise.all(Array.from({ length: 20 }, () => ask(client)));
  t.ok(accepted.stats().packetsSent - before <= 4, '20 replies take a few packets, not 20');
});

t.test('AsyncLocalStorage does not leak from one stream or connection to the next', async (t) => {
  const storage = new AsyncLocalStorage();
  const seen = new Set();
  const server = await storage.run('listen', () =>
    startServer(t, {}, (connection) => {
      seen.add(storage.getStore());
      connection.on('stream', (stream) => {
        seen.add(storage.getStore());
        storage.enterWith('a stream');
        stream.resume().on('end', () => {
          storage.enterWith('a request');
          stream.end(Buffer.alloc(100_000));
        });
      });
    }),
  );
  for (const name of ['first', 'second']) {
    await storage.run(name, async () => {
      const client = await startClient(t, server.address().port);
      await ask(client);
      const stream = (await client.openStream()).end();
      t.equal(await new Promise((resolve) => stream.on('data', () => resolve(storage.getStore()))), name);
    });
  }
  t.same([...seen], ['listen']);
});

t.test("a listener's exception is uncaught, the connection goes on, and the process exits by itself", async (t) => {
  const { code, stdout } = await runProgram(`
    process.on('uncaughtException', (error) => console.log(error.message));
    const server = await quic.listen({ ...support.serverOptions, host: undefined }, (connection) => {
      support.echo(connection);
      connection.on('datagram', () => { throw new Error('from the app'); });
      connection.on('close', (error) => { console.log(error.errorCode); server.close(); });
    });
    const options = { ...support.clientOptions, port: server.address().port };
    const client = await quic.connect(options);
    client.sendDatagram(Buffer.alloc(1));
    console.log(await support.ask(client, 'alive'));
    client.destroy(5);

    const background = (await quic.listen(support.serverOptions)).unref();
    (await quic.connect({ ...options, port: background.address().port, quic: { keepAlive: true } })).unref();`);
  t.same([code, stdout], [0, 'from the app\nalive\n5\n']);
});

t.test('a datagram that comes between the bind and the start is not lost', async (t) => {
  const binding = new Binding({ port: 0, host: '127.0.0.1' }, {}, getCryptoProvider('node'), () => {});
  t.teardown(() => binding.close(0));
  await binding.open();
  (await plainSocket(t)).send('x', binding.bound.port, '127.0.0.1');
  await until(() => binding.held.length === 1);
  binding.start({ tls: t.fail, onConnection: t.fail }, [Buffer.alloc(32, 1)]);
  await until(() => binding.stats().datagramsReceived > 0);
  t.equal(binding.stats().bytesReceived, 1);
});
