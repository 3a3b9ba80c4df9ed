// Pooling, resumption, retries and the fallback to TCP.
import { execFile } from 'node:child_process';
import { constants } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import https from 'node:https';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { promisify } from 'node:util';
import t from 'tap';
import { H3ErrorCode } from '../../../dist/h3/index.js';
import { MAX_REPLAY_BYTES, MAX_RETRIES, STREAM_WAIT } from '../../../dist/node/client/limits.js';
import quillon from '../../../dist/node/index.js';
import {
  at,
  fetchText,
  HOST,
  identity,
  listen,
  listenBeside,
  listenRaw,
  listenSilently,
  newAgent,
  SMALL_WINDOW,
  stranger,
  until,
} from './support.js';

const hello = (_req, res) => res.end('hello');
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, i) => make(i)));
const quicOf = ({ socket }) => socket.connection.quic;

/** Answers with the length of the request's content. */
function countContent(exchange) {
  let length = 0;
  const onReadable = () => {
    for (let bytes = exchange.read(); bytes !== null; bytes = exchange.read()) length += bytes.length;
    if (!exchange.readEnded) return;
    exchange.respond(200, []);
    exchange.write(Buffer.from(String(length)));
    exchange.end();
  };
  exchange.handler = { onReadable };
}

t.test('requests share one connection, past its stream limit', async (t) => {
  const server = await listen(t, quillon, (req, res) => res.end(req.url), {
    tcp: false,
    quic: { maxBidirectionalStreams: 10 },
  });
  const options = { ...at(server.port), agent: newAgent(t, { keepAlive: true }) };
  const results = await times(60, (i) => fetchText({ ...options, path: `/${i}` }));
  t.ok(results.every((result, i) => result.text === `/${i}`));
  const later = await fetchText(options);
  t.equal(new Set([...results, later].map(quicOf)).size, 1);
  t.same([results[0].reused, later.reused], [false, true]);
});

