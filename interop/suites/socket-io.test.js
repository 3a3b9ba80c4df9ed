// examples/socket-io, as a user would run it, in Chromium.
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Child, needs, openChromium, scratchFolder } from '../launch/index.js';

const root = join(import.meta.dirname, '..', '..');

/** A copy of the example with what `npm install` would give it. */
function installExample() {
  const folder = scratchFolder('socket-io');
  cpSync(join(root, 'examples', 'socket-io'), folder, {
    recursive: true,
    filter: (path) => !/node_modules/.test(path),
  });
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules', 'quillon'));
  symlinkSync(join(root, 'interop', 'node_modules', 'socket.io'), join(folder, 'node_modules', 'socket.io'));
  return folder;
}

const shown = (page, id, pattern) =>
  page.waitForFunction((id, source) => new RegExp(source).test(document.getElementById(id).value), {}, id, pattern);

t.test('Socket.IO', needs('chromium'), async (t) => {
  const server = new Child(process.execPath, ['server.js'], { cwd: installExample(), env: { PORT: '0' } });
  t.teardown(() => server.stop());
  await server.waitFor(/https:\S+/);
  const [address] = server.log.match(/https:\S+/);
  // This stands for the user who accepts the warning. WebTransport does not heed it, and needs the pinned hash.
  const browser = await openChromium({ args: ['--ignore-certificate-errors'] });
  t.teardown(() => browser.close());
  const page = await browser.newPage();

  for (const transports of ['polling,webtransport', 'webtransport', 'websocket', 'polling']) {
    const last = transports.split(',').at(-1);
    await page.goto(`${address}?${transports}`);
    await shown(page, 'transport', last);
    await page.click('button');
    await shown(page, 'result', 'ms');
    t.match(await page.$eval('#result', (output) => output.value), `intact over ${last}`, `1 MB over ${transports}`);
  }
  t.notMatch(server.log, /Error/, 'the server outlived the pages that left');
});
