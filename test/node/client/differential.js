// Each scenario runs with node:https on both ends, with our client over HTTP/3, and with our client falling back to
// TCP. What the server and the client saw, in order, must be the same.
import { AsyncLocalStorage } from 'node:async_hooks';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import https from 'node:https';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import quillon from '../../../dist/node/index.js';
import { describeSocket } from '../server/socket-members.js';
import { at, HOST, listen, SMALL_WINDOW, stranger } from './support.js';

const LARGE = randomBytes(450_000);
const HOP_FIELDS = ['connection', 'keep-alive', 'transfer-encoding', 'date', 'alt-svc', 'content-length'];
const endToEnd = (headers) =>
  Object.entries(headers)
    .filter(([name]) => !HOP_FIELDS.includes(name))
    .sort();
const digest = (bytes) => (bytes.length < 400 ? String(bytes) : createHash('sha256').update(bytes).digest('hex'));

async function echo(req, res, shared) {
  const body = digest(await buffer(req).catch(() => 'aborted'));
  // Or the response would race the client's `finish`.
  await shared.finished;
  const { method, url, headers, trailers } = req;
  const seen = { method, url, length: headers['content-length'], headers: endToEnd(headers), trailers, body };
  res.end(JSON.stringify(seen).replace(`:${req.socket.localPort}`, ':PORT'));
}

const hang = () => {};
const end = (req) => req.end();

