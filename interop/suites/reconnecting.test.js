// Pages stay connected, and the arena's players come back by themselves, in each browser and on each transport.
// SCREENSHOTS=folder keeps pictures.
import { once } from 'node:events';
import { createServer as createPageServer } from 'node:http';
import { join } from 'node:path';
import serveStatic from 'serve-static';
import t from 'tap';
import { openChannels } from '../../dist/channels/index.js';
import { createServer } from '../../dist/node/index.js';
import { BROWSERS, Child, freePort, needs, until } from '../launch/index.js';

t.setTimeout(600_000);

const MAIN = join(import.meta.dirname, '../../examples/arena/main.js');
const WAIT = { timeout: 90_000, polling: 100 };
const TRANSPORTS = { 'HTTP/3': '', WebSocket: '?websocket' };
const BOTS = 3;

const hasText = (selector, text) => document.querySelector(selector).textContent.includes(text);
const shows = (page, selector, text) => page.waitForFunction(hasText, WAIT, selector, text);
const hasRows = (count) => document.querySelectorAll('#scores li').length === count;

/** In the page. What is said during a move can reach the old server, so it is said until it is heard. */
function sayUnlessHeard(text) {
  if (document.querySelector('#chat').textContent.includes(text)) return true;
  document.querySelector('input').value = text;
  document.querySelector('form').requestSubmit();
  return false;
}

async function tryRestarts(t, browser, name) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}/`;
  const startServer = async (days = 13) => {
    const child = new Child(process.execPath, [MAIN], { env: { PORT: port, CERTIFICATE_DAYS: days } });
    t.teardown(() => child.stop('SIGKILL'));
    await child.waitFor(/Open http/, WAIT.timeout);
    return child;
  };
  const hashes = async () => {
    const { serverCertificateHashes } = await (await fetch(`${url}config.json`)).json();
    return serverCertificateHashes.map(({ value }) => `${value}`);
  };

  let server = await startServer();
  const [pages, pageErrors] = [[], []];
  for (const query of Object.values(TRANSPORTS)) {
    // Each has a window of its own: a tab in the background neither draws nor keeps time.
    const page = await (await browser.createBrowserContext()).newPage();
    // Firefox reports a WebSocket that fails as if the page had thrown.
    page.on('pageerror', ({ message }) => message.includes(' ws://') || pageErrors.push(message));
    await page.setViewport({ width: 1100, height: 680 });
    await page.goto(url + query, WAIT);
    pages.push(page);
  }
  const [first, second] = pages;
  const { SCREENSHOTS } = process.env;
  const screenshot = async (title) => {
    if (!SCREENSHOTS) return;
    await first.bringToFront();
    await first.evaluate(() => new Promise(requestAnimationFrame));
    await first.screenshot({ path: join(SCREENSHOTS, `${name}-${title}.png`) });
  };
  const allShow = (text) => Promise.all(pages.map((page) => shows(page, '[data-field=status]', text)));

  /** Both are in one world, on the transports that they began with, and hear each other. */
  const checkTogether = async (title) => {
    for (const [index, transport] of Object.keys(TRANSPORTS).entries()) {
      await shows(pages[index], '[data-field=transport]', transport);
      await pages[index].waitForFunction(hasRows, WAIT, BOTS + 2);
    }
    await first.waitForFunction(sayUnlessHeard, { ...WAIT, polling: 300 }, title);
    await t.resolves(shows(second, '#chat', title), title);
  };

  await checkTogether('at the start');
  await second.hover('canvas');
  const pointers = () => [...document.querySelectorAll('#scores li[title*=pointing]')].map((row) => row.textContent);
  await t.resolves(until(async () => (await first.evaluate(pointers)).length === 1, 'a pointer', WAIT.timeout));
  t.same(await second.evaluate(pointers), [], 'a pointer is shown to the others alone');

  const old = server;
  process.kill(old.pid, 'SIGTERM');
  await old.waitFor(/Stopping/);
  server = await startServer();
  t.equal(await old.exited, 0);
  await checkTogether('after a graceful restart');

  await server.stop('SIGKILL');
  await allShow('Reconnecting');
  await screenshot('lost');
  server = await startServer(8 / 86_400);
  await allShow('Collect');
  await checkTogether('after a SIGKILL');

  // A stopped process says nothing on either transport. When it wakes, it has no certificate that the pages know.
  const known = await hashes();
  await until(async () => (await hashes())[0] !== known[0], 'the next certificate');
  process.kill(server.pid, 'SIGSTOP');
  await allShow('Reconnecting');
  process.kill(server.pid, 'SIGCONT');
  await allShow('Collect');
  await checkTogether('after silence and a rotation');
  t.notOk(known.includes((await hashes())[0]));
  await screenshot('back');

  await second.click('#leave');
  await t.resolves(shows(first, '#chat', 'Goodbye!'), 'the last words before a close arrive');
  await shows(second, '[data-field=status]', 'You have left');
  await second.reload(WAIT);
  await second.waitForFunction(hasRows, WAIT, BOTS + 2);
  await first.goto('about:blank');
  await t.resolves(
    second.waitForFunction(hasRows, { ...WAIT, timeout: 20_000 }, BOTS + 1),
    'a page that is left leaves',
  );
  t.same(pageErrors, []);
}

const LAYOUT = { chat: { delivery: 'ordered' } };

/** In the page. */
async function prepare(port, serverCertificateHashes, forceFallback, layout) {
  const { connect } = await import('/fallback/index.js');
  const options = {
    serverCertificateHashes,
    forceFallback,
    fallbackUrl: `ws://${location.host}/`,
    fallbackDelay: 60_000,
  };
  const openSession = (more) => connect(`https://127.0.0.1:${port}/`, { ...options, ...more });
  Object.assign(globalThis, await import('/channels/index.js'), { layout, openSession });
}

