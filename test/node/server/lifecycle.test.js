import { spawn } from 'node:child_process';
import dgram from 'node:dgram';
import { once } from 'node:events';
import https from 'node:https';
import { createRequire } from 'node:module';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import t from 'tap';
import { WebSocket, WebSocketServer } from 'ws';
import quillon, * as named from '../../../dist/node/index.js';
import { connect, deferred, identity, serve, until } from './clients.js';

const { createServer, Server } = quillon;
const version = (req, res) => res.end(req.httpVersion);
const close = (server) => promisify(server.close).call(server);
const connections = (server) => promisify(server.getConnections).call(server);
const fetchOver = async (t, protocol, port, request) => (await connect(t, protocol, port)).fetch(request);

async function bindUdp(t, port) {
  const socket = dgram.createSocket('udp4');
  t.teardown(() => socket.close());
  await once(socket.bind(port, '127.0.0.1'), 'listening');
  return socket.address().port;
}

async function bindTcp(t, port) {
  const server = net.createServer();
  t.teardown(() => server.close());
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return server;
}

/** A number that is free on both transports. */
async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await close(server);
  return port;
}

function recordEvents(server) {
  const events = [];
  for (const event of ['listening', 'close', 'error']) server.on(event, (error) => events.push(error?.code ?? event));
  return events;
}

t.test('the entry', async (t) => {
  const { default: _, 'module.exports': __, ...exported } = named;
  t.strictSame(quillon, exported, 'the default export has the named ones');
  const missing = Object.keys(https).filter((name) => !(name in quillon));
  t.strictSame(missing, [], 'and all that node:https has');
  t.equal(createRequire(import.meta.url)('../../../dist/node/index.js'), quillon, 'and is what require() gives');
  class Derived extends Server {}
  for (const server of [createServer(), createServer(version), new Server(identity), Server(identity), new Derived()]) {
    t.ok(server instanceof https.Server && server instanceof Server);
  }
});

t.test('bad options are named', async (t) => {
  for (const [options, message] of [
    [{ tcp: 'no' }, /"tcp"/],
    [{ http2: 1 }, /"http2"/],
    [{ http2: true, tcp: false }, /"http2" needs TCP/],
    [{ webTransport: { fallback: true }, tcp: false }, /"webTransport.fallback" needs TCP/],
    [{ webtransport: {} }, /Write "webTransport"/],
    [{ altSvc: 443 }, /"altSvc"/],
    [{ altSvc: { prot: 443 } }, /"altSvc.prot"/],
    [{ altSvc: { port: 0 } }, /"altSvc.port"/],
    [{ altSvc: 'h3=":1"\r\nx: y' }, /altSvc/],
    [{ quic: { idleTimeout: -1 } }, /"quic.idleTimeout"/],
    ['key', /"options"/],
  ]) {
    t.throws(() => createServer(options), { message, code: /^ERR_/ });
  }
  t.throws(() => createServer({ tcp: false }).listen('/a/pipe'), { code: 'ERR_INVALID_ARG_VALUE' });
  for (const tcp of [true, false])
    t.throws(() => createServer({ tcp }).listen(70_000), { code: 'ERR_SOCKET_BAD_PORT' });
});

t.test('every call form of listen opens both transports', async (t) => {
  const forms = [
    [],
    [0],
    ['0'],
    [0, 'localhost'],
    [0, '127.0.0.1', 16],
    [{ port: 0, host: '0.0.0.0' }],
    [{ port: null }],
  ];
  for (const args of [...forms, [await bindTcp(t, await freePort())]]) {
    const server = createServer(identity, version);
    await new Promise((resolve) => server.listen(...args, resolve));
    const { port, address } = server.address();
    const host = address === '::1' ? address : '127.0.0.1';
    const [h1, h3] = [await connect(t, 'h1', port, { host }), await connect(t, 'h3', port, { host })];
    t.strictSame([(await h1.fetch()).text, (await h3.fetch()).text], ['1.1', '3.0']);
    t.throws(() => server.listen(0), { code: 'ERR_SERVER_ALREADY_LISTEN' });
    await close(server);
    t.strictSame([server.listening, server.address()], [false, null]);
  }
});

