// `quillon/fallback` and `webTransport.fallback` on real sockets.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import https from 'node:https';
import { createServer, generateCertificate } from 'quillon';
import { openChannels } from 'quillon/channels';
import { connect } from 'quillon/fallback';
import t from 'tap';
import { WebSocket, WebSocketServer } from 'ws';
import { connect as connectInPage } from '../../dist/fallback/index.js';
import { runScenario, scenarios } from '../webtransport/scenarios/client.js';
import { serveScenarios } from '../webtransport/scenarios/server.js';

const SUBPROTOCOL = 'webtransport.quillon.v1';
const { key, cert, hash } = await generateCertificate();
const pinned = (value) => [{ algorithm: 'sha-256', value }];
const causeOf = (promise) => promise.then(Object, (error) => error.cause);

const blackHole = createSocket('udp4').unref();
await once(blackHole.bind(0, '127.0.0.1'), 'listening');

async function start(t, webTransport = { fallback: true }, options = {}) {
  const server = createServer({ key, cert, webTransport, ...options }, (req, res) => res.end(`page ${req.url}`));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const host = `127.0.0.1:${server.address().port}`;
  /** Connects as where UDP is dropped. */
  const blocked = (path = '/', more = {}) =>
    connect(`https://127.0.0.1:${blackHole.address().port}${path}`, {
      ca: cert,
      fallbackUrl: `wss://${host}${path}`,
      fallbackDelay: 0,
      quic: { handshakeTimeout: 200 },
      ...more,
    });
  const socket = (subprotocols, more) => new WebSocket(`wss://${host}/raw`, subprotocols, { ca: cert, ...more });
  return { server, host, blocked, socket };
}

function acceptAll(server) {
  const accepted = [];
  server.on('webtransport', (request) => accepted.push({ request, session: request.accept() }));
  return accepted;
}

t.test('the scenarios pass over a WebSocket', async (t) => {
  const { server, blocked } = await start(t);
  serveScenarios(server);
  const names = Object.keys(scenarios).filter((name) => !name.includes('keying material'));
  const results = await Promise.all(names.map((name) => runScenario(name, blocked)));
  for (const [index, name] of names.entries()) t.strictSame(results[index], scenarios[name].expected, name);
  const bytes = new Uint8Array(1);
  await t.rejects((await blocked('/echo')).exportKeyingMaterial(bytes, bytes, 1), { name: 'NotSupportedError' });
});

t.test('HTTP/3 comes first, and the same code runs on both', async (t) => {
  const { server, host, blocked } = await start(t, { fallback: true }, { http2: true });
  const layout = { c: { delivery: 'latest' } };
  server.on('webtransport', (request) => {
    const session = request.accept();
    openChannels(session, layout).c.send(session.reliability);
  });
  const native = await connect(`https://${host}/`, { serverCertificateHashes: pinned(hash), fallbackDelay: 60_000 });
  for (const [session, reliability] of [
    [native, 'supports-unreliable'],
    [await blocked(), 'reliable-only'],
  ]) {
    t.equal(session.reliability, reliability);
    t.equal(await new Promise((resolve) => (openChannels(session, layout).c.onmessage = resolve)), reliability);
    session.close();
  }
});

t.test('a failure of HTTP/3 ends the delay; requireUnreliable prevents the WebSocket', async (t) => {
  const { server, blocked } = await start(t);
  const accepted = acceptAll(server);
  await t.rejects(blocked('/', { requireUnreliable: true }), { name: 'WebTransportError' });
  await t.rejects(blocked('/', { fallbackDelay: -1 }), /fallbackDelay/);
  await t.rejects(connect('http://127.0.0.1/'), { name: 'SyntaxError' });
  t.equal((await blocked('/', { fallbackDelay: 600_000 })).reliability, 'reliable-only');
  t.equal(accepted.length, 1);
});

t.test('slow HTTP/3 still wins where the server has no fallback', async (t) => {
  const { server, host, blocked } = await start(t, {});
  server.on('webtransport', (request) => setTimeout(() => request.accept(), 100));
  const session = await connect(`https://${host}/`, { ca: cert, fallbackDelay: 0 });
  t.equal(session.reliability, 'supports-unreliable');
  session.close();
  await t.rejects(blocked(), { name: 'WebTransportError' });
});

t.test('the WebSocket checks the certificate, also by its hash, before it sends anything', async (t) => {
  const { server, blocked } = await start(t);
  const accepted = acceptAll(server);
  const codeOf = async (options) => {
    // HTTP/3 fails last here, and its silence must not hide the reason.
    return (await causeOf(blocked('/', { ca: undefined, ...options }))).code;
  };
  t.equal(await codeOf({}), 'DEPTH_ZERO_SELF_SIGNED_CERT');
  t.equal(
    await codeOf({ ca: cert, serverCertificateHashes: pinned(new Uint8Array(32)) }),
    'ERR_WEBTRANSPORT_CERT_HASH_MISMATCH',
  );
  t.equal(accepted.length, 0);
  await t.resolves(blocked('/', { ca: undefined, serverCertificateHashes: pinned(hash) }));
});

