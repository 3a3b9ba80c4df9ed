// What `npm start` serves. SCREENSHOTS names a folder for pictures of the page.
import { join } from 'node:path';
import t from 'tap';
import { BROWSERS, Child, curl, needs, until } from '../launch/index.js';

const demo = new Child(process.execPath, [join(import.meta.dirname, '../../dist/cli/demo/main.js')]);
const [, pageUrl, curlArguments] = await demo.waitFor(/Open +(http:\S+).*curl (.*?)\n/s);

t.test('the printed curl line works', needs('curl'), async (t) => {
  t.equal((await curl(curlArguments.split(' '))).stdout, 'Hello from Quillon over HTTP/3.0\n');
});

for (const [name, open] of Object.entries(BROWSERS)) {
  t.test(`the page plots live figures in ${name}`, needs(name), async (t) => {
    const browser = await open();
    t.teardown(() => browser.close());
    const page = await browser.newPage();
    const errors = [];
    page.on('pageerror', (error) => errors.push(error.message));
    await page.setViewport({ width: 1200, height: 800 });
    await page.goto(pageUrl);
    const figures = () => page.$$eval('.value', (values) => values.map(({ textContent }) => Number(textContent)));
    const expect = async (what, check) => t.ok(await until(async () => check(await figures()), what, 60_000), what);

    await expect('all three figures', ([roundTrip, loss, rate]) => roundTrip >= 0 && loss >= 0 && rate > 0);
    await page.click('#networks label:last-of-type');
    await expect('the bad network', ([roundTrip, loss, rate]) => roundTrip >= 29 && loss > 0 && rate > 0 && rate < 4.5);
    t.match(await page.$eval('#status', ({ textContent }) => textContent), /^Connected/);
    if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `demo-${name}.png`) });
    t.strictSame(errors, []);
  });
}

t.test('Ctrl-C ends it', async (t) => t.equal(await demo.stop('SIGINT'), 0));