t.test('as in Node, the address is known at once without a host', async (t) => {
  const server = createServer(identity, version).listen(0);
  t.teardown(() => server.close());
  t.match(await fetchOver(t, 'h1', server.address().port), { text: '1.1' });
});

t.test('a failed bind gives one error and leaves nothing open', async (t) => {
  const udpPort = await bindUdp(t, await freePort());
  const tcpPort = (await bindTcp(t, await freePort())).address().port;
  for (const [port, bindOther] of [
    [udpPort, bindTcp],
    [tcpPort, bindUdp],
  ]) {
    const server = createServer(identity, version);
    const events = recordEvents(server);
    await once(server.listen(port, '127.0.0.1'), 'error');
    await sleep(20);
    t.strictSame([events, server.listening, server.address()], [['EADDRINUSE'], false, null]);
    await t.resolves(bindOther(t, port));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.match(await fetchOver(t, 'h3', server.address().port), { text: '3.0' }, 'it can try again');
    await close(server);
  }
});

t.test('with port 0, a number whose UDP side is taken is passed over', async (t) => {
  const taken = await bindUdp(t, await freePort());
  // The kernel cannot be made to pick that number, so the first TCP bind is steered to it.
  const listen = net.Server.prototype.listen;
  const restore = () => Object.assign(net.Server.prototype, { listen });
  t.teardown(restore);
  net.Server.prototype.listen = function () {
    restore();
    return listen.call(this, taken, '127.0.0.1');
  };
  const server = await serve(t, {}, version);
  t.not(server.port, taken);
  t.match(await fetchOver(t, 'h3', server.port), { text: '3.0' });
});

t.test('closing in odd moments', async (t) => {
  for (const tcp of [true, false]) {
    const server = createServer({ ...identity, tcp }, version);
    const events = recordEvents(server);
    await t.rejects(close(server), { code: 'ERR_SERVER_NOT_RUNNING' });
    await close(server.listen(0));
    t.strictSame(events, ['close', 'close'], 'right after listen');

    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { port } = server.address();
    await fetchOver(t, 'h3', port);
    const controller = new AbortController();
    await once(server.close().listen({ port, host: '127.0.0.1', signal: controller.signal }), 'listening');
    t.match(await fetchOver(t, 'h3', port), { text: '3.0' }, 'listening again at once');
    controller.abort();
    await once(server, 'close');
    await t.resolves(bindUdp(t, port), 'by a signal');
  }
});

t.test('tcp: false', async (t) => {
  const server = await serve(t, { tcp: false }, version);
  t.strictSame(server.address(), { address: '127.0.0.1', family: 'IPv4', port: server.port });
  t.match(await fetchOver(t, 'h3', server.port), { text: '3.0' });
  t.match(await fetchOver(t, 'h1', server.port), { aborted: true });
});

t.test(
  'a pipe is served without HTTP/3',
  { skip: process.platform === 'win32' && 'needs a Unix socket' },
  async (t) => {
    process.removeAllListeners('warning');
    const warned = once(process, 'warning');
    const socketPath = join(tmpdir(), `quillon-${process.pid}.sock`);
    const server = createServer(identity, version).listen(socketPath);
    t.teardown(() => server.close());
    await once(server, 'listening');
    const [res] = await once(https.get({ socketPath, ca: identity.cert, agent: false }), 'response');
    t.strictSame([res.resume().statusCode, res.headers['alt-svc']], [200, undefined]);
    t.match(await warned, [{ code: 'QUILLON_NO_UDP' }]);
  },
);

t.test('Alt-Svc', async (t) => {
  const advertised = async (options, protocol, handler = version) => {
    const { port } = await serve(t, options, handler);
    const { fields } = await fetchOver(t, protocol, port);
    return fields.filter(([name]) => name === 'alt-svc').map(([, value]) => value.replace(port, 'PORT'));
  };
  for (const protocol of ['h1', 'h2']) {
    t.strictSame(await advertised({ http2: true }, protocol), ['h3=":PORT"; ma=86400']);
    t.strictSame(await advertised({ http2: true }, protocol, (_, res) => res.setHeader('ALT-SVC', 'clear').end()), [
      'clear',
    ]);
  }
  t.strictSame(await advertised({ altSvc: { port: 443, maxAge: 60 } }, 'h1'), ['h3=":443"; ma=60']);
  t.strictSame(await advertised({ altSvc: 'h3="example.net:1"' }, 'h1'), ['h3="example.net:1"']);
  t.strictSame(await advertised({ altSvc: false }, 'h1'), []);
  t.strictSame(await advertised({}, 'h3'), []);
});

