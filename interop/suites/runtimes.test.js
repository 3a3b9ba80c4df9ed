// Quillon on Bun and on Deno, to curl and Chromium. docs/runtimes.md lists what differs there.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import t from 'tap';
import { Child, curl, needs, openChromium, program, run, scratchFolder, testIdentity } from '../launch/index.js';

const FLAGS = { bun: ['--no-install'], deno: ['run', '--allow-all', '--no-lock', '--node-modules-dir=manual'] };
const env = { DENO_NO_UPDATE_CHECK: '1', DENO_DIR: scratchFolder('deno'), DO_NOT_TRACK: '1', NO_COLOR: '1' };
const command = (runtime, file, ...args) => [
  program(runtime),
  [...FLAGS[runtime], join(import.meta.dirname, 'runtimes', file), ...args],
  { env },
];
const { keyFile, certFile, caFile, cert, hash } = await testIdentity();

/** Runs in the page. */
async function useSession(hashBytes) {
  const serverCertificateHashes = [{ algorithm: 'sha-256', value: Uint8Array.from(hashBytes) }];
  const session = new WebTransport(location.href, { serverCertificateHashes });
  await session.ready;
  const { readable, writable } = await session.createBidirectionalStream();
  const sent = 'stream'.repeat(50_000);
  const [echoed] = await Promise.all([new Response(readable).text(), new Blob([sent]).stream().pipeTo(writable)]);
  const writer = session.datagrams.writable.getWriter();
  const resend = setInterval(() => writer.write(Uint8Array.of(7)), 20);
  const { value } = await session.datagrams.readable.getReader().read();
  clearInterval(resend);
  session.close({ closeCode: 3, reason: 'bye' });
  return [echoed === sent, ...value];
}

for (const runtime of Object.keys(FLAGS)) {
  t.test(`a server on ${runtime}`, needs(runtime), async (t) => {
    const server = new Child(...command(runtime, 'server.js', JSON.stringify({ keyFile, certFile })));
    t.teardown(() => server.stop('SIGKILL'));
    const [, port] = await server.waitFor(/^listening (\d+)/m);
    const url = `https://localhost:${port}/`;

    await t.test('to curl', needs('curl'), async (t) => {
      const ask = (flags, input) => curl(['--ipv4', '--max-time', 30, '--cacert', caFile, ...flags, url], { input });
      for (const suite of ['TLS_AES_128_GCM_SHA256', 'TLS_CHACHA20_POLY1305_SHA256']) {
        t.equal((await ask(['--http3-only', '--tls13-ciphers', suite])).log, 'HTTP/3.0', suite);
      }
      const body = randomBytes(2e6);
      t.ok((await ask(['--http3-only', '--data-binary', '@-'], body)).bytes.equals(body), 'an echo of 2 MB');
      t.match((await ask(['--http1.1', '--include'])).log, new RegExp(`^alt-svc: h3=":${port}".*HTTP/1.1$`, 'ims'));
    });

    await t.test('to Chromium', needs('chromium'), async (t) => {
      const browser = await openChromium({ trust: [cert], forceQuic: true });
      t.teardown(() => browser.close());
      const page = await browser.newPage();
      t.equal(await (await page.goto(url)).text(), 'HTTP/3.0');
      t.same(await page.evaluate(useSession, [...hash]), [true, 7]);
      t.ok(await server.waitFor(/^session closed {"closeCode":3,"reason":"bye"}/m));
    });

    process.kill(server.pid, 'SIGTERM');
    t.equal(await server.exited, 0, 'it closes, and then ends by itself');
    t.match(server.log, /^closed$/m);
  });

  t.test(`Quillon's own clients on ${runtime}`, needs(runtime), async (t) => {
    const { code, stdout, stderr } = await run(...command(runtime, 'scenes.js'));
    t.equal(code, 0, stderr || 'it ends by itself');
    t.same(stdout.trim().split('\n'), [
      'request ["3.0","refused"]',
      'withoutTcp "3.0"',
      'closeWaits ["answered","close","close"]',
      'takenPort ["EADDRINUSE","3.0"]',
      'session ["supports-unreliable","echo"]',
      'fallback ["reliable-only","echo"]',
      'wrongPinOnFallback ["WebTransportError",0]',
      'leftOpen "3.0"',
      'reusedConnection "3.0"',
      'handlerThrows "seen"',
      'quic "echo"',
    ]);
  });
}
