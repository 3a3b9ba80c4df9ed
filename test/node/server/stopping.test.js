// Stopping and restarting, with real sockets. test/h3/shutdown.js has the timing.
import { randomBytes } from 'node:crypto';
import dgram from 'node:dgram';
import { once } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { Departure } from '../../../dist/node/client/departure.js';
import { Agent, createServer, request, WebTransport } from '../../../dist/node/index.js';
import { HAS_REUSE_PORT } from '../../../dist/node/udp/server-sockets.js';
import { makeCertificate } from '../../support/certificate.js';
import { connectPair } from '../../support/network.js';
import { connect, identity, serve, until } from './clients.js';

const HOST = '127.0.0.1';
const version = (req, res) => res.end(req.httpVersion);

async function listen(t, target, options, handler = version) {
  const server = createServer({ ...identity, ...options }, handler);
  t.teardown(() => server.close().closeAllConnections());
  await once(server.listen({ host: HOST, ...target }), 'listening');
  return server;
}

/** Ends the server as a crash would: its clients hear nothing. */
async function crash(server, connections) {
  for (const quic of connections.splice(0)) quic.closing.abandon('idle-timeout', 'crashed');
  await once(server.close(), 'close');
}

function clientOf(t, port) {
  const agent = new Agent({ ca: identity.cert, servername: 'localhost', keepAlive: true, tcp: false });
  t.teardown(() => agent.destroy());
  return (method = 'GET', body = undefined) =>
    once(request({ host: HOST, port, method, agent }).end(body), 'response').then(
      ([res]) => text(res),
      (error) => error.code,
    );
}

/** The token that the server gives for one connection id that it does not know. */
async function resetToken(port) {
  const socket = dgram.createSocket('udp4');
  socket.send(Buffer.concat([Buffer.alloc(9, 0x41), randomBytes(20)]), port, HOST);
  const [reset] = await once(socket, 'message');
  socket.close();
  return reset.subarray(-16).toString('hex');
}

t.test('every graceful close lets a client read what it has acknowledged', async (t) => {
  const body = 'x'.repeat(100_000);
  const ways = {
    close: (server) => server.close(),
    closeIdleConnections: (server) => server.closeIdleConnections(),
    'socket.end': (_server, socket) => socket.end(),
    maxRequestsPerSocket: () => {},
  };
  const check = async ([way, stop]) => {
    const server = await serve(t, {}, (_req, res) => res.end(body));
    if (way === 'maxRequestsPerSocket') server.maxRequestsPerSocket = 1;
    const connected = once(server, 'secureConnection');
    const client = await connect(t, 'h3', server.port);
    // As a browser, which takes no step of its own after GOAWAY.
    const ids = [];
    client.h3.onPeerGoaway = (id) => ids.push(id);
    const [socket] = await connected;
    await client.fetch();
    await until(() => socket.connection.activeRequests === 0);
    stop(server, socket);
    await until(() => ids.length > 0 && ['late-requests', 'client'].includes(socket.connection.leaving.stage));
    t.ok(socket.connection.lingerTime > 5000 && !socket.destroyed, way);
    client.close();
    await once(socket, 'close');
  };
  await Promise.all(Object.entries(ways).map(check));
});

t.test('a client whose handshake has begun is served', async (t) => {
  let answer;
  const SNICallback = (_name, callback) => {
    answer = callback;
  };
  const server = await serve(t, { SNICallback }, version);
  const connecting = connect(t, 'h3', server.port);
  await until(() => answer);
  const closed = once(server.close(), 'close');
  answer(null);
  t.match(await (await connecting).fetch(), { text: '3.0' });
  await closed;
});

t.test('lingerTimeout bounds the wait', async (t) => {
  t.throws(() => createServer({ lingerTimeout: -1 }), { message: /"lingerTimeout"/ });
  const server = await serve(t, { lingerTimeout: 1, quic: { idleTimeout: 0 } }, (_req, res) =>
    res.end('x'.repeat(1e5)),
  );
  const client = await connect(t, 'h3', server.port);
  client.h3.onPeerGoaway = () => {};
  await client.fetch();
  server.close();
  await until(() => client.quic.closeReason);
  t.match(client.quic.closeReason, { remote: true, code: 0x100 });
});

t.test('our client lets the server close, and reads its response afterwards', async (t) => {
  const body = randomBytes(150_000).toString('hex');
  const server = await serve(t, { lingerTimeout: 600_000 }, (_req, res) => res.end(body));
  const target = { host: HOST, port: server.port, ca: identity.cert, servername: 'localhost', tcp: false };
  const [res] = await once(request(target).end(), 'response');
  await once(server.close(), 'close');
  t.ok((await text(res)) === body);
});

t.test("ending an HTTP/2 connection's socket lets its requests finish", async (t) => {
  const server = await serve(t, { http2: true });
  const connected = once(server, 'secureConnection');
  const client = await connect(t, 'h2', server.port);
  const fetching = client.fetch();
  const [[socket], [, res]] = await Promise.all([connected, once(server, 'request')]);
  const ended = new Promise((resolve) => socket.end(resolve));
  await once(client.session, 'goaway');
  res.end('whole');
  t.match(await fetching, { text: 'whole', aborted: false });
  await Promise.all([ended, client.closed]);
});

