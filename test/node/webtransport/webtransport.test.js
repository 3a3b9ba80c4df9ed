// The server's `webtransport` event and the Node client, over loopback. A rejection left unhandled fails the file.
import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { runInNewContext } from 'node:vm';
import t from 'tap';
import { createServer, generateCertificate, WebTransport, WebTransportError } from '../../../dist/node/index.js';
import { hashVerifier } from '../../../dist/node/webtransport/certificate-hashes.js';
import { originCheck } from '../../../dist/node/webtransport/origin.js';
import { makeCertificate } from '../../support/certificate.js';
import { runScenario, scenarios } from '../../webtransport/scenarios/client.js';
import { serveScenarios } from '../../webtransport/scenarios/server.js';
import { runNode } from './run-node.js';

// The warnings that are due are asserted below, and need not be printed.
process.removeAllListeners('warning');

const { key, cert, hash } = await generateCertificate();
const pin = (value, algorithm = 'sha-256') => ({ ca: undefined, serverCertificateHashes: [{ algorithm, value }] });

/** `outcome` gives 'ready', the status of a refusal, or the error's stable code. */
async function start(t, webTransport, listener = (request) => request.accept()) {
  const server = createServer({ key, cert, webTransport });
  if (listener) server.on('webtransport', listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const origin = `https://127.0.0.1:${server.address().port}`;
  const connect = (path = '/', options) =>
    new WebTransport(origin + path, { ca: cert, ecdhCurve: 'X25519', ...options });
  const outcome = (path, options) =>
    connect(path, options).ready.then(
      () => 'ready',
      ({ cause }) => cause.statusCode ?? cause.code,
    );
  return { server, origin, connect, outcome };
}

t.test('the scenarios', async (t) => {
  const { server, connect } = await start(t, undefined, null);
  serveScenarios(server);
  for (const [title, { expected }] of Object.entries(scenarios)) {
    t.strictSame(await runScenario(title, connect), expected, title);
  }
});

t.test('the request', async (t) => {
  const { server, connect } = await start(t, undefined, () => {});
  const client = connect('/a?b', { protocols: ['x'], headers: { origin: 'http://localhost:1', cookie: 'c=d' } });
  const [request] = await once(server, 'webtransport');
  t.match(request, { url: '/a?b', origin: 'http://localhost:1', protocols: ['x'], remoteAddress: '127.0.0.1' });
  t.match(request.headers, { cookie: 'c=d', host: `127.0.0.1:${server.address().port}` });
  t.ok(request.remotePort > 0);
  t.throws(() => request.accept({ protocol: 'y' }), { code: 'ERR_INVALID_ARG_VALUE' });
  t.throws(() => request.accept({ headers: { a: 'b\r\nc: d' } }), { code: 'ERR_INVALID_CHAR' });
  t.throws(() => request.accept({ headers: { 'Content-Length': 0 } }), { code: 'ERR_INVALID_ARG_VALUE' });
  t.throws(() => request.accept({ headers: new Map([['a', '\n']]) }), { code: 'ERR_INVALID_CHAR' });
  t.throws(() => request.reject(200), { code: 'ERR_OUT_OF_RANGE' });
  const session = request.accept({ protocol: 'x', headers: { 'X-List': [1, 2] } });
  t.throws(() => request.reject(), { code: 'ERR_WEBTRANSPORT_ANSWERED' });
  await Promise.all([client.ready, session.ready]);
  t.same([session.protocol, client.protocol, [...client.responseHeaders]], ['x', 'x', [['x-list', '1, 2']]]);
});

t.test('refusals', async (t) => {
  t.equal(await (await start(t, undefined, null)).outcome(), 404, 'no listener');
  t.equal(await (await start(t, undefined, (request) => request.reject(401))).outcome(), 401);
  const { connect, outcome } = await start(t, { maxSessions: 1 });
  const warning = once(process, 'warning');
  t.equal(await outcome('/', { headers: { origin: 'https://example.com' } }), 403);
  t.match((await warning)[0], { code: 'QUILLON_ORIGIN_REFUSED', message: /example\.com.*allowedOrigins/ });
  const first = connect();
  await first.ready;
  t.equal(await outcome(), 429, 'maxSessions');
  first.close();
  t.equal(await outcome(), 'ready');
});

t.test('origins', async (t) => {
  const warning = once(process, 'warning');
  for (const [allowed, origin, authority, expected] of [
    [undefined, 'https://example.com:8443', 'EXAMPLE.com:4433', true],
    [undefined, 'http://127.0.0.1:3000', 'localhost:4433', true],
    [undefined, 'http://app.localhost', '[::1]', true],
    [undefined, 'https://www.example.com', 'example.com', false],
    [undefined, 'https://127.example.com', 'localhost', false],
    [undefined, 'https://notlocalhost', 'localhost', false],
    [undefined, 'http://localhost', 'example.com', false],
    [undefined, 'null', 'null', false],
    [undefined, '', '', false],
    [['https://Example.com:443/'], 'https://example.com', 'other', true],
    [['https://example.com'], 'http://example.com', 'example.com', false],
    [[], 'https://example.com', 'example.com', false],
    ['*', 'null', 'example.com', true],
    [(origin) => origin.endsWith('.test'), 'https://a.test', 'other', true],
    [(origin) => new URL(origin).port === '', 'null', 'a.test', false],
    [async () => false, 'https://a.test', 'a.test', false],
  ]) {
    t.equal(originCheck(allowed)(origin, authority), expected, `${allowed}: ${origin} at ${authority}`);
  }
  t.match((await warning)[0], { code: 'QUILLON_ORIGIN_CHECK_THREW', message: /Invalid URL/ });
});

t.test('a bad server option is named', async (t) => {
  for (const webTransport of [
    { allowedOrigins: 'https://example.com' },
    { allowedOrigins: ['example.com'] },
    { allowedOrigins: ['https://*.example.com'] },
    { allowedOrigins: ['https://example.com/path'] },
    { maxSessions: -1 },
    { answerTimeout: '5' },
    { drafts: [3] },
    { drafts: [] },
    { sessionWindow: 0 },
    { maxStreamsPerSession: 0 },
    { fallback: 1 },
    { maxSession: 1 },
  ]) {
    t.throws(
      () => createServer({ key, cert, webTransport }),
      new RegExp(`"webTransport.${Object.keys(webTransport)}"`),
    );
  }
});

t.test('a request that is not answered in time, or whose client has left', async (t) => {
  const requests = [];
  const { server, connect, outcome } = await start(t, { answerTimeout: 50, maxSessions: 1 }, (r) => requests.push(r));
  t.same([await outcome(), await outcome()], [503, 503], 'the first gave its place back');
  const client = connect();
  await once(server, 'webtransport');
  client.close();
  requests[0].reject();
  await t.rejects(requests[1].accept().closed, { cause: { code: 'ERR_WEBTRANSPORT_REQUEST_GONE' } });
  await t.rejects(requests[2].accept().closed, WebTransportError);
});

t.test('close() drains sessions, and closes those that stay', async (t) => {
  const sessions = [];
  const { server, connect } = await start(t, { drainTimeout: 100 }, (request) => sessions.push(request.accept()));
  const client = connect();
  await client.ready;
  const closed = once(server.close(), 'close');
  await Promise.all([client.draining, sessions[0].draining]);
  t.same(await client.closed, { closeCode: 0, reason: 'The server is shutting down' });
  await closed;
});

t.test('closeAllConnections() fails sessions at once', async (t) => {
  const { server, connect } = await start(t);
  const client = connect();
  await client.ready;
  server.closeAllConnections();
  await t.rejects(client.closed, { source: 'session' });
});

t.test("an async listener may end with a session's error, but not with its own", async (t) => {
  const program = (ending) => `
    const server = createServer(${JSON.stringify({ key, cert })});
    server.on('webtransport', async (request) => {
      const session = request.accept();
      server.close().closeAllConnections();
      ${ending};
    });
    server.listen(0, '127.0.0.1', () => new WebTransport('https://127.0.0.1:' + server.address().port, { rejectUnauthorized: false }));`;
  const [quiet, loud] = await Promise.all(
    ['for await (const _ of session.incomingBidirectionalStreams);', 'session.closed.catch(() => typo)'].map((ending) =>
      runNode(program(ending)),
    ),
  );
  t.same(quiet, { code: 0, stderr: '' }, 'and the process exits by itself');
  t.match(loud, { code: 1, stderr: /typo is not defined/ });
});

t.test('a client that leaves cannot end the process through a stream or channel of a listener', async (t) => {
  const program = (work) => `
    import { openChannels } from '${new URL('../../../dist/channels/index.js', import.meta.url)}';
    const server = createServer(${JSON.stringify({ key, cert })});
    server.on('webtransport', async (request) => {
      const session = request.accept();
      session.closed.finally(() => server.close());
      const writer = (await session.createUnidirectionalStream()).getWriter();
      const { chat } = openChannels(session, { chat: { delivery: 'ordered', maxMessageSize: 1 } });
      ${work};
    });
    server.listen(0, '127.0.0.1', async () => {
      const session = new WebTransport('https://127.0.0.1:' + server.address().port, { rejectUnauthorized: false });
      await session.ready;
      session.close();
    });`;
  const works = [
    'await session.closed; await writer.close()',
    'chat.ready.then(() => {}); await chat.ready',
    "chat.send('too long')",
  ];
  const [stream, channel, mistake] = await Promise.all(works.map((work) => runNode(program(work))));
  for (const outcome of [stream, channel]) t.same(outcome, { code: 0, stderr: '' });
  t.match(mistake, { code: 1, stderr: /ERR_CHANNEL_MESSAGE_SIZE/ });
});

t.test('the constructor checks its arguments', async (t) => {
  const url = 'https://127.0.0.1:0/';
  for (const bad of [null, '', '/path', 'http://127.0.0.1/', `${url}#`, 'https://127.0.0.1:99999/']) {
    t.throws(() => new WebTransport(bad), { name: 'SyntaxError' }, `${bad}`);
  }
  for (const protocols of [[''], ['é'], ['a', 'a'], ['a'.repeat(513)]]) {
    t.throws(() => new WebTransport(url, { protocols }), { name: 'SyntaxError' });
  }
  t.throws(() => new WebTransport(url, { allowPooling: true, ...pin(hash) }), { name: 'NotSupportedError' });
  for (const options of [
    { headers: { 'WT-Available-Protocols': '"a"' } },
    { headers: { a: 'b\nc' } },
    { protocols: 'a' },
    { congestionControl: 'fast' },
    { datagramsReadableType: 'text' },
    { anticipatedConcurrentIncomingBidirectionalStreams: -1 },
    { drafts: [1] },
    pin('abcd'),
  ]) {
    t.throws(() => new WebTransport(url, options), TypeError, JSON.stringify(options));
  }
  await t.rejects(new WebTransport(url).ready, { source: 'session' }, 'port 0');
});

t.test('certificates', async (t) => {
  const { outcome } = await start(t);
  t.equal(await outcome('/', { ca: undefined }), 'DEPTH_ZERO_SELF_SIGNED_CERT');
  t.equal(await outcome('/', pin(hash, 'SHA-256')), 'ready');
  const foreign = runInNewContext('Uint8Array.from(hash).buffer', { hash });
  t.equal(await outcome('/', pin(foreign)), 'ready', 'a hash of another realm, as under Jest');
  const mismatch = 'ERR_WEBTRANSPORT_CERT_HASH_MISMATCH';
  t.equal(await outcome('/', { ...pin(new Uint8Array(32)), ca: cert, rejectUnauthorized: false }), mismatch);
  t.equal(await outcome('/', pin(hash, 'sha-384')), mismatch, 'an unknown algorithm matches nothing');

  const verify = (pem) => {
    const { raw } = new X509Certificate(pem);
    return hashVerifier(pin(createHash('sha256').update(raw).digest()).serverCertificateHashes)([raw]);
  };
  const unfit = (message) => ({ code: 'ERR_WEBTRANSPORT_CERT_UNFIT', message });
  t.match(verify(makeCertificate().cert), unfit(/more than 14 days/));
  t.match(verify((await generateCertificate({ keyType: 'rsa' })).cert), unfit(/rsa/));
  const { validFrom, validTo } = new X509Certificate(cert);
  for (const [now, message] of [
    [Date.parse(validFrom) - 1, /not valid before/],
    [Date.parse(validTo) + 1, /expired/],
  ]) {
    const { restore } = t.capture(Date, 'now', () => now);
    const error = verify(cert);
    restore();
    t.match(error, unfit(message));
  }
});

t.test('allowPooling shares a connection among equal options, as far as the server has room', async (t) => {
  const ports = [];
  const { connect } = await start(t, { maxSessionsPerConnection: 2 }, (request) => {
    ports[request.url.slice(1)] = request.remotePort;
    request.accept();
  });
  const pooled = { allowPooling: true };
  const options = [{ ...pooled, servername: 'localhost' }, pooled, pooled, pooled, {}];
  await Promise.all(options.map((each, i) => connect(`/${i}`, each).ready));
  t.equal(ports[1], ports[2]);
  t.equal(new Set(ports).size, 4);
});

t.test('a draft that only one end speaks', async (t) => {
  const { outcome } = await start(t, { drafts: [7] });
  t.equal(await outcome('/', { drafts: [16] }), 'ERR_WEBTRANSPORT_UNSUPPORTED');
  t.equal(await outcome('/', { allowPooling: true }), 'ready');
});

t.test('the options that shape the connection', async (t) => {
  const { server, connect } = await start(t, undefined, () => {});
  const options = { congestionControl: 'low-latency', requireUnreliable: true };
  const client = connect('/', { ...options, anticipatedConcurrentIncomingUnidirectionalStreams: 150 });
  const session = (await once(server, 'webtransport'))[0].accept();
  await client.ready;
  t.same([client.congestionControl, client.reliability], ['low-latency', 'supports-unreliable']);
  const opened = await Promise.allSettled(Array.from({ length: 160 }, () => session.createUnidirectionalStream()));
  const count = opened.filter(({ status }) => status === 'fulfilled').length;
  t.ok(count >= 150 && count < 160, `${count} streams`);
});