/** In the page. */
async function sayAndLeave(times) {
  for (let i = 0; i < times; i++) {
    const session = await openSession();
    const { chat } = openChannels(session, layout);
    chat.send('bye');
    if (await delivered(chat)) session.close();
  }
}

async function tryModules(t, browser, forceFallback) {
  const server = createServer({ pinnedCertificate: true, webTransport: { fallback: true } });
  const [sessions, heard] = [[], []];
  server.on('webtransport', (request) => {
    sessions.push(request.accept());
    openChannels(sessions.at(-1), LAYOUT).chat.onmessage = (text) => heard.push(text);
  });
  const files = serveStatic(join(import.meta.dirname, '../../dist'));
  const pages = createPageServer((req, res) => files(req, res, () => res.setHeader('content-type', 'text/html').end()));
  pages.on('upgrade', (...args) => server.emit('upgrade', ...args));
  await Promise.all([server, pages].map((each) => once(each.listen(0, '127.0.0.1'), 'listening')));
  t.teardown(() => [server, pages].map((each) => each.close().closeAllConnections()));
  const page = await browser.newPage();
  t.teardown(() => page.close());
  const url = `http://127.0.0.1:${pages.address().port}/page`;
  await page.goto(url, WAIT);
  const hashes = JSON.parse(JSON.stringify(server.certificateHashes()));
  await page.evaluate(prepare, server.address().port, hashes, forceFallback, LAYOUT);

  await page.evaluate(sayAndLeave, 10);
  await Promise.all(sessions.splice(0).map(({ closed }) => closed.catch(() => {})));
  t.equal(heard.length, 10, 'after delivered, a close loses no last message');

  const fallbackUrl = `ws://127.0.0.1:${await freePort()}/`;
  const errorOf = (options) => openSession(options).catch(({ message, cause }) => [message, cause.code]);
  t.match(await page.evaluate(errorOf, { forceFallback: true, fallbackUrl }), [/is down/, 'ERR_WEBTRANSPORT_FALLBACK']);

  await page.evaluate(() => {
    globalThis.events = [];
    globalThis.client = stayConnected((signal) => openSession({ signal }), layout, { silenceTimeout: 60_000 });
    client.onopen = (_, { reliability }) => events.push(reliability);
    client.onclose = () => events.push('close');
  });
  await page.waitForFunction(() => events.length === 1, WAIT);
  sessions[0].drain();
  await sessions[0].closed;
  const reliability = forceFallback ? 'reliable-only' : 'supports-unreliable';
  t.same(await page.evaluate(() => events), [reliability, reliability], 'a drained session is replaced without a gap');

  await page.evaluate(() => addEventListener('pagehide', () => client.close({ closeCode: 7 })));
  await page.goto(`${url}/next`, WAIT);
  const { closeCode, message } = await sessions[1].closed.catch((error) => error);
  // Firefox closes a page's WebSockets before the event, with "Going Away".
  t.ok(
    closeCode === 7 || /closed with 1001/.test(message),
    "the session ends with its page, after the page's listener",
  );
}

for (const [name, open] of Object.entries(BROWSERS)) {
  t.test(name, { ...needs(name), timeout: 400_000 }, async (t) => {
    const browser = await open();
    t.teardown(() => browser.close());
    for (const [transport, query] of Object.entries(TRANSPORTS)) {
      await t.test(transport, { timeout: 100_000 }, (t) => tryModules(t, browser, Boolean(query)));
    }
    await t.test('the arena', { timeout: 300_000 }, (t) => tryRestarts(t, browser, name));
  });
}
