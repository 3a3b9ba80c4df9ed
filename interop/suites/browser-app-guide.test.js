// docs/guides/browser-app.md, followed as it is written, in Chromium.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { connect } from '../../dist/node/fallback/client.js';
import { Child, freePort, needs, openChromium, scratchFolder } from '../launch/index.js';
import { abuseChannels, abuseSessions } from './rough-clients.js';

t.setTimeout(600_000);

const ROOT = join(import.meta.dirname, '..', '..');
const WAIT = { timeout: 60_000, polling: 100 };

/** A new folder with the guide's files, each of which is named in its first line, and what `npm install` gives. */
function follow(guide) {
  const folder = scratchFolder('guide');
  for (const name of ['public', 'node_modules']) mkdirSync(join(folder, name));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  symlinkSync(ROOT, join(folder, 'node_modules/quillon'));
  symlinkSync(join(ROOT, 'interop/node_modules/express5'), join(folder, 'node_modules/express'));
  for (const [, code, name] of guide.matchAll(/^```(?:js|html)\n((?:\/\/|<!--) (\S+).*?)^```/gms)) {
    writeFileSync(join(folder, name), code);
  }
  return folder;
}

const hasText = (selector, text) => document.querySelector(selector).textContent.includes(text);
const shows = (page, selector, text) => page.waitForFunction(hasText, WAIT, selector, text);

t.test('the chat', { ...needs('chromium'), timeout: 300_000 }, async (t) => {
  const cwd = follow(readFileSync(join(ROOT, 'docs/guides/browser-app.md'), 'utf8'));
  const site = `http://127.0.0.1:${await freePort()}`;
  const start = async (PASSWORD) => {
    const child = new Child(process.execPath, ['server.js'], { cwd, env: { PASSWORD, PORT: new URL(site).port } });
    t.teardown(() => child.stop());
    await child.waitFor(/Open http/);
    return child;
  };
  const browser = await openChromium();
  t.teardown(() => browser.close());
  const visit = async (username, room, { password = 'secret', withUdp = true } = {}) => {
    const page = await (await browser.createBrowserContext()).newPage();
    await page.authenticate({ username, password });
    if (!withUdp) await page.evaluateOnNewDocument(() => delete globalThis.WebTransport);
    await page.goto(`${site}/?room=${room}`, WAIT);
    return page;
  };

  const server = await start('secret');
  const pages = [await visit('a', 'red'), await visit('b', 'red', { withUdp: false }), await visit('c', 'blue')];
  const allShow = (text) => Promise.all(pages.map((page) => shows(page, '#status', text)));
  const [a, b] = pages;
  await allShow('In ');
  await a.type('input', '<b>hello</b>\n');
  await t.resolves(shows(b, 'ul', 'a: <b>hello</b>'), 'the room hears it, as text');
  await t.resolves(shows(await visit('d', 'red', { password: 'wrong' }), '#status', 'Stopped: Unauthorized'));

  const headers = { authorization: `Basic ${btoa('rough:secret')}` };
  const ticket = async () => (await fetch(`${site}/ticket/green`, { method: 'POST', headers })).json();
  const open = (changeUrl = (url) => url) =>
    ticket().then(({ url, hashes }) =>
      connect(changeUrl(url), { serverCertificateHashes: hashes, forceFallback: true }),
    );
  await t.rejects(
    open((url) => `${url}0`),
    { cause: { statusCode: 408 } },
    'a session needs a ticket',
  );
  await abuseChannels(open, (await import(join(cwd, 'public/layout.js'))).layout);
  await abuseSessions(open);
  t.equal(await server.stop(), null, 'the server outlived rough clients');

  await allShow('Reconnecting');
  await start('secret');
  await allShow('In ');
  await b.type('input', 'back\n');
  await shows(a, 'ul', 'b: back');
  const linesOf = (page) => page.$$eval('li', (items) => items.map((item) => item.textContent));
  t.same(await Promise.all(pages.map(linesOf)), [
    ['You: <b>hello</b>', 'b: back'],
    ['a: <b>hello</b>', 'You: back'],
    [],
  ]);
});