t.test('upgrade works on TCP', async (t) => {
  for (const http2 of [false, true]) {
    const server = await serve(t, { http2 });
    new WebSocketServer({ server }).on('connection', (socket) => socket.close(4000));
    const client = new WebSocket(`wss://127.0.0.1:${server.port}`, { ca: identity.cert, servername: 'localhost' });
    t.equal((await once(client, 'close'))[0], 4000);
  }
});

t.test('close is graceful', async (t) => {
  const release = deferred();
  const body = 'x'.repeat(300_000);
  let waiting = 0;
  const server = await serve(t, { http2: true }, async (_req, res) => {
    waiting++;
    await release.promise;
    res.setHeader('connection', 'close').end(body);
  });
  const events = recordEvents(server);
  const [h1, h2, h3, idle] = await Promise.all(['h1', 'h2', 'h3', 'h3'].map((name) => connect(t, name, server.port)));
  const calls = [h1, h2, h3].map((client) => client.fetch());
  await until(() => waiting === 3);
  const closed = close(server);
  await until(() => h3.h3.goingAway);
  t.match(await idle.closed, { kind: 'application', code: 0x100 }, 'an idle connection closes');
  await t.rejects(connect(t, 'h3', server.port), { code: 'ERR_QUIC_CONNECTION_REFUSED' });
  t.strictSame(events, [], 'close waits');
  release.resolve();
  for (const call of await Promise.all(calls))
    t.ok(call.text === body && !call.aborted, 'a request in flight finishes');
  await closed;
  t.strictSame(events, ['close']);
  await t.resolves(bindUdp(t, server.port));
});

t.test('close tells sessions to drain, and waits for them', async (t) => {
  const server = (await serve(t, {})).on('webtransport', (request) => request.accept());
  const events = recordEvents(server);
  const session = new quillon.WebTransport(`https://localhost:${server.port}/`, { ca: identity.cert });
  await session.ready;
  server.close();
  await session.draining;
  t.strictSame(events, []);
  session.close();
  await once(server, 'close');
});

t.test('closeIdleConnections and closeAllConnections', async (t) => {
  for (const protocol of ['h2', 'h3']) {
    const server = await serve(t, { http2: true }, (_req, res) => res.flushHeaders());
    const [busy, idle] = [await connect(t, protocol, server.port), await connect(t, protocol, server.port)];
    const call = await busy.open().head;
    await until(async () => (await connections(server)) === 2);
    server.closeIdleConnections();
    await idle.closed;
    await until(async () => (await connections(server)) === 1);
    t.equal(call.aborted, undefined);
    server.closeAllConnections();
    t.match(await call.done, { aborted: true });
    await until(async () => (await connections(server)) === 0);
  }
});

t.test('closing all connections delivers a response that has ended, and cuts off the others', async (t) => {
  const text = 'x'.repeat(50_000);
  for (const protocol of ['h2', 'h3']) {
    const server = await serve(t, { http2: true }, (req, res) => {
      if (req.url === '/open') return res.flushHeaders();
      res.end(text);
      server.closeAllConnections();
    });
    const client = await connect(t, protocol, server.port);
    const open = await client.open({ path: '/open' }).head;
    const last = await client.fetch();
    t.strictSame([last.text === text, Boolean(last.aborted), (await open.done).aborted], [true, false, true], protocol);
    await client.closed;
  }
});

