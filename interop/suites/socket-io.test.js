// examples/socket-io, as a user would run it, in Chromium.
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { WebTransport } from '../../dist/node/index.js';
import { Child, needs, openChromium, run, scratchFolder } from '../launch/index.js';
import { abuseSessions } from './rough-clients.js';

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

/** Engine.IO's framing on WebTransport: a length, whose highest bit marks binary data, and the packet. */
function frame(packet, binary = false) {
  const head = Buffer.alloc(9);
  head[0] = binary ? 0xff : 0x7f;
  head.writeUInt32BE(packet.length, 5);
  return Buffer.concat([head, Buffer.from(packet, 'latin1')]);
}

t.test('the example passes the type checker', async (t) => {
  const flags = ['--checkJs', '--allowJs', '--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext'];
  const types = ['--typeRoots', join(root, 'node_modules/@types'), '--types', 'node'];
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  const { code, log } = await run(process.execPath, [tsc, ...flags, ...types, 'server.js'], { cwd: installExample() });
  t.same([code, log], [0, '']);
});

t.test('the server outlives rough clients', async (t) => {
  const server = new Child(process.execPath, ['server.js'], { cwd: installExample(), env: { PORT: '0' } });
  t.teardown(() => server.stop());
  const [address] = await server.waitFor(/https:\S+/);
  const open = async () => {
    const session = new WebTransport(`${address}socket.io/`, { rejectUnauthorized: false });
    await session.ready;
    return session;
  };
  /** Writes each chunk once the server has answered the one before, and resolves to all that it said. */
  const talk = async (...chunks) => {
    const session = await open();
    const { readable, writable } = await session.createBidirectionalStream();
    const [reader, writer] = [readable.getReader(), writable.getWriter()];
    let said = '';
    for (const chunk of chunks) {
      writer.write(chunk);
      const answer = await Promise.race([reader.read().catch(() => {}), sleep(1000)]);
      said += Buffer.from(answer?.value ?? []);
    }
    session.close();
    return said;
  };
  const joining = [frame('0'), frame('40')];
  const deep = '['.repeat(500_000) + ']'.repeat(500_000);
  const handshakes = ['', '0null', '0{"sid":"__proto__"}', `0${deep}`, '9'].map((packet) => [frame(packet)]);
  const events = [`42["echo",${deep}]`, '42["echo",null]', '42["echo"]', '42[{"toString":0}]', '42["error"]', '451-['];
  await Promise.all([
    ...[...handshakes, [frame('x', true)], [Buffer.alloc(9, 0xff)]].map((chunks) => talk(...chunks)),
    ...events.map((packet) => talk(...joining, frame(packet))),
    abuseSessions(open),
  ]);
  await server.waitFor(async () => /"sid"/.test(await talk(...joining)));
  t.notMatch(server.log, /Error/);
});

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