t.test('requests with other TLS options never share a connection', async (t) => {
  const { port } = await listen(t, quillon, hello, { tcp: false });
  const options = { ...at(port), agent: newAgent(t, { keepAlive: true }) };
  await fetchText({ ...options, ca: stranger.cert, rejectUnauthorized: false });
  await fetchText(options);
  await t.rejects(fetchText({ ...options, ca: stranger.cert }), { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' });
  await t.rejects(fetchText({ ...options, checkServerIdentity: () => new Error('pinned') }), { message: 'pinned' });
  await t.rejects(fetchText({ ...options, servername: undefined, headers: { Host: 'other:1' } }), {
    code: 'ERR_TLS_CERT_ALTNAME_INVALID',
  });
});

t.test('a request with its own lookup, or whose options rule out QUIC, takes no connection of another', async (t) => {
  const { port } = await listen(t, quillon, hello);
  const resolveTo =
    (error) =>
    (_name, { all }, callback) =>
      all ? callback(error, [{ address: HOST, family: 4 }]) : callback(error, HOST, 4);
  const options = { ...at(port), host: 'localhost', lookup: resolveTo(null), fallbackDelay: 60_000 };
  options.agent = newAgent(t, { keepAlive: true });
  t.equal((await fetchText(options)).version, '3.0');
  await t.rejects(fetchText({ ...options, lookup: resolveTo(new Error('forbidden')) }), { message: 'forbidden' });
  const secureOptions = constants.SSL_OP_NO_TLSv1_3;
  t.equal((await fetchText({ ...options, secureOptions })).version, '1.1');
});

t.test('maxSockets bounds the requests in flight', async (t) => {
  let [active, most] = [0, 0];
  const handler = async (_req, res) => {
    most = Math.max(most, ++active);
    await sleep(10);
    active--;
    res.end();
  };
  const { port } = await listen(t, quillon, handler, { tcp: false });
  const agent = newAgent(t, { maxSockets: 2 });
  await times(8, () => fetchText({ ...at(port), agent }));
  t.equal(most, 2);
});

t.test('requests that never end do not block the next one for ever', async (t) => {
  const { setTimeout } = globalThis;
  t.capture(globalThis, 'setTimeout', (step, delay, ...args) =>
    setTimeout(step, delay === STREAM_WAIT ? 10 : delay, ...args),
  );
  const handler = (req, res) => (req.url === '/events' ? res.flushHeaders() : res.end('hello'));
  const { port } = await listen(t, quillon, handler, { tcp: false, quic: { maxBidirectionalStreams: 1 } });
  const options = { ...at(port), agent: newAgent(t) };
  const [events] = await once(quillon.get({ ...options, path: '/events' }), 'response');
  t.equal((await fetchText(options)).text, 'hello');
  t.notOk(events.destroyed);
  events.destroy();
});

t.test('requests that wait for a stream stay on a connection whose server is silent', async (t) => {
  const { setTimeout } = globalThis;
  t.capture(globalThis, 'setTimeout', (step, delay, ...args) =>
    setTimeout(step, delay === STREAM_WAIT ? 10 : delay, ...args),
  );
  const server = await listen(t, quillon, () => {}, { tcp: false, quic: { maxBidirectionalStreams: 1 } });
  const relay = await listenSilently(t);
  let client;
  const forward = (bytes, { port }) => {
    if (port !== server.port) client = port;
    relay.send(bytes, port === server.port ? client : server.port, HOST);
  };
  relay.on('message', forward);
  const options = { ...at(relay.port), tcp: false, agent: newAgent(t) };
  const upload = quillon.request({ ...options, method: 'PUT' }).on('error', () => {});
  upload.flushHeaders();
  await once(server, 'request');
  relay.off('message', forward);
  // Lets in what has been forwarded already.
  await sleep(20);
  upload.write('never acknowledged');
  quillon.get(options).on('error', () => {});
  await sleep(60);
  t.strictSame(relay.senders, new Set([client, server.port]));
});

t.test('an idle connection closes without keepAlive, or after the timeout', async (t) => {
  const { port } = await listen(t, quillon, hello, { tcp: false });
  for (const options of [{}, { keepAlive: true, timeout: 50 }]) {
    const quic = quicOf(await fetchText({ ...at(port), agent: newAgent(t, options) }));
    await until(() => quic.closeReason);
    t.match(quic.closeReason, { kind: 'application', remote: false, code: H3ErrorCode.H3_NO_ERROR });
  }
});

t.test('sessions are resumed, and with earlyData only safe methods go in 0-RTT', async (t) => {
  const handler = (req, res) => res.end(`${req.method} ${req.headers['early-data']}`);
  const { port } = await listen(t, quillon, handler, { tcp: false, earlyData: true });
  const twice = async (agentOptions, method) => {
    const options = { ...at(port), agent: newAgent(t, agentOptions) };
    const first = quicOf(await fetchText(options));
    await until(() => first.closeReason);
    const second = await fetchText({ ...options, method });
    return [second.resumed, second.text];
  };
  t.same(await twice({}), [true, 'GET undefined']);
  t.same(await twice({ maxCachedSessions: 0 }), [false, 'GET undefined']);
  t.same(await twice({ earlyData: true }), [true, 'GET 1']);
  t.same(await twice({ earlyData: true }, 'POST'), [true, 'POST undefined']);
});

t.test('RFC 8470 §5.2: early data that gets 425 is sent again', async (t) => {
  const seen = [];
  const handler = (req, res) => {
    seen.push(req.headers['early-data']);
    res.writeHead(seen.at(-1) ? 425 : 200).end(seen.at(-1) ?? 'hello');
  };
  const { port } = await listen(t, quillon, handler, { tcp: false, earlyData: true });
  const options = { ...at(port), agent: newAgent(t, { earlyData: true }) };
  const first = quicOf(await fetchText(options));
  await until(() => first.closeReason);
  t.same([(await fetchText(options)).text, seen], ['hello', [undefined, '1', undefined]]);
});

t.test(
  'after a server has restarted, a safe request is sent again, and so is no other that may have run',
  async (t) => {
    const options = { tcp: false, secret: 'the same secret gives the same reset keys' };
    const first = await listen(t, quillon, hello, options);
    const second = await listen(t, quillon, hello, options);
    const relay = await listenSilently(t);
    let target = first.port;
    let client;
    relay.on('message', (bytes, { port }) => {
      const fromServer = port === first.port || port === second.port;
      if (!fromServer) client = port;
      if (fromServer ? port === target : target) relay.send(bytes, fromServer ? client : target, HOST);
    });
    const request = { ...at(relay.port), tcp: false, agent: newAgent(t, { keepAlive: true }) };
    await fetchText(request);
    target = second.port;
    t.match(await fetchText(request), { text: 'hello', reused: true });
    // The server changes only once it has the request.
    second.prependListener('request', () => {
      target = undefined;
      setTimeout(() => {
        target = first.port;
      }, 10);
    });
    const failure = { code: 'ECONNRESET', cause: { code: 'ERR_QUIC_STATELESS_RESET' } };
    await t.rejects(fetchText({ ...request, method: 'POST' }), failure);
  },
);

t.test('the session and keylog events, and a session given by hand', async (t) => {
  const { port } = await listen(t, quillon, hello, { tcp: false });
  const agent = newAgent(t);
  const labels = [];
  agent.on('keylog', (line) => labels.push(String(line).split(' ')[0]));
  const [socket] = await once(quillon.get({ ...at(port), agent }), 'socket');
  const [session] = await once(socket, 'session');
  t.ok(labels.includes('CLIENT_TRAFFIC_SECRET_0'));
  t.ok((await fetchText({ ...at(port), agent: false, session })).resumed);
  const tcp = await listen(t, https, hello);
  t.match(await fetchText({ ...at(tcp.port), agent: false, session }), { version: '1.1', resumed: false });
});

t.test('a name with a dead IPv6 address is reached over IPv4', async (t) => {
  const { port } = await listen(t, quillon, hello, { tcp: false });
  const addresses = [
    { address: '::1', family: 6 },
    { address: HOST, family: 4 },
  ];
  const lookup = (_name, _options, callback) => callback(null, addresses);
  const { socket } = await fetchText({ ...at(port), host: 'localhost', lookup, tcp: false, agent: false });
  t.equal(socket.remoteAddress, HOST);
});

t.test('what GOAWAY leaves out is sent again, content and all, on a new connection', async (t) => {
  const server = await listenRaw(t, countContent);
  const options = { ...at(server.port), method: 'POST', agent: newAgent(t, { keepAlive: true }) };
  await fetchText(options);
  const sizes = [0, 10, MAX_REPLAY_BYTES + 1];
  const results = Promise.all(sizes.map((size) => fetchText(options, Buffer.alloc(size))));
  const streamed = quillon.request(options);
  streamed.write('abc');
  server.connections[0].sendGoaway(true);
  t.same(
    (await results).map((result) => Number(result.text)),
    sizes,
  );
  const [res] = await once(streamed.end('de'), 'response');
  t.same([await text(res), server.connections.length], ['5', 2]);
});

t.test('a request is sent again only if it was not processed, and only so often', async (t) => {
  for (const [code, expected] of [
    [H3ErrorCode.H3_REQUEST_REJECTED, 1 + MAX_RETRIES],
    [H3ErrorCode.H3_INTERNAL_ERROR, 1],
  ]) {
    let attempts = 0;
    const { port } = await listenRaw(t, (exchange) => {
      attempts++;
      exchange.abort(code);
    });
    await t.rejects(fetchText({ ...at(port), tcp: false, agent: newAgent(t) }), {
      code: 'ECONNRESET',
      cause: { errorCode: code },
    });
    t.equal(attempts, expected);
  }
});

t.test('a request too long to keep is not sent again', async (t) => {
  let attempts = 0;
  const { port } = await listenRaw(t, (exchange) => {
    attempts++;
    const onReadable = () => {
      while (exchange.read());
      if (exchange.readEnded) exchange.abort(H3ErrorCode.H3_REQUEST_REJECTED);
    };
    exchange.handler = { onReadable };
  });
  await t.rejects(fetchText({ ...at(port), method: 'PUT', agent: newAgent(t) }, Buffer.alloc(MAX_REPLAY_BYTES + 1)), {
    code: 'ECONNRESET',
  });
  t.equal(attempts, 1);
});

t.test('an early response ends an upload that the server has stopped', async (t) => {
  const { port } = await listenRaw(t, (exchange) => {
    exchange.stopReading();
    exchange.respond(413, []);
    exchange.end();
  });
  const req = quillon
    .request({ ...at(port), method: 'PUT', agent: newAgent(t, { keepAlive: true }) })
    .end(Buffer.alloc(5e6));
  const closed = once(req, 'close');
  const [res] = await once(req, 'response');
  t.equal(res.resume().statusCode, 413);
  await closed;
});

t.test('a reader that pauses holds back the server', async (t) => {
  let sent;
  const { port } = await listenRaw(t, (exchange) => {
    sent = exchange.stream;
    exchange.respond(200, []);
    exchange.write(Buffer.alloc(600_000));
    exchange.end();
  });
  const [res] = await once(quillon.get({ ...at(port), ...SMALL_WINDOW, agent: newAgent(t) }), 'response');
  await until(() => res.socket.readableLength >= res.socket.readableHighWaterMark);
  await sleep(20);
  t.ok(sent.bytesSent < 400_000, `${sent.bytesSent} bytes were sent`);
  t.equal((await buffer(res)).length, 600_000);
});

t.test('errors of HTTP/3 have codes of their own', async (t) => {
  const { port } = await listenRaw(t, (exchange) => exchange.head.path === '/' && exchange.respond(200, ['a', 'b\nc']));
  const options = { ...at(port), tcp: false, agent: newAgent(t) };
  await t.rejects(fetchText(options), { code: 'ERR_HTTP3_MALFORMED_MESSAGE' });
  for (const length of [2, 4]) {
    const mismatched = fetchText(
      { ...options, path: '/wait', method: 'PUT', headers: { 'Content-Length': length } },
      'abc',
    );
    await t.rejects(mismatched, { code: 'ERR_HTTP_CONTENT_LENGTH_MISMATCH' });
  }
  await t.rejects(fetchText({ ...options, headers: { Upgrade: 'x' } }), {
    code: 'ERR_INVALID_ARG_VALUE',
    message: /Upgrade/,
  });
  for (const [name, value] of Object.entries({
    tcp: 0,
    fallbackDelay: -1,
    earlyData: 1,
    crypto: 'x',
    quic: { idle: 1 },
  })) {
    t.throws(() => quillon.request({ ...options, [name]: value }), { message: new RegExp(name) });
    t.throws(() => new quillon.Agent({ [name]: value }), { message: new RegExp(name) });
  }
  t.throws(() => quillon.request({ ...options, agent: https.globalAgent }), { message: /"tcp"/ });
});

t.test('CONNECT opens a tunnel over HTTP/3 where that is demanded', async (t) => {
  const { port } = await listenRaw(t, (exchange) => {
    exchange.respond(200, ['target', exchange.head.authority]);
    const onReadable = () => {
      for (let bytes = exchange.read(); bytes !== null; bytes = exchange.read()) exchange.write(bytes);
      if (exchange.readEnded) exchange.end();
    };
    exchange.handler = { onReadable };
  });
  const req = quillon
    .request({ ...at(port), method: 'CONNECT', path: 'target:1', tcp: false, agent: newAgent(t) })
    .end();
  const [res, socket] = await once(req, 'connect');
  t.same([res.headers.target, await text(socket.end('echo'))], ['target:1', 'echo']);
});

t.test('destroying the agent ends requests that run and requests that wait', async (t) => {
  const agent = new quillon.Agent();
  const silent = await listenSilently(t);
  const { port } = await listenRaw(t, () => agent.destroy());
  const results = await Promise.allSettled(
    [silent.port, port].map((each) => fetchText({ ...at(each), tcp: false, agent })),
  );
  t.same(
    results.map(({ reason }) => reason.code),
    ['ECONNRESET', 'ECONNRESET'],
  );
});

t.test('where UDP is silent, TCP takes over within its limits, and is used at once from then on', async (t) => {
  const { tcp, udp, port } = await listenBeside(
    t,
    (req, res) => req.pipe(res),
    (each) => listenSilently(t, each),
  );
  let connections = 0;
  tcp.on('secureConnection', () => connections++);
  const agent = newAgent(t, { keepAlive: true, maxSockets: 2, fallbackDelay: 20, quic: { handshakeTimeout: 200 } });
  const options = { ...at(port), method: 'POST', agent };
  const results = await times(6, (i) => fetchText(options, `body ${i}`));
  t.ok(results.every((result, i) => result.text === `body ${i}` && result.version === '1.1'));
  // Once the handshake has timed out, requests get Node's own sockets.
  while (!((await fetchText(options)).socket instanceof tls.TLSSocket)) await sleep(50);
  t.same([connections <= 2, udp.senders.size], [true, 1]);
});

t.test('tcp: false demands HTTP/3', async (t) => {
  const { tcp, port } = await listenBeside(t, hello, (each) => listenSilently(t, each));
  tcp.on('connection', () => t.fail('TCP was tried'));
  const options = {
    ...at(port),
    tcp: false,
    fallbackDelay: 0,
    quic: { handshakeTimeout: 50 },
    agent: newAgent(t, { tcp: true }),
  };
  await t.rejects(fetchText(options), { code: 'ERR_QUIC_NO_ANSWER', message: /UDP/ });
});

t.test('a certificate error over UDP is final, though TCP would pass', async (t) => {
  const untrusted = (port) => listen(t, quillon, hello, { ...stranger, tcp: false, port });
  const { tcp, port } = await listenBeside(t, hello, untrusted);
  tcp.on('connection', () => t.fail('TCP was tried'));
  await t.rejects(fetchText({ ...at(port), fallbackDelay: 60_000, agent: newAgent(t) }), { code: /CERT/ });
});

t.test('a server without TCP is reached although UDP answers late', async (t) => {
  const { port } = await listen(t, quillon, hello, { tcp: false });
  let lookups = 0;
  const lookup = (_name, { all }, callback) => {
    const answer = all ? [[{ address: HOST, family: 4 }]] : [HOST, 4];
    setTimeout(callback, lookups++ === 0 ? 100 : 0, null, ...answer);
  };
  const result = await fetchText({ ...at(port), host: 'localhost', lookup, fallbackDelay: 0, agent: newAgent(t) });
  t.same([result.version, lookups], ['3.0', 2]);
});

t.test('with nothing on either port, the error is that of TCP', async (t) => {
  const server = await listen(t, quillon, hello);
  await once(server.close(), 'close');
  await t.rejects(fetchText({ ...at(server.port), agent: newAgent(t) }), { code: 'ECONNREFUSED' });
});

t.test('a server that was down on both transports is tried over UDP again', async (t) => {
  const server = await listen(t, quillon, (_req, res) => res.end());
  const options = { ...at(server.port), agent: newAgent(t) };
  await once(server.close(), 'close');
  await t.rejects(fetchText(options), { code: 'ECONNREFUSED' });
  await once(server.listen(server.port, HOST), 'listening');
  t.equal((await fetchText(options)).version, '3.0');
});

t.test('early data that gets no answer goes over TCP', async (t) => {
  const first = await listen(t, quillon, hello, { tcp: false, earlyData: true });
  const [socket] = await once(quillon.get({ ...at(first.port), earlyData: true, agent: false }), 'socket');
  const [session] = await once(socket, 'session');
  const { port } = await listenBeside(t, hello, (each) => listenSilently(t, each));
  for (const timing of [{ fallbackDelay: 20 }, { fallbackDelay: 60_000, quic: { handshakeTimeout: 20 } }]) {
    const result = await fetchText({ ...at(port), session, earlyData: true, ...timing, agent: newAgent(t) });
    t.match(result, { text: 'hello', version: '1.1' });
  }
});

t.test('what only TCP can do goes there', async (t) => {
  const refuse = (exchange) => exchange.abort(H3ErrorCode.H3_VERSION_FALLBACK);
  const { tcp, udp, port } = await listenBeside(t, hello, (each) => listenRaw(t, refuse, each));
  class ProxyAgent extends quillon.Agent {
    createConnection(options) {
      return tls.connect(options);
    }
  }
  const createConnection = () => tls.connect(at(port));
  const secureContext = tls.createSecureContext({ ca: identity.cert });
  for (const options of [
    { maxVersion: 'TLSv1.2' },
    { secureContext },
    { agent: new ProxyAgent() },
    { agent: undefined, createConnection },
  ]) {
    t.equal((await fetchText({ ...at(port), agent: false, ...options })).version, '1.1', Object.keys(options).join());
  }
  t.equal(udp.connections.length, 0);
  const options = { ...at(port), fallbackDelay: 60_000, agent: newAgent(t) };
  t.equal((await fetchText(options)).version, '1.1', 'H3_VERSION_FALLBACK');

  tcp.on('upgrade', (_req, socket) => {
    socket.write('HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n');
    socket.pipe(socket);
  });
  const req = quillon.request(options).setHeader('Connection', 'Upgrade').setHeader('Upgrade', 'echo').end();
  const [, socket] = await once(req, 'upgrade');
  t.equal(await text(socket.end('echo')), 'echo');
});

t.test('UDP never goes around a socket, a pipe, a proxy or a block list', async (t) => {
  const { udp, port } = await listenBeside(t, hello, (each) => listenSilently(t, each));
  const folder = mkdtempSync(join(tmpdir(), 'quillon-'));
  const socketPath = join(folder, 'pipe');
  const pipe = https.createServer(identity, hello);
  await once(pipe.listen(socketPath), 'listening');
  t.teardown(() => pipe.close(() => rmSync(folder, { recursive: true })));
  const routes = {
    socket: net.connect(port, HOST),
    socketPath,
    blockList: new net.BlockList(),
    // Node knows this option from version 24 on, and then goes straight to a host in `no_proxy`.
    proxyEnv: { https_proxy: `http://${HOST}:${port}`, no_proxy: HOST },
  };
  for (const [name, value] of Object.entries(routes)) {
    const options = { ...at(port), agent: newAgent(t, { [name]: value }) };
    t.match(await fetchText(options), { text: 'hello', version: '1.1' }, name);
    t.throws(() => quillon.get({ ...options, tcp: false }).destroy(), { message: /"tcp"/ }, name);
  }
  t.equal(udp.senders.size, 0);
});

t.test('a process lives while its request does, but not for an idle connection or an unref', async (t) => {
  const handler = (req, res) => req.url === '/' && setTimeout(() => res.end('hello'), 50);
  const server = await listen(t, quillon, handler, { tcp: false });
  const entry = new URL('../../../dist/node/index.js', import.meta.url);
  const program = `import { Agent, get } from '${entry}';
    const options = ${JSON.stringify({ ...at(server.port), tcp: false })};
    get({ ...options, path: '/never', agent: false }).on('socket', (socket) => socket.unref());
    get({ ...options, agent: new Agent({ keepAlive: true }) }, (res) => res.pipe(process.stdout));`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], {
    timeout: 20_000,
    env: {},
  });
  t.equal(stdout, 'hello');
});
