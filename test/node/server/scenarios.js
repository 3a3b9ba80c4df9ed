// Each scenario runs on node:https and on our HTTP/2 and HTTP/3. `handler` gets `see`, which records what it saw.
// `expect` pins the reference's own outcome, so that a scenario cannot pass by going wrong everywhere.
// `interleaved` marks those where timing decides how the events of `req` fall between those of `res`.
import { AsyncLocalStorage } from 'node:async_hooks';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { TLSSocket } from 'node:tls';
import { until } from './clients.js';

/** Several times what any of the transports takes before it pushes back. */
const LARGE = Buffer.alloc(400_000, 'The quick brown fox. ');
const REUSED_SIZES = [1, 1000, 40_000, 70_001, 199_999, 3];
const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');
const storage = new AsyncLocalStorage();

function codeOf(action) {
  try {
    action();
    return 'no error';
  } catch (error) {
    return error.code;
  }
}

const state = (res) => [res.headersSent, res.writableEnded, res.writableFinished, res.destroyed, res.closed];
const POST = { method: 'POST' };

const requests = {
  'a plain request': {
    request: { path: '/a%20b?token=x&y=%C3%A9', fields: ['accept', '*/*', 'x-empty', '', 'x-latin', 'caf\xe9'] },
    handler(req, res, see) {
      const { connection, ...headers } = req.headers;
      see(req.method, req.url, headers, req.complete, req.upgrade, req.aborted, req.trailers, req.statusCode);
      see(req instanceof http.IncomingMessage, res instanceof http.ServerResponse, res.req === req);
      res.end('h\u00e9llo');
    },
    expect: { status: 200, body: 'h\u00e9llo', events: ['res finish'] },
  },
  'repeated fields': {
    request: { fields: ['cookie', 'a=1', 'cookie', 'b=2', 'x-list', '1', 'x-list', '2', 'set-cookie', 'c'] },
    handler(req, res, see) {
      see(req.headers.cookie, req.headers['x-list'], req.headers['set-cookie'], req.headersDistinct['x-list']);
      res.appendHeader('Set-Cookie', 'a=1').appendHeader('set-cookie', ['b=2', 'c=3']).end();
    },
    expect: {
      seen: [['a=1; b=2', '1, 2', ['c'], ['1', '2']]],
      fields: [
        ['content-length', '0'],
        ['set-cookie', 'a=1'],
        ['set-cookie', 'b=2'],
        ['set-cookie', 'c=3'],
      ],
    },
  },
  'a body with a length': {
    request: { ...POST, fields: ['content-length', String(LARGE.length)], body: LARGE },
    async handler(req, res, see) {
      const body = await buffer(req);
      see(req.complete, req.readableEnded, req.headers['transfer-encoding']);
      res.end(digest(body));
    },
    expect: { body: digest(LARGE) },
  },
  'a body without a length, and trailers': {
    request: { ...POST, body: 'abc', trailers: ['x-sum', '6'] },
    handler(req, res, see) {
      req.on('data', (chunk) => see(Buffer.isBuffer(chunk), String(chunk)));
      req.on('end', () => {
        see(req.headers['transfer-encoding'], req.trailers, req.rawTrailers);
        res.end();
      });
    },
    expect: {
      seen: [
        [true, 'abc'],
        ['chunked', { 'x-sum': '6' }, ['x-sum', '6']],
      ],
    },
  },
  'a body that nobody reads': {
    async client(client) {
      const call = client.open(POST);
      await call.done;
      call.write('late');
      call.end();
      return call;
    },
    handler: (_req, res) => res.end('early'),
    expect: { body: 'early', events: ['res finish', 'res close', 'req end', 'req close'] },
  },
  'an end that arrives while the reader is paused': {
    request: { ...POST, body: LARGE },
    async handler(req, res, see) {
      await once(req, 'data');
      req.pause();
      await sleep(20);
      see(req.complete, req.readableEnded);
      await finished(req.resume());
      res.end();
    },
    expect: { seen: [[false, false]], status: 200 },
  },
  'a body that is read only after the response': {
    request: { ...POST, body: LARGE.subarray(0, 70_000) },
    async handler(req, res, see) {
      await once(req, 'readable');
      res.end();
      await sleep(80);
      see((await buffer(req)).length);
    },
    expect: { seen: [[70_000]] },
  },
  'the same, where the whole body comes with the head': {
    request: { ...POST, body: 'small' },
    async handler(req, res, see) {
      await once(req, 'readable');
      res.end();
      await once(res, 'close');
      see((await buffer(req)).length);
    },
    expect: { seen: [[5]] },
  },
  'an echo in both directions at once': {
    request: { ...POST, body: LARGE },
    handler: (req, res) => req.pipe(res),
    interleaved: true,
    expect: { body: digest(LARGE) },
  },
  '100-continue': {
    async client(client) {
      const call = client.open({ ...POST, fields: ['expect', '100-continue'] });
      await until(() => call.interim.length > 0);
      call.write('sent');
      call.end();
      return call.done;
    },
    handler: async (req, res) => res.end(await text(req)),
    expect: { interim: [[100]], body: 'sent' },
  },
  checkContinue: {
    event: 'checkContinue',
    request: { ...POST, fields: ['expect', '100-continue'], body: 'x' },
    async handler(req, res) {
      await text(req);
      res.writeHead(413).end();
    },
    expect: { interim: [], status: 413 },
  },
  'an unknown expectation': { request: { fields: ['expect', 'miracle'] }, expect: { status: 417, events: [] } },
  checkExpectation: {
    event: 'checkExpectation',
    request: { fields: ['expect', 'miracle'] },
    handler: (_req, res) => res.end('granted'),
    expect: { body: 'granted' },
  },
  'the socket': {
    handler(req, res, see) {
      const { socket } = req;
      see(socket instanceof TLSSocket, socket.encrypted, socket.remoteAddress, socket.servername);
      see(socket === req.connection, socket === res.socket, socket.readable, socket.writable, socket.destroyed);
      see(socket.remoteFamily, socket.remotePort > 0, socket.localAddress, socket.localPort === socket.server.port);
      see(socket.address().address, socket.getProtocol(), socket.getCipher().version, socket.getPeerCertificate());
      see(socket.authorized, socket.authorizationError, socket.isSessionReused(), socket.getPeerX509Certificate());
      see(socket.setNoDelay(true) === socket, socket.setKeepAlive(true) === socket, socket.setTimeout(0) === socket);
      see(socket.exportKeyingMaterial(16, 'label').length, socket.connecting, socket.readyState);
      res.end().on('finish', () => see(res.socket === null));
    },
    expect: { seen: [[true, true, '127.0.0.1', 'localhost']] },
  },
};