t.test('the same checks refuse a session, and the client learns the status', async (t) => {
  const { server, host, blocked } = await start(t, { fallback: true, maxSessions: 1 });
  const statusOf = async (...args) => (await causeOf(blocked(...args))).statusCode;
  t.equal(await statusOf(), 404, 'no listener');
  const urls = [];
  server.on('webtransport', (request) => {
    urls.push(request.url);
    return request.url === '/' ? request.accept() : request.reject(418);
  });
  t.capture(process, 'emitWarning');
  t.equal(await statusOf('/', { headers: { origin: 'https://other.example' } }), 403);
  t.equal(await statusOf('/tea'), 418);
  t.equal((await causeOf(connect(`https://${host}/native`, { ca: cert, fallbackDelay: 60_000 }))).statusCode, 418);
  await blocked('/', { headers: { origin: 'http://localhost:8080' } });
  t.equal(await statusOf(), 429);
  t.same(urls, ['/tea', '/native', '/'], 'a refusal over HTTP/3 is not tried again');
});

t.test('a page can wish for headers, but not for those that the server trusts', async (t) => {
  const { server, host } = await start(t);
  const accepted = acceptAll(server);
  const real = { origin: 'https://localhost', cookie: 'id=1', authorization: 'Basic YTpi', 'x-user': 'from the proxy' };
  globalThis.WebSocket = class extends WebSocket {
    constructor(url, subprotocols) {
      super(url, subprotocols, { ca: cert, headers: real });
    }
  };
  const headers = { 'x-token': 't', 'x-user': 'admin', 'x-forwarded-for': '::1', origin: 'null', cookie: 'id=2' };
  await connectInPage(`https://${host}/a?b`, { headers, protocols: ['p q'] });
  const { request } = accepted[0];
  t.strictSame(request.headers, { 'x-token': 't', 'x-user': 'from the proxy', origin: 'https://localhost', host });
  t.match(request, { url: '/a?b', protocols: ['p q'], remoteAddress: '127.0.0.1', remotePort: Number });
  await t.rejects(connectInPage(`https://${host}/`, { requireUnreliable: true }), { name: 'NotSupportedError' });
});

t.test('other WebSockets, and upgrades that nobody wants, are left alone', async (t) => {
  const { server, host, blocked, socket } = await start(t);
  acceptAll(server);
  const [response] = await once(
    https.get(`https://${host}/x`, { ca: cert, headers: { connection: 'upgrade', upgrade: 'y' } }),
    'response',
  );
  t.equal((await response.toArray()).join(''), 'page /x');

  const own = new WebSocketServer({ server });
  const seen = [];
  own.on('connection', (webSocket, request) => {
    seen.push(request.url);
    webSocket.close(4321);
  });
  const session = await blocked('/session');
  t.equal((await once(socket(['chat']), 'close'))[0], 4321);
  t.same(seen, ['/raw']);
  session.close();
});

t.test('a client that misbehaves loses only its own socket', async (t) => {
  const { server, socket } = await start(t);
  const waiting = once(server, 'webtransport');
  const early = socket([SUBPROTOCOL, 'wt.7b']);
  const [[request]] = await Promise.all([waiting, once(early, 'open')]);
  t.same(request.protocols, []);
  early.send('before the answer');
  await once(early, 'close');
  await t.rejects(request.accept().closed, { name: 'WebTransportError' });

  const accepted = acceptAll(server);
  const large = socket([SUBPROTOCOL]);
  t.equal(`${(await once(large, 'message'))[0]}`, '{"status":200,"protocol":"","headers":[]}', 'version 1');
  large.ping('p');
  t.equal(`${(await once(large, 'pong'))[0]}`, 'p');
  large.send(new Uint8Array(65_537));
  t.equal((await once(large, 'close'))[0], 1009);
  await t.rejects(accepted[0].session.closed, { name: 'WebTransportError' });
});

t.test('a quiet session stays open, and one whose peer has vanished ends', async (t) => {
  const { server, socket } = await start(t);
  const accepted = acceptAll(server);
  const intervals = t.capture(globalThis, 'setInterval', setInterval);
  const [alive, gone] = [socket([`${SUBPROTOCOL}`]), socket([SUBPROTOCOL], { autoPong: false })];
  await Promise.all([once(alive, 'message'), once(gone, 'message')]);
  const ticks = intervals().map(({ args }) => args[0]);
  const goneClosed = once(gone, 'close');
  for (let round = 0; round < 3; round++) {
    for (const tick of ticks) tick();
    await once(alive, 'ping');
    alive.ping();
    await once(alive, 'pong');
  }
  await goneClosed;
  t.equal(
    (await Promise.race(accepted.map(({ session }) => causeOf(session.closed)))).code,
    'ERR_WEBTRANSPORT_CONNECTION_LOST',
  );
  t.equal(alive.readyState, WebSocket.OPEN);
});

t.test('close() drains sessions, and then closes them', async (t) => {
  const { server, blocked } = await start(t, { fallback: true, drainTimeout: 50 });
  acceptAll(server);
  const session = await blocked();
  const closed = once(server.close(), 'close');
  await session.draining;
  t.same(await session.closed, { closeCode: 0, reason: 'The server is shutting down' });
  await closed;
});