const SCENARIOS = {
  'a GET with a query, credentials and repeated fields': {
    options: {
      path: '/path?token=x',
      auth: 'a:b',
      headers: { 'X-List': ['1', '2'], Cookie: ['a=1', 'b=2'], 'X-Latin': '\xe9' },
    },
  },
  'headers as a flat list': { options: { headers: ['Host', 'localhost', 'A', '1', 'a', '2'] } },
  'a POST in one piece': { options: { method: 'POST' }, act: (req) => req.end('h\xe9llo') },
  'a POST in pieces, with trailers': {
    options: { method: 'POST', headers: { Trailer: 'Sum' } },
    async act(req) {
      req.write('one\r\n0\r\n\r\n');
      await sleep(5);
      req.write('74776f', 'hex');
      req.addTrailers({ Sum: '3' });
      req.end();
    },
  },
  'fields that are not ASCII, with a string': {
    options: { method: 'POST', headers: { 'X-Latin': '\xe9' } },
    act: (req) => req.end('text'),
  },
  'the same with a buffer': {
    options: { method: 'POST', headers: { 'X-Latin': '\xe9' } },
    act: (req) => req.end(Buffer.from('text')),
  },
  'a response with fields that are not ASCII': { serve: (_req, res) => res.setHeader('X-Latin', '\xe9').end('text') },
  uniqueHeaders: { options: { uniqueHeaders: ['X-List'] }, act: (req) => req.setHeader('X-List', ['1', '2']).end() },
  joinDuplicateHeaders: {
    options: { joinDuplicateHeaders: true },
    serve: (_req, res) => res.setHeader('Etag', ['a', 'b']).end(),
  },
  maxHeadersCount: {
    serve: (_req, res) => res.writeHead(200, { A: 1, B: 2, C: 3 }).end(),
    act: (req) => Object.assign(req, { maxHeadersCount: 2 }).end(),
  },
  'hostname, family, localAddress and TCP options': {
    options: { hostname: HOST, host: 'other', family: 4, localAddress: HOST, noDelay: false, autoSelectFamily: false },
    act(req) {
      req.setNoDelay(true);
      req.setSocketKeepAlive(true, 1000);
      req.end();
    },
  },
  'a Host field, which names the certificate': { options: { servername: undefined, headers: { Host: 'localhost' } } },
  highWaterMark: {
    options: { highWaterMark: 1000 },
    onResponse: (res, shared) => shared.log.push(res.readableHighWaterMark, res.socket.writableHighWaterMark),
  },
  'the members of the socket, the request and the response': {
    onResponse(res, shared) {
      const { req } = res;
      shared.log.push(describeSocket(res.socket), req.host, req.protocol, req.path, req.method, req.aborted);
      shared.log.push(req.connection === res.socket, req.writableEnded, req.getRawHeaderNames(), res.url, res.method);
    },
  },
  'corked writes': {
    options: { method: 'PUT' },
    act(req) {
      req.cork();
      req.write('a');
      req.write('b');
      req.uncork();
      req.end();
    },
  },
  'abort while the server thinks': { serve: (_req, _res, shared) => shared.req.abort() },
  'a timeout of the response': {
    serve: (_req, res) => res.flushHeaders(),
    onResponse: (res) => res.setTimeout(20, () => res.destroy(new RangeError('slow'))),
  },
  'the timeout option': {
    options: { timeout: 50 },
    serve: hang,
    act: (req) => req.on('timeout', req.destroy).end(),
    ignore: ['finish', 'secureConnect'],
  },
  'an empty POST': { options: { method: 'POST' } },
  'a large upload in one write': { options: { method: 'PUT' }, act: (req) => req.end(LARGE) },
  'a large upload from a stream': {
    options: { method: 'PUT' },
    act: (req) => Readable.from([0, 1, 2].map((i) => LARGE.subarray(i * 150_000, (i + 1) * 150_000))).pipe(req),
  },
  'a buffer that is reused after its callback': {
    options: { method: 'PUT' },
    async act(req) {
      const chunk = Buffer.alloc(150_000);
      for (let i = 0; i < 3; i++) await new Promise((resolve) => req.write(chunk.fill(i), resolve));
      req.end();
    },
  },
  'a large download to a slow reader': {
    serve: (_req, res) => res.end(LARGE),
    onResponse: (res) => sleep(30).then(() => res.resume(), res.pause()),
  },
  'a status, repeated fields and trailers': {
    serve(_req, res) {
      res.writeHead(404, { 'Set-Cookie': ['a=1', 'b=2'], 'X-List': ['1', '2'], Etag: ['a', 'b'], Trailer: 'Sum' });
      res.addTrailers({ Sum: '1' });
      res.end('gone');
    },
  },
  HEAD: { options: { method: 'HEAD' }, serve: (_req, res) => res.setHeader('Content-Length', 5).end() },
  204: { serve: (_req, res) => res.writeHead(204).end() },
  304: { serve: (_req, res) => res.writeHead(304, { 'Content-Length': 5 }).end() },
  '100-continue': {
    options: { method: 'POST', headers: { Expect: '100-continue' } },
    act: (req) => req.on('continue', () => req.end('body')),
  },
  'a refusal instead of 100-continue': {
    options: { method: 'POST', headers: { Expect: '100-continue', 'X-Refuse': 'yes' } },
    act: (req) => req.flushHeaders(),
  },
  '103 Early Hints': {
    serve: (_req, res) => res.writeEarlyHints({ link: '</a>; rel=preload' }, () => res.end('page')),
  },
  'the server gives up before its response': { serve: (req) => req.socket.destroy() },
  'the server gives up in its response': {
    serve(_req, res, shared) {
      shared.res = res;
      res.write('part');
    },
    onResponse: (res, shared) => res.once('data', () => shared.res.destroy()),
  },
  'a response over maxHeaderSize': {
    options: { maxHeaderSize: 1000 },
    serve: (_req, res) => res.setHeader('X', 'x'.repeat(2000)).end(),
  },
  'destroy at once': { act: (req) => req.end().destroy() },
  'destroy with an error while connecting': {
    act: (req) => req.on('socket', () => req.destroy(new RangeError('mine'))),
  },
  'destroy while the server thinks': { serve: (_req, _res, shared) => shared.req.destroy() },
  'destroy in the response': {
    serve: (_req, res) => res.write('part'),
    onResponse: (res) => res.once('data', () => res.destroy()),
  },
  'destroy on secureConnect': {
    serve: (_req, _res, shared) => shared.log.push('the request was sent'),
    act: (req) =>
      req.end().on('socket', (socket) => socket.on('secureConnect', () => req.destroy(new RangeError('pinned')))),
    // Node tells of its write before or after that, as the timing has it.
    ignore: ['finish'],
  },
  'a signal that has fired': { options: { signal: AbortSignal.abort() } },
  'a signal that fires while the server thinks': { serve: (_req, _res, shared) => shared.controller.abort() },
  'a timeout': {
    serve: (_req, _res, shared) => shared.req.setTimeout(20),
    act: (req) => req.on('timeout', () => req.destroy()).end(),
  },
  'a certificate for another name': { options: { servername: 'other' }, serve: hang },
  'a certificate that is not trusted': { options: { ca: stranger.cert }, serve: hang },
  'checkServerIdentity refuses': { options: { checkServerIdentity: () => new RangeError('no') }, serve: hang },
  'rejectUnauthorized is off': { options: { ca: stranger.cert, rejectUnauthorized: false } },
};

const storage = new AsyncLocalStorage();
let current;

