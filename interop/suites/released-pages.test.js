// A page that is out in the world keeps working with a newer server, and a new page with a server that is not yet
// updated. The release is built from the repository's history, once.
import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer as createPageServer } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import serveStatic from 'serve-static';
import t from 'tap';
import { needs, openChromium, testIdentity } from '../launch/index.js';

t.setTimeout(600_000);

const RELEASE = 'f535859';
const ROOT = join(import.meta.dirname, '..', '..');
const DELIVERIES = ['ordered', 'unordered', 'unreliable', 'latest', 'timed', 'grouped'];
const LAYOUT = Object.fromEntries(
  DELIVERIES.map((delivery) => [delivery, { delivery, codec: 'json', compress: delivery === 'ordered' }]),
);

function buildRelease() {
  const folder = join(ROOT, '.cache', `release-${RELEASE}`);
  if (existsSync(join(folder, '.built'))) return folder;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const files = ['lib', 'package.json', 'package-lock.json', 'tsconfig.json'];
  const archive = execFileSync('git', ['archive', RELEASE, ...files], { cwd: ROOT, maxBuffer: 2 ** 26 });
  execFileSync('tar', ['-x'], { cwd: folder, input: archive });
  execFileSync('npm', ['ci', '--omit=dev', '--ignore-scripts', '--prefer-offline', '--no-audit'], { cwd: folder });
  const sources = readdirSync(join(folder, 'lib'), { recursive: true }).map((name) => join('lib', name));
  const common = { absWorkingDir: folder, outbase: 'lib', outdir: 'dist', target: 'es2023' };
  const ending = (suffix) => sources.filter((name) => name.endsWith(suffix));
  buildSync({ ...common, entryPoints: ending('.ts') });
  buildSync({ ...common, entryPoints: ending('.cts'), format: 'cjs', outExtension: { '.js': '.cjs' } });
  writeFileSync(join(folder, '.built'), '');
  return folder;
}

/** A server of the version in `serverRoot` that echoes every channel, and pages with the modules in `pageRoot`. */
async function start(t, browser, { serverRoot, pageRoot }) {
  const load = (entry) => import(pathToFileURL(join(serverRoot, 'dist', entry, 'index.js')));
  const [{ createServer }, channels] = await Promise.all(['node', 'channels'].map(load));
  const { key, cert, hash } = await testIdentity();
  const server = createServer({ key, cert, webTransport: { fallback: true, drainTimeout: 1500 } });
  const visits = [];
  server.on('webtransport', (request) => {
    const session = request.accept();
    const own = channels.openChannels(session, LAYOUT);
    for (const channel of Object.values(own)) channel.onmessage = (message, info) => channel.send(message, info);
    visits.push({ session, own });
  });
  const files = serveStatic(join(pageRoot, 'dist'));
  const pages = createPageServer((req, res) => files(req, res, () => res.setHeader('content-type', 'text/html').end()));
  pages.on('upgrade', (...args) => server.emit('upgrade', ...args));
  await Promise.all([server, pages].map((each) => once(each.listen(0, '127.0.0.1'), 'listening')));
  t.teardown(() => [server, pages].map((each) => each.close().closeAllConnections()));
  const page = await browser.newPage();
  t.teardown(() => page.close());
  await page.goto(`http://127.0.0.1:${pages.address().port}/page`, { timeout: 120_000 });
  await page.evaluate(prepare, server.address().port, [...hash], LAYOUT);
  return { server, channels, visits, page };
}

/** In the page. */
async function prepare(port, hash, layout) {
  Object.assign(globalThis, await import('/channels/index.js'), { layout });
  const { connect } = await import('/fallback/index.js');
  globalThis.openSession = () =>
    connect(`https://127.0.0.1:${port}/`, {
      serverCertificateHashes: [{ algorithm: 'sha-256', value: new Uint8Array(hash) }],
      fallbackUrl: `ws://${location.host}/`,
      fallbackDelay: 60_000,
    });
  const echo = (channel) =>
    new Promise((resolve, reject) => {
      // The reliable ones send more than a window.
      const text = 'é'.repeat(channel.name === 'unordered' ? 400_000 : 1500);
      const send = () => channel.send({ text }, { key: true });
      const repeating = /ordered/.test(channel.name) ? undefined : setInterval(send, 300);
      channel.closed.then(reject, reject);
      channel.onmessage = (message) => {
        clearInterval(repeating);
        resolve(message.text === text && channel.name);
      };
      send();
    });
  globalThis.echoAll = (channels) => Promise.all(Object.values(channels).map(echo));
}

const hasHistory = spawnSync('git', ['cat-file', '-e', RELEASE], { cwd: ROOT }).status === 0;
const skip = !hasHistory && !process.env.CI && `this clone lacks commit ${RELEASE}`;

t.test(`against ${RELEASE}`, { skip, ...needs('chromium'), timeout: 500_000 }, async (t) => {
  const released = buildRelease();
  const browser = await openChromium();
  t.teardown(() => browser.close());

  for (const reliability of ['supports-unreliable', 'reliable-only']) {
    const startWith = async (t, versions) => {
      const started = await start(t, browser, versions);
      if (reliability === 'reliable-only') await started.page.evaluate(() => delete globalThis.WebTransport);
      return started;
    };

    await t.test(`a released page and this server, ${reliability}`, async (t) => {
      const { server, channels, visits, page } = await startWith(t, { serverRoot: ROOT, pageRoot: released });
      await page.evaluate(async () => (globalThis.own = openChannels(await openSession(), layout)));
      t.same(await page.evaluate(() => echoAll(own)), DELIVERIES);
      const [{ session, own: served }] = visits;
      t.equal(session.reliability, reliability);
      t.equal(await channels.delivered(served.ordered), false, 'the page cannot confirm, and the wait ends');
      t.same(await page.evaluate(() => echoAll(own)), DELIVERIES, 'the query did it no harm');
      server.close();
      await t.resolves(
        page.evaluate(() => own.ordered.closed),
        'nor does draining',
      );
    });

    await t.test(`this page and a released server, ${reliability}`, async (t) => {
      const { visits, page } = await startWith(t, { serverRoot: released, pageRoot: ROOT });
      await page.evaluate(() => {
        globalThis.client = stayConnected(openSession, layout, { silenceTimeout: 2000, connectTimeout: 60_000 });
        globalThis.opening = () => new Promise((resolve) => (client.onopen = () => resolve()));
        return opening();
      });
      t.same(await page.evaluate(() => echoAll(client.channels)), DELIVERIES);
      t.equal(await page.evaluate(() => delivered(client.channels.ordered)), false);
      await new Promise((resolve) => setTimeout(resolve, 1500));
      t.same(
        visits.map(({ session }) => session.reliability),
        [reliability],
        'its pongs count as signs of life',
      );

      await page.evaluate(() => {
        globalThis.reopened = opening();
      });
      visits[0].session.close();
      t.same(await page.evaluate(() => reopened.then(() => echoAll(client.channels))), DELIVERIES, 'the page is back');
    });
  }
});