const responses = {
  'the methods for fields': {
    handler(_req, res, see) {
      res
        .setHeader('X-One', 1)
        .setHeader('X-Gone', 'x')
        .setHeaders(new Map([['x-two', 'b']]));
      res.removeHeader('x-gone');
      see({ ...res.getHeaders() }, res.getRawHeaderNames(), res.hasHeader('x-one'), res.getHeader('X-TWO'));
      res.writeHead(201, 'Made', { 'X-Three': 'c: d', 'x-latin': 'caf\xe9' });
      see(
        res.statusMessage,
        codeOf(() => res.setHeader('late', '1')),
        codeOf(() => res.writeHead(200)),
      );
      res.end(Buffer.from('made'));
    },
    expect: { status: 201, body: 'made' },
  },
  'writeHead with a raw list': {
    handler: (_req, res) => res.writeHead(200, ['Set-Cookie', 'a', 'Set-Cookie', 'b', 'X-Pad', ' c ']).end(),
    expect: {
      fields: [
        ['set-cookie', 'a'],
        ['set-cookie', 'b'],
        ['x-pad', 'c'],
      ],
    },
  },
  'bad fields and statuses throw': {
    handler(_req, res, see) {
      see(...['a\r\nb: c', 'a\nb', 'a\0', '\u0100'].map((value) => codeOf(() => res.setHeader('x', value))));
      see(...[':status', 'a b', ''].map((name) => codeOf(() => res.setHeader(name, '1'))));
      see(
        codeOf(() => res.addTrailers({ x: 'a\r\nb' })),
        codeOf(() => res.writeHead(1000)),
      );
      see(
        codeOf(() => res.write(null)),
        codeOf(() => res.write(1)),
        codeOf(() => res.writeHead(200, { x: '\r' })),
      );
      res.end();
    },
    expect: { seen: [Array(4).fill('ERR_INVALID_CHAR')], status: 200 },
  },
  'connection-specific fields': {
    handler(_req, res) {
      res.writeHead(200, { Connection: 'keep-alive', 'Keep-Alive': 'timeout=5', 'Transfer-Encoding': 'chunked' });
      res.end('plain');
    },
    expect: { body: 'plain', fields: [] },
  },
  'no Date': {
    handler: (_req, res) => Object.assign(res, { sendDate: false }).end(),
    expect: { hasDate: false },
  },
  'the states of a response': {
    async handler(_req, res, see) {
      see(state(res));
      res.flushHeaders();
      res.cork();
      see(state(res), res.writableCorked);
      res.write('6869', 'hex', () => see('written'));
      res.uncork();
      res.end(new Uint8Array([33]), () => see('ended', state(res)));
      see(res.writableEnded);
      await once(res, 'close');
      see(state(res));
      res.end((error) => see(error.code));
    },
    expect: { body: 'hi!' },
  },
  'a write after the end': {
    handler(_req, res, see) {
      res.end('a').write('b', (error) => see(error.code));
    },
    interleaved: true,
    expect: { body: 'a', seen: [['ERR_STREAM_WRITE_AFTER_END']] },
  },
  trailers: {
    handler(_req, res) {
      res.writeHead(200, { Trailer: 'X-Sum' }).write('a');
      res.addTrailers({ 'X-Sum': '1' });
      res.end('b');
    },
    expect: { body: 'ab', trailers: [['x-sum', '1']] },
  },
  'interim responses': {
    handler(_req, res, see) {
      res.writeProcessing();
      res.writeEarlyHints({ link: ['</a.css>; rel=preload', '</b.js>; rel=preload'], 'x-id': '7' }, () => {
        see('hinted');
        res.end('page');
      });
    },
    expect: { interim: [[102], [103, ['link', '</a.css>; rel=preload, </b.js>; rel=preload'], ['x-id', '7']]] },
  },
  HEAD: {
    request: { method: 'HEAD' },
    handler: (_req, res) => res.setHeader('content-length', 5).end('hello'),
    expect: { body: '', fields: [['content-length', '5']] },
  },
  204: { handler: (_req, res) => res.writeHead(204).end('dropped'), expect: { status: 204, body: '', fields: [] } },
  304: {
    async handler(_req, res) {
      res.writeHead(304, { 'content-length': 9 }).flushHeaders();
      await sleep(10);
      res.end('dropped');
    },
    expect: { status: 304, body: '', aborted: false },
  },
  'more than the content-length': {
    handler: (_req, res) => res.setHeader('content-length', 3).end('abcdef'),
    expect: { body: 'abc', aborted: false },
  },
  strictContentLength: {
    handler(_req, res, see) {
      Object.assign(res, { strictContentLength: true }).writeHead(200, { 'content-length': 3 });
      see(codeOf(() => res.end('abcd')));
      res.end('abc');
    },
    expect: { seen: [['ERR_HTTP_CONTENT_LENGTH_MISMATCH']], body: 'abc' },
  },
  'a pipeline with backpressure': {
    handler: (_req, res, see) => pipeline(Readable.from([LARGE, LARGE]), res).then(() => see(res.writableFinished)),
    expect: { body: digest(Buffer.concat([LARGE, LARGE])), seen: [[true]] },
  },
  drain: {
    async handler(_req, res, see) {
      see(res.write(LARGE), res.writableNeedDrain, res.writableLength >= LARGE.length);
      await once(res, 'drain');
      see(res.writableNeedDrain, res.writableLength);
      res.end();
    },
    expect: {
      seen: [
        [false, true, true],
        [false, 0],
      ],
    },
  },
  'a buffer that is reused after its callback': {
    async handler(_req, res) {
      const reused = Buffer.alloc(200_000);
      for (const size of REUSED_SIZES)
        await new Promise((done) => res.write(reused.fill(size).subarray(0, size), done));
      res.end();
    },
    expect: { body: digest(Buffer.concat(REUSED_SIZES.map((size) => Buffer.alloc(size, size)))) },
  },
  'tiny and empty writes, then corked ones': {
    handler(_req, res) {
      for (let i = 0; i < 750; i++) res.write(['a', '', new Uint8Array(0)][i % 3]);
      res.cork();
      for (let i = 0; i < 250; i++) res.write('a');
      // On Node 22, node:https itself garbles a response that ends while it is corked.
      res.uncork();
      res.end();
    },
    expect: { body: 'a'.repeat(500) },
  },
  'a pipeline whose source fails': {
    async client(client) {
      const call = client.open(POST);
      await until(() => call.text === 'part');
      call.write('got it');
      return call.done;
    },
    handler(req, res, see) {
      const source = new Readable({ read() {} });
      source.push('part');
      req.on('data', () => source.destroy(Object.assign(new Error('no'), { code: 'MINE' })));
      pipeline(source, res).catch((error) => see(error.code, res.writableEnded));
    },
    expect: { aborted: true, body: 'part', seen: [['MINE', false]] },
  },
  'one large end': { handler: (_req, res) => res.end(LARGE), expect: { body: digest(LARGE) } },
};