t.test('sessions are drained by capsule alone', async (t) => {
  for (const way of ['close', 'socket.end', 'maxRequestsPerSocket']) {
    const server = (await serve(t, {})).on('webtransport', (offer) => offer.accept());
    if (way === 'maxRequestsPerSocket') server.maxRequestsPerSocket = 1;
    const connected = once(server, 'secureConnection');
    const session = new WebTransport(`https://localhost:${server.port}/`, { ca: identity.cert });
    const [[socket]] = await Promise.all([connected, session.ready]);
    if (way === 'close') server.close();
    if (way === 'socket.end') socket.end();
    await session.draining;
    await until(() => socket.connection.leaving.stage === 'sessions');
    t.equal(socket.connection.goingAway, false, way);
    session.close();
    await once(socket, 'close');
  }
});

t.test('a server can listen while the last one still has connections', async (t) => {
  for (const isSame of [false, true]) {
    const old = await serve(t, {}, (req, res) => req.url === '/held' || version(req, res));
    const { port } = old;
    const fetching = (await connect(t, 'h3', port)).fetch({ path: '/held' });
    const [, res] = await once(old, 'request');
    old.close();
    if (isSame) await once(old.listen(port, HOST), 'listening');
    else await listen(t, { port });
    const overTcp = await connect(t, 'h1', port);
    const first = await overTcp.fetch();
    t.strictSame([first.text, first.field('alt-svc')], ['1.1', undefined], 'on TCP at once');
    res.end('whole');
    t.match(await fetching, { text: 'whole' });
    await until(async () => (await overTcp.fetch()).field('alt-svc'));
    t.match(await (await connect(t, 'h3', port)).fetch(), { text: '3.0' }, 'and on UDP once that is free');
  }
});

t.test('after a crash', async (t) => {
  const connections = [];
  const seen = [];
  const handler = (req, res) => {
    connections.push(req.socket.parent.connection.quic);
    seen.push(req.method);
    if (req.method === 'DELETE') restart();
    else req.pipe(res);
  };
  let server = await serve(t, {}, handler);
  const { port } = server;
  const restart = async () => {
    await crash(server, connections);
    server = await listen(t, { port }, {}, handler);
  };
  const send = clientOf(t, port);
  await send();
  await restart();
  t.equal(await send(), '', 'a safe request is sent again');
  t.equal(server.stats().handshakesCompleted, 1);
  t.equal(await send('DELETE'), 'ECONNRESET', 'one that may have run is not');
  t.strictSame(seen, ['GET', 'GET', 'DELETE']);
  await until(() => server.listening);
  await send();
  await crash(server, connections);
  t.match(await send(), /^(ECONNREFUSED|ERR_QUIC_NO_ANSWER)$/, 'without a new server, the request fails');
});

t.test('RFC 9000 §21.11: only the next server in the same place has the same reset key', async (t) => {
  const first = await serve(t, {});
  const { port } = first;
  const token = await resetToken(port);
  t.not(await resetToken((await serve(t, {})).port), token, 'not one on another port');
  await once(first.close(), 'close');
  const tokenOf = async (options, target) => {
    const server = await listen(t, { port, ...target }, options);
    return resetToken(port).finally(() => once(server.close(), 'close'));
  };
  t.equal(await tokenOf(), token);
  t.not(await tokenOf(makeCertificate()), token, 'nor with another key');
  t.not(await tokenOf({ secret: randomBytes(32) }), token, 'nor with a secret');
  const skip = !HAS_REUSE_PORT && 'needs reusePort';
  t.not(skip || (await tokenOf({}, { reusePort: true })), token, 'nor one that shares its port', { skip });
  const fakes = {
    hostname: () => 'other',
    networkInterfaces: () => ({ eth0: [{ family: 'IPv4', address: 'other' }] }),
  };
  for (const [name, fake] of Object.entries(fakes)) {
    const real = os[name];
    os[name] = fake;
    syncBuiltinESMExports();
    t.not(await tokenOf(), token, `nor on a machine with other ${name}()`);
    os[name] = real;
    syncBuiltinESMExports();
  }
});

t.test('a request that must not run twice is repeated only if the reset answered its first flight', async (t) => {
  const foundNobody = (isRestarted) => {
    const { network, client, server } = connectPair({ delay: 20, nullCipher: true });
    const forget = () => {
      server.closing.abandon('idle-timeout', 'crashed');
      network.run();
    };
    network.run(1000);
    if (isRestarted) forget();
    const stream = client.openStream(true);
    stream.write(new Uint8Array(3000));
    const departure = new Departure(client);
    network.run(15);
    if (!isRestarted) {
      network.blackout(30);
      network.run(10);
      forget();
    }
    return [network.runUntil(() => client.closeReason).kind, departure.foundNobody];
  };
  t.strictSame(foundNobody(true), ['stateless-reset', true]);
  t.strictSame(foundNobody(false), ['stateless-reset', false]);
});

t.test('a report of a closed port ends a connection only if its peer stays silent', async (t) => {
  const { network, client } = connectPair({ delay: 20, nullCipher: true });
  network.run(1000);
  client.onUnreachable();
  network.run(2000);
  t.equal(client.closeReason, undefined);
  network.blackout(2000);
  client.onUnreachable();
  network.run(1000);
  t.match(client.closeReason, { reason: /port is closed/ });
});
