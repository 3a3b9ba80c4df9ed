// Unmodified apps on the common frameworks, tried with curl. All run over HTTP/3. HTTP/2 shares most of that code and
// HTTP/1.1 is Node's own, so fewer run over those: each request costs a process.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { serve as serveHono } from '@hono/node-server';
import compression from 'compression';
import session from 'express-session';
import express4 from 'express4';
import express5 from 'express5';
import fastify from 'fastify';
import { Hono } from 'hono';
import { streamText } from 'hono/streaming';
import Koa from 'koa';
import multer from 'multer';
import t from 'tap';
import https from '../../dist/node/index.js';
import { curl, needs, scratchFolder, testIdentity, until } from '../launch/index.js';

t.setTimeout(120_000);

const PROTOCOLS = { 3: '--http3-only', 2: '--http2', 1.1: '--http1.1' };
const JSON_TYPE = ['-H', 'content-type: application/json'];
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

const { key, cert, caFile } = await testIdentity();
const options = { key, cert, http2: true };
const folder = scratchFolder();
const FILE = randomBytes(400_000);
const FILE_PATH = join(folder, 'file.bin');
const TEXT = 'A line that compresses well.\n'.repeat(5000);
writeFileSync(FILE_PATH, FILE);

/** Runs `check` once for each of `versions`, with a `get` that fails unless that protocol was used. */
async function over(t, versions, server, check) {
  if (!server.listening) await once(server, 'listening');
  t.teardown(() => server.close());
  const origin = `https://localhost:${server.address().port}`;
  t.jobs = 3;
  const runs = versions.map((version) =>
    t.test(`HTTP/${version}`, (t) => {
      const flag = PROTOCOLS[version];
      async function get(path, args = [], input = undefined) {
        const report = [
          '-w',
          '%{stderr}@@{"version":"%{http_version}","status":%{response_code},"headers":%{header_json}}',
        ];
        const { code, bytes, stderr } = await curl([flag, '--cacert', caFile, ...report, ...args, origin + path], {
          input,
        });
        const result = JSON.parse(stderr.slice(stderr.indexOf('@@') + 2));
        if (result.version !== version) throw new Error(`${path} came over HTTP/${result.version}: ${stderr}`);
        return { ...result, code, bytes, text: bytes.toString() };
      }
      return check(t, get, origin, version);
    }),
  );
  await Promise.all(runs);
}

function expressApp(express) {
  const app = express();
  app.set('env', 'test');
  app.use(compression());
  app.use(session({ secret: 'test', resave: false, saveUninitialized: false, cookie: { secure: true } }));
  app.use('/static', express.static(folder));
  app.get('/who', (req, res) => res.json([req.protocol, req.hostname, req.ip, req.query.token]));
  app.get('/text', (_req, res) => res.type('text').send(TEXT));
  app.get('/count', (req, res) => {
    req.session.count = (req.session.count ?? 0) + 1;
    res.cookie('other', '1').send(String(req.session.count));
  });
  app.post('/json', express.json({ limit: '1kb' }), (req, res) => res.status(201).json({ got: req.body }));
  app.post('/upload', multer().single('file'), (req, res) => res.send(`${req.body.name} ${sha256(req.file.buffer)}`));
  app.get('/throw', () => {
    throw new Error('on purpose');
  });
  return app;
}

