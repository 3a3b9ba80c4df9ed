// The agent as a dispatcher: under fetch against servers that we did not write, and under the undici of npm.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import nodeHttps from 'node:https';
import { join } from 'node:path';
import { PassThrough, Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import t from 'tap';
import quillon, { Agent, fetch } from '../../dist/node/index.js';
import { needs, scratchFolder, startNginx, startQuicGo, testIdentity, until } from '../launch/index.js';

const root = scratchFolder('fetch');
const LARGE = randomBytes(2_000_000);
writeFileSync(join(root, 'large'), LARGE);

for (const [name, program, launch] of [
  ['nginx', 'nginx', startNginx],
  ['quic-go', 'go-peer', startQuicGo],
]) {
  t.test(`fetch from ${name}`, needs(program), async (t) => {
    const server = await launch({ root });
    const agent = new Agent({ ca: server.identity.ca, keepAlive: true, tcp: false });
    t.teardown(() => agent.close().then(() => server.stop()));
    const ask = (path, init) => fetch(server.origin + path, { agent, ...init });
    const bytes = async (pending) => Buffer.from(await (await pending).arrayBuffer());

    t.ok((await bytes(ask('/large'))).equals(LARGE), 'a download');
    t.equal((await ask('/large', { method: 'HEAD' })).headers.get('content-length'), String(LARGE.length));
    t.equal((await ask('/missing')).status, 404);
    const upload = await ask(`/from-${name}`, { method: 'PUT', body: new Blob([LARGE]).stream(), duplex: 'half' });
    t.ok(upload.ok && readFileSync(join(root, `from-${name}`)).equals(LARGE), 'a streamed upload');

    const controller = new AbortController();
    const unread = await ask('/large', { signal: controller.signal });
    const ranges = [0, 1, 2].map((i) => bytes(ask('/large', { headers: { range: `bytes=${i}-${i}` } })));
    t.same(Buffer.concat(await Promise.all(ranges)), LARGE.subarray(0, 3), 'ranges, beside a body that nobody reads');
    const reading = unread.arrayBuffer();
    controller.abort();
    await t.rejects(reading, { name: 'AbortError' });
  });
}

const { key, cert, ca } = await testIdentity();
let lastVersion;
let failures = 0;

async function handle(req, res) {
  lastVersion = req.httpVersion;
  if (req.url === '/never') return;
  if (req.url === '/stall') return res.write('part');
  if (req.url === '/moved') return res.writeHead(302, { location: '/' }).end();
  if (req.url === '/flaky' && failures-- > 0) return res.destroy();
  if (req.url === '/pipe') return req.pipe(res);
  const { method, url, headers } = req;
  const body = (await text(req)).replace(/-+formdata-undici-\d+/g, '');
  // undici's retry takes an interim response for the start of the final one.
  if (url.includes('?')) res.writeEarlyHints({ link: '</a>; rel=preload' });
  res.writeHead(200, { trailer: 'sum', 'x-list': ['1', '2'] }).addTrailers({ sum: '3' });
  return res.end(JSON.stringify({ method, url, body, length: headers['content-length'], a: headers.a }));
}

async function serve(module) {
  const server = module.createServer({ key, cert }, handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return `https://127.0.0.1:${server.address().port}`;
}

const [tcpOrigin, origin] = [await serve(nodeHttps), await serve(quillon)];

/** Each gets undici, the server's origin and the options that name the dispatcher. */
const CALLS = {
  async request({ request }, url, options) {
    const hints = [];
    const given = { query: { q: ['1', '2'] }, headers: ['a', '1', 'A', '2'], onInfo: (info) => hints.push(info) };
    const { statusCode, headers, body, trailers } = await request(url, { ...options, ...given });
    return [statusCode, headers['x-list'], await body.json(), trailers, hints];
  },
  async 'each kind of body'({ request, FormData }, url, options) {
    const form = new FormData();
    form.append('a', new Blob(['b']), 'c.txt');
    const bodies = ['a', new Uint16Array([98]), new Blob(['c']), Readable.from(['d', 'e']), ['f', 'g'], form];
    const answers = [];
    for (const body of bodies)
      answers.push(await (await request(url, { ...options, method: 'POST', body })).body.json());
    return answers;
  },
  async stream({ stream }, url, options) {
    let received = '';
    const write = (chunk, _encoding, done) => {
      received += chunk;
      setImmediate(done);
    };
    await stream(url, options, () => new Writable({ highWaterMark: 1, write }));
    return received;
  },
  pipeline: ({ pipeline }, url, options) =>
    text(pipeline(`${url}/pipe`, { ...options, method: 'PUT' }, ({ body }) => body).end('through')),
  fetch: async ({ fetch }, url, options) => (await fetch(`${url}/moved`, options)).json(),
  async timeouts({ request, errors }, url, options) {
    const head = await request(`${url}/never`, { ...options, headersTimeout: 20 }).catch((error) => error);
    const { body } = await request(`${url}/stall`, { ...options, bodyTimeout: 20 });
    const rest = await body.text().catch((error) => error);
    return [head.code, head instanceof errors.HeadersTimeoutError, rest.code, rest instanceof errors.UndiciError];
  },
  async 'an abort ends a body that waits'({ request }, url, options) {
    const [body, controller] = [new PassThrough(), new AbortController()];
    body.write('a');
    const response = await request(`${url}/pipe`, { ...options, method: 'PUT', body, signal: controller.signal });
    controller.abort();
    await until(() => body.destroyed);
    return response.body.text().catch((error) => error.name);
  },
  async 'bad options'({ request }, url, options) {
    const bad = [{ headers: { a: 'b\r\n' } }, { headers: ['a'] }, { body: 1 }, { bodyTimeout: -1 }, { method: 'A B' }];
    return Promise.all(bad.map((each) => request(url, { ...options, ...each }).catch((error) => error.code)));
  },
  async interceptors({ request, interceptors, Dispatcher }, url, { dispatcher }) {
    const added = [interceptors.retry({ minTimeout: 1 }), interceptors.redirect({ maxRedirections: 1 })];
    const options = { dispatcher: Dispatcher.prototype.compose.call(dispatcher, added) };
    failures = 2;
    const retried = await (await request(`${url}/flaky`, options)).body.json();
    return [retried, await (await request(`${url}/moved`, options)).body.json()];
  },
};

const major = Number.parseInt(process.versions.node, 10);
for (const [name, skip] of [['undici'], ['undici8', major < 22 && 'needs Node 22']]) {
  t.test(name, { skip }, async (t) => {
    const undici = await import(name);
    const own = new undici.Agent({ connect: { ca } });
    const agent = new Agent({ ca, keepAlive: true, tcp: false });
    t.teardown(() => Promise.all([own.destroy(), agent.destroy()]));
    for (const [call, run] of Object.entries(CALLS)) {
      const expected = await run(undici, tcpOrigin, { dispatcher: own });
      t.strictSame(await run(undici, origin, { dispatcher: agent }), expected, call);
    }

    const previous = undici.getGlobalDispatcher();
    t.teardown(() => undici.setGlobalDispatcher(previous));
    undici.setGlobalDispatcher(agent);
    for (const ask of [async () => (await undici.request(origin)).body, () => globalThis.fetch(origin)]) {
      lastVersion = undefined;
      t.same([(await (await ask()).json()).url, lastVersion], ['/', '3.0'], 'as the global dispatcher');
    }

    const mock = new undici.MockAgent();
    mock.disableNetConnect();
    mock.get(origin).intercept({ path: '/' }).reply(200, 'mocked');
    undici.setGlobalDispatcher(mock);
    t.equal(await (await fetch(origin)).text(), 'mocked', 'a global mock is not gone around');
  });
}