t.test('maxConnections counts both transports', async (t) => {
  const server = await serve(t, {}, version);
  server.maxConnections = 2;
  const drops = [];
  server.on('drop', (drop) => drops.push(drop));
  const h3 = await connect(t, 'h3', server.port);
  await Promise.all([h3.fetch(), fetchOver(t, 'h1', server.port)]);
  t.equal(await connections(server), 2);
  t.match(await fetchOver(t, 'h1', server.port), { aborted: true });
  await t.rejects(connect(t, 'h3', server.port), { code: 'ERR_QUIC_CONNECTION_REFUSED' });
  const drop = { remoteAddress: '127.0.0.1', remoteFamily: 'IPv4', localPort: server.port };
  t.match(drops, [drop, drop]);
  h3.close();
  await until(async () => (await connections(server)) === 1);
  t.match(await fetchOver(t, 'h3', server.port), { text: '3.0' });
  t.match(server.stats(), { handshakesCompleted: 2, connectionsRefused: 1 });
});

t.test('connection and secureConnection cover QUIC', async (t) => {
  const server = await serve(t, {}, version);
  const seen = [];
  server.on('connection', (socket) => seen.push(socket.remoteAddress));
  server.on('secureConnection', (socket) => socket.on('close', () => seen.push(socket.alpnProtocol)));
  const client = await connect(t, 'h3', server.port);
  await client.fetch();
  client.close();
  await until(() => seen.length === 2);
  t.strictSame(seen, ['127.0.0.1', 'h3']);
  server.on('connection', (socket) => socket.destroy()).on('request', () => t.fail('a filtered client was served'));
  t.match(await fetchOver(t, 'h3', server.port), { aborted: true });
});

t.test("a connection's socket shows whether it is busy, and passes the app's state on to its requests", async (t) => {
  for (const protocol of ['h2', 'h3']) {
    const server = await serve(t, { http2: true });
    let connection;
    server.on('secureConnection', (socket) => {
      socket.disableRenegotiation();
      connection = Object.assign(socket, { user: 'ada' });
    });
    const fetching = fetchOver(t, protocol, server.port);
    const [req, res] = await once(server, 'request');
    t.equal(req.socket.user, 'ada', protocol);
    t.equal(connection._httpMessage, res, 'which is how libraries for graceful shutdown tell');
    res.end();
    await fetching;
    await until(() => connection._httpMessage === null);
  }
});

t.test("a timeout on a QUIC connection's socket holds for its requests", async (t) => {
  const server = await serve(t, {}, () => {});
  const timedOut = deferred();
  server.on('connection', (socket) => socket.setTimeout(10, timedOut.resolve));
  t.match(await fetchOver(t, 'h3', server.port), { aborted: true });
  await timedOut.promise;
});

t.test(
  'blockList',
  { skip: !('blockList' in net.createServer({ blockList: new net.BlockList() })) && 'needs Node 22.13' },
  async (t) => {
    const blockList = new net.BlockList();
    blockList.addAddress('127.0.0.1');
    const server = await serve(t, { blockList }, version);
    await t.rejects(connect(t, 'h3', server.port), { code: 'ERR_QUIC_CONNECTION_REFUSED' });
  },
);

t.test('unref and close let the process exit, but not in the middle of a request', async (t) => {
  const program = `
    import { once } from 'node:events';
    import { createServer } from ${JSON.stringify(import.meta.resolve('../../../dist/node/index.js'))};
    const identity = ${JSON.stringify(identity)};
    createServer(identity).unref().listen(0);
    createServer({ ...identity, tcp: false }).listen(0).unref();
    const ports = [];
    for (const method of ['close', 'unref']) {
      const server = createServer({ ...identity, quic: { keepAlive: true } }, (req, res) => {
        server[method]();
        setTimeout(() => res.end(method), 50).unref();
      });
      await once(server.listen(0, '127.0.0.1'), 'listening');
      ports.push(server.address().port);
    }
    console.log(JSON.stringify(ports));`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', program]);
  t.teardown(() => child.kill());
  const exited = once(child, 'exit');
  const [closing, unreferenced] = JSON.parse(await once(child.stdout, 'data'));
  t.match(await fetchOver(t, 'h3', closing), { text: 'close' });
  t.match(await fetchOver(t, 'h3', unreferenced), { text: 'unref' });
  t.strictSame(await exited, [0, null]);
});