/** Opens a request, and gives it up once the handler has seen something. */
const abortOnceSeen = (request, body) => async (client, seen) => {
  const call = client.open(request);
  if (body) call.write(body);
  else call.end();
  await until(() => seen.length > 0);
  call.abort();
  await call.done;
  return { aborted: true };
};

const ABORTED = ['req aborted', 'res close', 'req error ECONNRESET', 'req close'];

const aborts = {
  'the client aborts an upload': {
    client: abortOnceSeen(POST, 'part'),
    handler(req, res, see) {
      req.on('data', () => see('data'));
      req.on('close', () => see(req.complete, req.aborted, req.socket.destroyed, state(res), req.signal?.aborted));
    },
    expect: { events: ABORTED },
  },
  'the client aborts a download': {
    client: abortOnceSeen({ empty: true }),
    handler(req, res, see) {
      res.write('part', () => see('written'));
      req.socket.once('close', () => see('socket close'));
      res.on('close', () => see(state(res), res.write('more')));
    },
    expect: { events: ABORTED },
  },
  'req.signal after a whole response': {
    handler(req, res, see) {
      const { signal } = req;
      res.end(() => sleep(60).then(() => see(signal?.aborted ?? false)));
    },
    expect: { seen: [[false]] },
  },
  'res.destroy': {
    handler: (_req, res) => res.destroy(new Error('no')),
    expect: { aborted: true, events: ABORTED },
  },
  'req.destroy': {
    client: (client) => client.open(POST).done,
    handler: (req) => req.destroy(Object.assign(new Error('no'), { code: 'MINE' })),
    expect: { aborted: true, events: ['req aborted', 'req error MINE', 'req close', 'res close'] },
  },
  'socket.destroy after the head': {
    async client(client) {
      const call = client.open(POST);
      await until(() => call.text === 'part');
      call.write('got it');
      return call.done;
    },
    handler(req, res) {
      res.write('part');
      req.on('data', () => req.socket.destroy());
    },
    expect: { aborted: true, status: 200, body: 'part' },
  },
  'an answer, then req.destroy': {
    client: (client) => client.open(POST).done,
    handler: (req, res) => res.writeHead(413).end('too large', () => req.destroy()),
    interleaved: true,
    expect: { aborted: false, status: 413, body: 'too large' },
  },
  'a timeout without a listener': {
    handler: (req) => req.setTimeout(20),
    expect: { aborted: true, events: ABORTED },
  },
  'a timeout with a listener': {
    handler: (req, res) => res.setTimeout(20, (socket) => res.end(String(socket === req.socket))),
    expect: { body: 'true' },
  },
};

