// More scenarios for differential.test.js: the socket's members, raw HTTP/1.1 on it, and the bytes of a head.
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { until } from './clients.js';
import { digest } from './scenarios.js';
import { describeSocket } from './socket-members.js';

const LARGE = Buffer.alloc(300_000, 'raw');
const HINTS = 'HTTP/1.1 103 Early Hints\r\nLink: </\u00e9.css>; rel=preload\r\n\r\n';
const HINTED = [103, ['link', '</\xc3\xa9.css>; rel=preload']];
const POST = { method: 'POST' };

/** Leaves once the response is whole, though the handler has not ended it. */
async function fetchThenRelease(client, seen) {
  const call = await client.fetch();
  seen.release();
  return call;
}

const raw = {
  'a raw interim head': {
    handler: (_req, res) => res.socket.write(HINTS, 'utf8', () => res.end('page')),
    expect: { interim: [HINTED], body: 'page' },
  },
  'raw interim heads, cut anywhere': {
    handler(_req, res) {
      res.socket.write('');
      for (const byte of Buffer.from(HINTS)) res.socket.write(Uint8Array.of(byte));
      res.connection.write('HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Hints\r\nlink:a\r\nx-empty:\r\n\r\n');
      res._writeRaw(HINTS, () => res.end('page'));
    },
    expect: { interim: [HINTED, [102], [103, ['link', 'a'], ['x-empty', '']], HINTED], body: 'page' },
  },
  'a raw response that ends with the socket': {
    handler: (req) => req.socket.end('HTTP/1.1 401 Unauthorized\r\nX-Why: no\r\n\r\nsorry'),
    expect: { status: 401, fields: [['x-why', 'no']], body: 'sorry', aborted: false },
  },
  'a raw response with a length, then destroy': {
    handler(req) {
      req.socket.write('HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: 3\r\n\r\nbad');
      req.socket.destroy();
    },
    expect: { status: 400, body: 'bad', aborted: false },
  },
  'a raw response in chunks': {
    handler(req) {
      req.socket.write('HTTP/1.1 200 OK\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n');
      req.socket.end('1;x\r\nc\r\n0\r\nX-Sum:3\r\n\r\n');
    },
    expect: { body: 'abc', trailers: [['x-sum', '3']], aborted: false },
  },
  'a stream that is piped to the socket after the head': {
    async handler(_req, res) {
      res.writeHead(200, { 'content-length': 2 * LARGE.length }).flushHeaders();
      const source = Readable.from([LARGE, LARGE]);
      source.pipe(res.socket, { end: false });
      await once(source, 'end');
      res.end();
    },
    expect: { body: digest(Buffer.concat([LARGE, LARGE])), aborted: false },
  },
  'all of the content-length, long before the end': {
    client: fetchThenRelease,
    handler(_req, res, see) {
      res.setHeader('content-length', 2).write('ab');
      see.onRelease(() => res.end());
    },
    expect: { body: 'ab', aborted: false },
  },
  'a head without content, long before the end': {
    client: fetchThenRelease,
    handler(_req, res, see) {
      res.writeHead(204).flushHeaders();
      see.onRelease(() => res.end());
    },
    expect: { status: 204, aborted: false },
  },
};

const FIELDS = {
  location: '/caf\xe9',
  'content-disposition': Buffer.from('attachment; filename="r\u00e9sum\u00e9 \u4e2d"').toString('latin1'),
};
const FIRST_WRITES = {
  'a string': (res) => res.end('text'),
  'a string in Latin-1': (res) => res.end('text', 'latin1'),
  'a string in hex': (res) => res.end('74', 'hex'),
  'a buffer': (res) => res.end(Buffer.from('text')),
  nothing: (res) => res.end(),
  'a chunk': (res) => res.write('text', () => res.end()),
  'an empty chunk': (res) => res.write('', () => res.end()),
  'a string under a length': (res) => res.setHeader('content-length', 4).write('text', () => res.end()),
  flushHeaders: (res) => res.flushHeaders() ?? res.end('text'),
};
const heads = Object.entries(FIRST_WRITES).map(([name, write]) => [
  `the bytes of a head that goes with ${name}`,
  { handler: (_req, res) => write(res.setHeaders(new Map(Object.entries(FIELDS)))), expect: { status: 200 } },
]);

const members = {
  'a path that is not ASCII': { request: { path: '/caf\xe9' }, expect: { status: 400 }, ignoresFields: true },
  "the socket's members": {
    handler(req, res, see) {
      see(describeSocket(req.socket), req.socket.read(), req.socket.unpipe() === req.socket);
      see(req.socket.pause().isPaused(), req.socket.resume().isPaused());
      try {
        req.socket.setEncoding('utf8');
      } catch (error) {
        res.end(error.code);
      }
    },
    expect: { body: 'ERR_HTTP_SOCKET_ENCODING' },
  },
  'the members of req and res': {
    request: { ...POST, fields: ['trailer', 'x-a'], body: 'a', trailers: ['x-a', '1', 'x-a', '2'] },
    async handler(req, res, see) {
      see(req.statusMessage, req.client === req.socket, req.readableHighWaterMark, req.readableObjectMode);
      see(res.writableHighWaterMark, res.writableObjectMode, res.finished, res.sendDate, res.strictContentLength);
      await once(req.resume(), 'end');
      see({ ...req.trailersDistinct }, res.setHeader('X-A', 1).getHeaderNames());
      res.on('prefinish', () => see('prefinish'));
      if (res.writeInformation) res.writeInformation(110, { 'x-step': '1' });
      res.end();
    },
    expect: { status: 200 },
  },
  "the socket's events when the client leaves": {
    async client(client, seen) {
      const call = client.open({ empty: true });
      call.end();
      await call.head;
      call.abort();
      await until(() => seen.length === 3);
      return { aborted: true };
    },
    handler(req, res, see) {
      for (const event of ['end', 'finish', 'error', 'close']) req.socket.on(event, (...args) => see(event, ...args));
      res.flushHeaders();
    },
    expect: { seen: [['end'], ['finish'], ['close', false]] },
  },
  'an error of the socket is a clientError': {
    handler(req, _res, see) {
      const { socket } = req;
      socket.server.once('clientError', (error, which) => see(error.message, which === socket, which.writable));
      socket.destroy(new Error('mine'));
    },
    expect: { seen: [['mine', true, false]], aborted: true },
  },
};

export const socketScenarios = { ...raw, ...Object.fromEntries(heads), ...members };