for (const [name, express, versions] of [
  ['Express 4', express4, ['3']],
  ['Express 5', express5, ['3', '2']],
]) {
  t.test(name, needs('curl'), (t) => {
    const server = https.createServer(options, expressApp(express)).listen(0, '127.0.0.1');
    return over(t, versions, server, async (t, get, _origin, version) => {
      t.equal((await get('/who?token=x')).text, '["https","localhost","127.0.0.1","x"]');

      const whole = await get('/static/file.bin');
      t.equal(sha256(whole.bytes), sha256(FILE), 'static');
      const part = await get('/static/file.bin', ['-r', '1000-1999']);
      t.strictSame([part.status, part.bytes], [206, FILE.subarray(1000, 2000)], 'a range');
      t.match(await get('/static/file.bin', ['-H', `if-none-match: ${whole.headers.etag}`]), { status: 304, code: 0 });
      t.match(await get('/static/file.bin', ['-I']), { code: 0, headers: { 'content-length': [String(FILE.length)] } });

      const compressed = await get('/text', ['--compressed', '-H', 'accept-encoding: gzip']);
      t.strictSame([compressed.headers['content-encoding'], compressed.text === TEXT], [['gzip'], true], 'compression');

      const echoed = { status: 201, text: '{"got":{"a":1}}' };
      t.has(await get('/json', [...JSON_TYPE, '-d', '{"a":1}']), echoed, 'json');
      t.has(await get('/json', [...JSON_TYPE, '-X', 'POST', '-T', '-'], '{"a":1}'), echoed, 'json of unknown length');
      t.match(await get('/json', [...JSON_TYPE, '--data-binary', `@${FILE_PATH}`]), { status: 413 }, 'too large');
      t.equal((await get('/upload', ['-F', 'name=n', '-F', `file=@${FILE_PATH}`])).text, `n ${sha256(FILE)}`, 'multer');

      const jar = join(folder, `cookies ${name} ${version}`);
      const count = async () => (await get('/count', ['-b', jar, '-c', jar])).text;
      t.strictSame([await count(), await count()], ['1', '2'], 'sessions');
      t.strictSame([(await get('/throw')).status, (await get('/missing')).status], [500, 404]);
    });
  });
}

/** What the apps below all answer. */
async function checkCommonRoutes(t, get, origin) {
  t.equal((await get('/who?token=x')).text, `${origin}/who?token=x`);
  t.has(await get('/json', [...JSON_TYPE, '-d', '{"a":1}']), { status: 200, text: '{"got":{"a":1}}' });
  t.equal((await get('/json', [...JSON_TYPE, '-X', 'POST', '-T', '-'], '{"a":2}')).text, '{"got":{"a":2}}');
  t.equal(sha256((await get('/stream')).bytes), sha256(TEXT + TEXT));
  t.match(await get('/missing'), { status: 404, code: 0 });
}

t.test('Fastify', needs('curl'), async (t) => {
  const app = fastify({ serverFactory: (handler) => https.createServer(options, handler) });
  app.get('/who', async (request) => `${request.protocol}://${request.host}${request.url}`);
  app.post('/json', async (request) => ({ got: request.body }));
  app.get('/stream', async () => Readable.from([TEXT, TEXT]));
  await app.listen({ port: 0, host: '127.0.0.1' });
  await over(t, ['3', '2', '1.1'], app.server, checkCommonRoutes);
  await app.close();
  t.equal(app.server.listening, false);
});

t.test('Koa', needs('curl'), (t) => {
  const app = new Koa().use(async (ctx) => {
    if (ctx.path === '/who') ctx.body = ctx.href;
    if (ctx.path === '/json' && ctx.is('json')) ctx.body = { got: JSON.parse(Buffer.concat(await ctx.req.toArray())) };
    if (ctx.path === '/stream') ctx.body = Readable.from([TEXT, TEXT]);
  });
  return over(t, ['3'], https.createServer(options, app.callback()).listen(0, '127.0.0.1'), checkCommonRoutes);
});

t.test('Hono', needs('curl'), (t) => {
  const app = new Hono()
    .get('/who', (c) => c.text(c.req.url))
    .post('/json', async (c) => c.json({ got: await c.req.json() }))
    .get('/stream', (c) => streamText(c, async (stream) => void (await (await stream.write(TEXT)).write(TEXT))));
  const settings = { createServer: https.createServer, serverOptions: options, port: 0, hostname: '127.0.0.1' };
  return over(t, ['3', '2'], serveHono({ fetch: app.fetch, ...settings }), checkCommonRoutes);
});

t.test('server-sent events', needs('curl'), (t) => {
  let open = 0;
  const server = https.createServer(options, (req, res) => {
    res.writeHead(200, { 'Content-Type': 'text/event-stream', 'Cache-Control': 'no-cache', Connection: 'keep-alive' });
    let id = 0;
    const timer = setInterval(() => res.write(`data: ${id++}\n\n`), 10);
    open++;
    req.on('close', () => {
      clearInterval(timer);
      open--;
    });
  });
  return over(t, ['3', '2'], server.listen(0, '127.0.0.1'), async (t, get) => {
    // The response never ends, so what curl has when it gives up came as it was written.
    t.match(await get('/', ['--max-filesize', '45']), { status: 200, text: /^data: 0\n\ndata: 1\n\ndata: 2\n\n/ });
    await t.resolves(until(() => open === 0, 'the handler to hear that the client left'));
  });
});
