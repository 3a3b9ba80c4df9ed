// Each scenario runs with Node's own dispatcher against node:https, and with our agent over HTTP/3 and over TCP.
// `run` gets a `fetch` that takes a path, and what it shares with `serve`. `expect` pins Node's own outcome.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { until } from '../client/support.js';

const LARGE = randomBytes(300_000);
const PIECE = Buffer.alloc(64 * 1024);
/** Far more than the kernel's buffers and QUIC's windows hold. */
const ENDLESS = 2000;
const OF_TRANSPORT = ['connection', 'keep-alive', 'date', 'alt-svc', 'host'];
const digest = (bytes) =>
  bytes.length < 2000 ? bytes.toString('latin1') : createHash('sha1').update(bytes).digest('hex');
const endToEnd = (entries, also = []) => [...entries].filter(([name]) => ![...OF_TRANSPORT, ...also].includes(name));

export async function echo(req, res) {
  const boundary = /boundary=(.*)/.exec(req.headers['content-type'] ?? '')?.[1] ?? '\0';
  const body = digest(await buffer(req).catch(() => Buffer.from('aborted')));
  const headers = Object.fromEntries(endToEnd(Object.entries(req.headers)));
  res.end(JSON.stringify({ method: req.method, url: req.url, headers, body }).replaceAll(boundary, 'B'));
}

async function whole(pending) {
  const response = await pending;
  const { status, statusText, redirected, type, url } = response;
  const headers = endToEnd(response.headers, ['transfer-encoding', 'content-length']);
  const body = digest(Buffer.from(await response.arrayBuffer()));
  return { status, statusText, redirected, type, path: new URL(url).pathname, headers, body };
}

const json = async (pending) => (await pending).json();
const post = (body, init) => (fetch) => json(fetch('/', { method: 'POST', body: body(), duplex: 'half', ...init }));
const streamOf = (...pieces) => ReadableStream.from(pieces.map((piece) => Buffer.from(piece)));

/** Resolves to the count once it has stood still for a while. */
async function settledCount(count) {
  await until(() => count() > 0);
  for (let before = -1; before !== count(); await sleep(40)) before = count();
  return count();
}

const requests = {
  'a GET with fields': {
    run: (fetch) =>
      json(
        fetch('/a b?c=\u00e9#d', {
          headers: [
            ['X-A', '1'],
            ['x-a', '2'],
            ['X-Latin', '\xe9'],
            ['cookie', 'a=1'],
          ],
        }),
      ),
    expect: { url: '/a%20b?c=%C3%A9', headers: { 'x-a': '1, 2', 'x-latin': '\xe9' } },
  },
  'a string': { run: post(() => 'h\u00e9'), expect: { headers: { 'content-length': '3' } } },
  'no body': { run: post(() => null), expect: { headers: { 'content-length': '0' } } },
  'no body, and a method that expects none': {
    run: post(() => null, { method: 'PURGE' }),
    expect: { method: 'PURGE' },
  },
  'a body on DELETE': { run: post(() => streamOf('a', 'b'), { method: 'DELETE' }), expect: { body: 'ab' } },
  'many bytes': { run: post(() => LARGE), expect: { body: digest(LARGE) } },
  'a Blob with a name that is not ASCII': {
    run: post(() => new Blob(['a'], { type: 'a/b' }), { headers: { 'content-disposition': 'n=\xc3\xa9' } }),
    expect: { headers: { 'content-type': 'a/b', 'content-disposition': 'n=\xc3\xa9' } },
  },
  'a form': {
    run: post(() => {
      const form = new FormData();
      form.append('file', new Blob(['content']), 'a.txt');
      return form;
    }),
    expect: { method: 'POST' },
  },
  'a stream': { run: post(() => streamOf('a', '', LARGE)), expect: { headers: { 'transfer-encoding': 'chunked' } } },
  'an empty stream': { run: post(() => streamOf()), expect: { headers: { 'content-length': '0' } } },
  'a stream with a length': {
    run: post(() => streamOf('a', 'b'), { headers: { 'content-length': 2 } }),
    expect: { body: 'ab' },
  },
  'a stream that is shorter than its length': {
    run: post(() => streamOf('a'), { headers: { 'content-length': 2 } }),
    expect: { cause: 'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH' },
  },
  'a stream that is longer than its length': {
    run: post(() => streamOf('abc'), { headers: { 'content-length': 2 } }),
    expect: { cause: 'UND_ERR_REQ_CONTENT_LENGTH_MISMATCH' },
  },
  'a stream that fails': {
    run: post(() => new ReadableStream({ pull: (controller) => controller.error(new RangeError('mine')) })),
    expect: { cause: 'mine' },
  },
  'a field that frames the body': {
    run: post(() => 'a', { headers: { 'transfer-encoding': 'chunked' } }),
    expect: { cause: 'UND_ERR_INVALID_ARG' },
  },
  Expect: { run: post(() => 'a', { headers: { expect: '100-continue' } }), expect: { cause: 'UND_ERR_NOT_SUPPORTED' } },
};

const answer = (serve, expect, init) => ({
  serve: (_req, res) => serve(res),
  run: (fetch) => whole(fetch('/', init)),
  expect,
});
const encoded = (coding, bytes) =>
  answer((res) => res.setHeader('content-encoding', coding).end(bytes), { body: digest(LARGE.subarray(0, 5000)) });