const compatibility = {
  'new prototypes, as Express sets them': {
    request: { ...POST, body: 'in' },
    async handler(req, res) {
      Object.setPrototypeOf(req, Object.create(http.IncomingMessage.prototype));
      Object.setPrototypeOf(res, Object.create(http.ServerResponse.prototype));
      res.writeEarlyHints({ link: '</a>; rel=preload' });
      res.setHeader('x-host', req.headers.host).write(await text(req));
      res.end('out');
    },
    expect: { body: 'inout', fields: [['x-host', 'localhost']] },
  },
  'wrapped methods, as middleware has them': {
    handler(_req, res, see) {
      for (const name of ['writeHead', 'write', 'end']) {
        const original = res[name];
        res[name] = function (...args) {
          see(name, ...args);
          if (name === 'writeHead') this.setHeader('x-late', '1');
          return original.apply(this, args);
        };
      }
      res.write('a');
      res.end('b');
    },
    expect: {
      seen: [
        ['write', 'a'],
        ['writeHead', 200],
        ['end', 'b'],
      ],
      fields: [['x-late', '1']],
    },
  },
  AsyncLocalStorage: {
    handler(req, res, see) {
      storage.run('mine', async () => {
        await finished(req.resume());
        res.write(LARGE, () => {
          see(storage.getStore());
          res.end('.', () => see(storage.getStore()));
        });
      });
    },
    expect: { seen: [['mine'], ['mine']] },
  },
};

export const scenarios = { ...requests, ...responses, ...aborts, ...compatibility };
export { digest };