async function play(module, port, keepAlive, scenario) {
  const { options, serve = echo, act = end, onResponse, ignore = [] } = scenario;
  const shared = { log: [], controller: new AbortController() };
  const note = (...entry) =>
    ignore.includes(entry[0]) ||
    shared.log.push(JSON.stringify([...entry, entry[0] === 'error' || storage.getStore() === scenario]));
  const describe = (error) => error.code ?? error.message;
  current = (req, res) => serve(req, res, shared);
  const agent = new module.Agent({ keepAlive });
  const closing = [];
  const closed = (emitter) => new Promise((resolve) => emitter.on('close', resolve));
  const req = module.request({ ...at(port), agent, signal: shared.controller.signal, ...options }, (res) => {
    const { socket } = res;
    const chunks = [];
    shared.version = res.httpVersion;
    note('response', res.statusCode, res.statusMessage, endToEnd(res.headers), res.req === req, req.reusedSocket);
    note(
      'tls',
      socket.encrypted,
      socket.authorized,
      socket.authorizationError,
      socket.remotePort === port,
      socket.getPeerCertificate().subject.CN,
    );
    res.on('data', (chunk) => chunks.push(chunk));
    res.on('end', () => note('res end', digest(Buffer.concat(chunks)), res.complete, res.trailers));
    res.on('aborted', () => note('res aborted'));
    res.on('error', (error) => note('res error', describe(error)));
    closing.push(closed(res).then(() => note('res close')));
    onResponse?.(res, shared);
  });
  shared.req = req;
  shared.finished = new Promise((resolve) => req.on('finish', resolve));
  for (const event of ['abort', 'finish', 'continue', 'timeout', 'close']) req.on(event, () => note(event));
  req.on('socket', (socket) => {
    note('socket', socket.connecting);
    socket.on('secureConnect', () => note('secureConnect'));
  });
  req.on('information', (info) => note('information', info.statusCode, info.headers));
  req.on('error', (error) => note('error', describe(error)));
  act(req);
  await closed(req);
  await Promise.all(closing);
  agent.destroy();
  return shared;
}

const tcp = await listen(t, https, (req, res) => current(req, res));
const quic = await listen(t, quillon, (req, res) => current(req, res), { tcp: false, ...SMALL_WINDOW });

for (const server of [tcp, quic]) {
  server.on('checkContinue', (req, res) => {
    if (req.headers['x-refuse']) return res.writeHead(403).end('no');
    res.writeContinue();
    return current(req, res);
  });
}

for (const [index, [name, scenario]] of Object.entries(SCENARIOS).entries()) {
  t.test(name, async (t) => {
    const run = (module, { port }) => storage.run(scenario, play, module, port, index % 3 > 0, scenario);
    const expected = await run(https, tcp);
    for (const [server, version] of [
      [quic, '3.0'],
      [tcp, '1.1'],
    ]) {
      const actual = await run(quillon, server);
      t.strictSame([actual.log, actual.version], [expected.log, expected.version && version], `HTTP/${version}`);
    }
  });
}

t.test('every form of call', async (t) => {
  current = (req, res) => res.end(req.url);
  const { host, port, ...tls } = at(quic.port);
  const url = `https://${host}:${port}/a?b`;
  const original = quillon.globalAgent;
  quillon.globalAgent = new quillon.Agent({ ...tls, keepAlive: true });
  t.teardown(() => {
    quillon.globalAgent.destroy();
    quillon.globalAgent = original;
  });
  const calls = [
    [url],
    [new URL(url)],
    [url, undefined],
    [url, { agent: false, ...tls }],
    [{ host, port: `${port}`, path: '/a?b' }],
  ];
  for (const args of calls) {
    const [res] = await once(quillon.get(...args), 'response');
    t.same([res.httpVersion, String(await buffer(res))], ['3.0', '/a?b']);
  }
  t.equal((await new Promise((resolve) => quillon.get(url, resolve))).resume().httpVersion, '3.0');
  const [res] = await once(https.get(url, { agent: quillon.globalAgent }), 'response');
  t.equal(res.resume().httpVersion, '3.0', "node:https's own request takes our agent");
});

t.test('bad arguments throw as in Node', async (t) => {
  const thrown = (module, args) => {
    try {
      module
        .request(...args)
        .on('error', hang)
        .destroy();
      return undefined;
    } catch (error) {
      return error.code;
    }
  };
  const base = at(tcp.port);
  const options = [
    { path: '/a b' },
    { method: 'A B' },
    { headers: { a: 'b\r\nc: d' } },
    { agent: 1 },
    { timeout: -1 },
    { port: 70_000 },
    { ca: 1 },
  ];
  for (const args of [['http://localhost/'], ['nonsense'], ...options.map((each) => [{ ...base, ...each }])]) {
    t.equal(thrown(quillon, args), thrown(https, args) ?? 'an error', JSON.stringify({ ...args[0], ca: undefined }));
  }
});
