// The packages around an app that reach into node:https: a tracer, a mock, a shutdown helper, and h3's raw writes.
import { once } from 'node:events';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { createTerminus } from '@godaddy/terminus';
import { createApp, eventHandler, toNodeListener, writeEarlyHints } from 'h3';
import t from 'tap';
import https from '../../dist/node/index.js';
import { curl, needs, run, testIdentity, until } from '../launch/index.js';

const { key, cert, ca, keyFile, certFile, caFile } = await testIdentity();

async function serve(t, handler) {
  const server = https.createServer({ key, cert, http2: true }, handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return { server, origin: `https://127.0.0.1:${server.address().port}` };
}

async function getText(url, options) {
  const [res] = await once(https.get(url, { ca, ...options }), 'response');
  return `${res.httpVersion} ${await text(res)}`;
}

for (const format of ['cjs', 'esm']) {
  t.test(`OpenTelemetry gets the spans of the server and the client, in ${format}`, async (t) => {
    const app = join(import.meta.dirname, 'ecosystem/traced-app.cjs');
    const { stdout } = await run(process.execPath, [app, format, keyFile, certFile, caFile]);
    const [server, client] = [1, 2].map((kind) => ({ kind, status: 200, version: '3.0' }));
    t.strictSame(JSON.parse(stdout), [server, client]);
  });
}

t.test("h3's Early Hints", needs('curl'), async (t) => {
  const page = eventHandler(async (event) => {
    await new Promise((resolve) => writeEarlyHints(event, '</a.css>; rel=preload; as=style', resolve));
    return 'page';
  });
  const { origin } = await serve(t, toNodeListener(createApp().use(page)));
  for (const flag of ['--http3-only', '--http2']) {
    const { stdout } = await curl([flag, '--cacert', caFile, '--include', origin]);
    t.match(
      stdout,
      /^HTTP\/[23] 103 \r\nlink: <\/a.css>; rel=preload; as=style\r\n\r\nHTTP\/[23] 200 .*\r\n\r\npage$/s,
    );
  }
});

t.test('terminus keeps no request, and stops the server when those in flight are done', async (t) => {
  setFlagsFromString('--expose-gc');
  const gc = runInNewContext('gc');
  const requests = [];
  let slow;
  const { server, origin } = await serve(t, (req, res) => {
    requests.push(new WeakRef(req));
    if (req.url === '/slow') slow = res;
    else res.end('ok');
  });
  createTerminus(server, { signals: [], timeout: 60_000 });
  for (let i = 0; i < 10; i++) await getText(origin, { tcp: false });
  await until(async () => {
    await nextTurn();
    gc();
    return requests.every((reference) => reference.deref() === undefined);
  });
  const answer = getText(`${origin}/slow`, { tcp: false });
  await until(() => slow);
  const stopped = new Promise((resolve) => server.stop((_error, gracefully) => resolve(gracefully)));
  await until(() => !server.listening);
  slow.end('late');
  t.same([await answer, await stopped], ['3.0 late', true]);
});

t.test('nock answers and blocks, also beside an open HTTP/3 connection', async (t) => {
  let reached = 0;
  const { origin } = await serve(t, (_req, res) => res.end(`real ${++reached}`));
  t.equal(await getText(origin, { tcp: false }), '3.0 real 1');
  // nock uses it, though Node 20 has none.
  Promise.withResolvers ??= () => {
    const result = {};
    result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
    return result;
  };
  const { default: nock } = await import('nock');
  nock.disableNetConnect();
  nock(origin).get('/').twice().reply(200, 'mocked');
  t.equal(await getText(origin), '1.1 mocked');
  process.removeAllListeners('warning');
  t.equal(await getText(origin, { tcp: false }), '1.1 mocked');
  t.notMatch(await getText(`${origin}/other`).catch(String), /real/);
  nock.restore();
  t.equal(await getText(origin, { tcp: false }), '3.0 real 2');
});