const responses = {
  'a status and repeated fields': answer(
    (res) => res.writeHead(404, { 'set-cookie': ['a=1', 'b=2'], etag: ['a', 'b'], 'x-latin': '\xe9' }).end(LARGE),
    { status: 404, statusText: 'Not Found', body: digest(LARGE) },
  ),
  HEAD: answer((res) => res.setHeader('content-length', 5).end(), { status: 200, body: '' }, { method: 'HEAD' }),
  'status 204': answer((res) => res.writeHead(204).end(), { status: 204 }),
  'status 304': answer((res) => res.writeHead(304).end(), { status: 304 }),
  'Early Hints and trailers': answer(
    (res) =>
      res.writeEarlyHints({ link: '</a>; rel=preload' }, () => {
        res.writeHead(200, { trailer: 'a' }).addTrailers({ a: '1' });
        res.end('page');
      }),
    { body: 'page' },
  ),
  gzip: encoded('gzip', gzipSync(LARGE.subarray(0, 5000))),
  'deflate under brotli': encoded('deflate, br', brotliCompressSync(deflateSync(LARGE.subarray(0, 5000)))),
  'gzip that is none': answer((res) => res.setHeader('content-encoding', 'gzip').end('plain text'), {
    error: 'TypeError',
  }),
  'too many fields': answer((res) => res.setHeader('x', 'x'.repeat(20_000)).end(), {
    cause: 'UND_ERR_HEADERS_OVERFLOW',
  }),
  'a server that gives up at once': answer((res) => res.destroy(), {
    message: 'fetch failed',
    cause: 'UND_ERR_SOCKET',
  }),
  'a server that gives up in the body': {
    serve: (_req, res, shared) => Object.assign(shared, { res }).res.write('part'),
    async run(fetch, shared) {
      const reader = (await fetch('/')).body.getReader();
      await reader.read();
      shared.res.destroy();
      return reader.read();
    },
    expect: { message: 'terminated', cause: 'UND_ERR_SOCKET' },
  },
};

const redirect = (status, init, expect, location = () => '/to') => ({
  serve: (req, res, shared) =>
    req.url === '/to'
      ? echo(req, res)
      : req.resume().on('end', () => res.writeHead(status, { location: location(shared) }).end('moved')),
  run: (fetch) => (expect.status ? whole : json)(fetch('/', init)),
  expect,
});

const redirects = {
  'a 303 drops the body': redirect(303, { method: 'POST', body: 'a' }, { method: 'GET', url: '/to' }),
  'a 307 sends it again': redirect(307, { method: 'POST', body: 'a' }, { method: 'POST', body: 'a' }),
  'a manual redirect': redirect(302, { redirect: 'manual' }, { status: 302, body: 'moved' }),
  'a redirect without end': redirect(302, {}, { cause: 'redirect count exceeded' }, () => '/'),
  'a redirect to http: drops the credentials': {
    ...redirect(302, { headers: { authorization: 'a' } }, { url: '/to' }, ({ plainOrigin }) => `${plainOrigin}/to`),
  },
};

const streams = {
  'both ways at once': {
    serve: (req, res) => req.pipe(res),
    async run(fetch) {
      const { readable, writable } = new TransformStream();
      const writer = writable.getWriter();
      writer.write(Buffer.from('a'));
      const reader = (await fetch('/', { method: 'POST', body: readable, duplex: 'half' })).body.getReader();
      const heard = [await reader.read()];
      writer.write(Buffer.from('b'));
      heard.push(await reader.read());
      writer.close();
      heard.push(await reader.read());
      return heard.map(({ value = [] }) => String(Buffer.from(value)));
    },
    expect: ['a', 'b', ''],
  },
  'a reader that waits holds the server back, and cancelling frees it': {
    async serve(_req, res, shared) {
      shared.closed = once(res, 'close');
      for (shared.count = 0; shared.count < ENDLESS && !res.destroyed; shared.count++) {
        await new Promise((resolve) => res.write(PIECE, resolve));
      }
    },
    async run(fetch, shared) {
      const { body } = await fetch('/');
      const held = (await settledCount(() => shared.count)) < ENDLESS / 2;
      await body.cancel();
      await shared.closed;
      return { held };
    },
    expect: { held: true },
  },
  'a server that waits holds the upload back': {
    serve: (_req, res, shared) => Object.assign(shared, { res }),
    async run(fetch, shared) {
      let count = 0;
      const body = new ReadableStream({
        pull: (out) => (++count < ENDLESS ? out.enqueue(PIECE.slice()) : out.close()),
      });
      // With redirects to follow, fetch keeps a copy of the stream.
      const pending = fetch('/', { method: 'POST', body, duplex: 'half', redirect: 'error', window: null });
      await until(() => shared.res);
      const held = (await settledCount(() => count)) < ENDLESS / 2;
      shared.res.writeHead(413).end('no');
      const response = await pending;
      return { held, status: response.status, text: await response.text() };
    },
    expect: { held: true, status: 413, text: 'no' },
  },
  'a signal that has fired': {
    run: (fetch) => fetch('/', { signal: AbortSignal.abort() }),
    expect: { error: 'AbortError' },
  },
  'an abort while the server thinks': {
    serve(_req, res, shared) {
      shared.closed = once(res, 'close');
      shared.controller.abort(new RangeError('mine'));
    },
    run: (fetch, shared) => fetch('/', { signal: shared.controller.signal }).finally(() => shared.closed),
    expect: { error: 'RangeError' },
  },
  'an abort in the body': {
    serve(_req, res, shared) {
      shared.closed = once(res, 'close');
      res.write('part');
    },
    async run(fetch, shared) {
      const text = (await fetch('/', { signal: shared.controller.signal })).text();
      shared.controller.abort();
      return text.finally(() => shared.closed);
    },
    expect: { error: 'AbortError' },
  },
};

export const scenarios = { ...requests, ...responses, ...redirects, ...streams };
