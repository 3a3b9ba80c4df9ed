// The arena and the live video, started as a user starts them, in Chromium. SCREENSHOTS=folder keeps pictures.
import { join } from 'node:path';
import t from 'tap';
import { Child, needs, openChromium } from '../launch/index.js';

t.setTimeout(600_000);

const WAIT = { timeout: 45_000, polling: 100 };

t.test('examples', { ...needs('chromium'), timeout: 300_000 }, async (t) => {
  const browser = await openChromium();
  t.teardown(() => browser.close());
  const pageErrors = [];

  async function start(t, name) {
    const child = new Child(process.execPath, [join(import.meta.dirname, '..', '..', 'examples', name, 'main.js')]);
    t.teardown(() => child.stop());
    await child.waitFor(/Open http\S+ /);
    return /Open (\S+)/.exec(child.log)[1];
  }

  /** Each page has a window of its own: a tab in the background neither draws nor keeps time. */
  async function visit(url) {
    const page = await (await browser.createBrowserContext()).newPage();
    page.on('pageerror', (error) => pageErrors.push(error.message));
    await page.setViewport({ width: 1280, height: 800 });
    await page.goto(url, WAIT);
    return page;
  }

  const hasText = (selector, text) => document.querySelector(selector).textContent.includes(text);
  const shows = (page, selector, text) => page.waitForFunction(hasText, WAIT, selector, text);
  const { SCREENSHOTS } = process.env;
  const screenshot = (page, name) => SCREENSHOTS && page.screenshot({ path: join(SCREENSHOTS, `${name}.png`) });

  await t.test('arena', async (t) => {
    const url = await start(t, 'arena');
    const first = await visit(url);
    await t.resolves(shows(first, '#scores', '(you)'));
    await t.resolves(shows(first, '[data-field=transport]', 'HTTP/3'));
    const second = await visit(`${url}?websocket`);
    await t.resolves(shows(second, '[data-field=transport]', 'WebSocket'));

    await second.keyboard.down('ArrowLeft');
    const isAtLeftWall = () =>
      [...document.querySelectorAll('#scores li')].some(
        (row) => /^Player \d+$/.test(row.firstChild.textContent) && /at 16,/.test(row.title),
      );
    await t.resolves(first.waitForFunction(isAtLeftWall, WAIT), 'one sees the other move, up to the wall');
    await second.type('input', '<b>hi</b> from the fallback\n');
    await t.resolves(shows(first, '#chat', '<b>hi</b> from the fallback'), 'chat stays text');
    await screenshot(first, 'arena');

    await second.close();
    await t.resolves(first.waitForFunction(() => document.querySelectorAll('#scores li').length === 4, WAIT));
    await first.close();
  });

  await t.test('video', async (t) => {
    const page = await visit(await start(t, 'video'));
    // The slow viewer's turn on high can be a single frame, so every change is noted as it happens.
    await page.$eval('#second', (card) => {
      globalThis.qualities = [];
      const note = () => qualities.at(-1) !== card.dataset.quality && qualities.push(card.dataset.quality);
      new MutationObserver(note).observe(card, { attributes: true });
    });
    const wasMovedBack = () => qualities.join().includes('high,low');
    await t.resolves(page.waitForFunction(wasMovedBack, WAIT), 'a slow viewer is tried on high, and moved back');
    await t.resolves(shows(page, '#first [data-field=quality]', '640×360'), 'a fast one has high');
    await screenshot(page, 'video');
    const colors = await page.$eval('#first canvas', (canvas) => {
      return new Set(new Uint32Array(canvas.getContext('2d').getImageData(0, 0, 640, 360).data.buffer)).size;
    });
    t.ok(colors > 1000, 'there is a picture');
    await page.close();
  });

  t.same(pageErrors, []);
});
