import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { findBrowser } from '../../dist/cli/browsers.js';
import { isLoopback, openCommand } from '../../dist/cli/command.js';
import { run } from '../../dist/cli/open.js';
import { createServer, generateCertificate } from '../../dist/node/index.js';
import { needsPosix } from '../support/systems.js';

const [own, other] = [await generateCertificate(), await generateCertificate()];
const folder = t.testdir({ 'own.pem': own.cert, 'other.pem': other.cert });
const server = createServer(own);
await once(server.listen(0, '127.0.0.1'), 'listening');
t.teardown(() => server.close().closeAllConnections());
const { port } = server.address();

t.test('browsers are found where each system installs them', async (t) => {
  const env = { PATH: '.:/usr/bin', ProgramFiles: 'C:\\Programs', LOCALAPPDATA: 'C:\\Local' };
  const find = (platform, files, wanted) =>
    findBrowser(wanted, { platform, env, home: '/Users/me', isFile: (path) => files.includes(path) });
  const linux = ['/usr/bin/firefox-esr', '/usr/bin/chromium', '/usr/bin/brave', 'google-chrome'];
  t.same(find('linux', linux), { path: '/usr/bin/chromium', isFirefox: false });
  t.same(find('linux', linux, 'Firefox'), { path: '/usr/bin/firefox-esr', isFirefox: true });
  t.equal(find('linux', linux, 'brave').path, '/usr/bin/brave');
  t.equal(find('linux', ['/usr/bin/firefox', '/snap/bin/firefox']).path, '/snap/bin/firefox');
  for (const [platform, path, isFirefox] of [
    ['darwin', '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome', false],
    ['darwin', '/Users/me/Applications/Firefox.app/Contents/MacOS/firefox', true],
    ['win32', 'C:\\Local\\Microsoft\\Edge\\Application\\msedge.exe', false],
    ['win32', 'C:\\Programs\\Mozilla Firefox\\firefox.exe', true],
  ]) {
    t.same(find(platform, [path]), { path, isFirefox });
  }
  t.throws(() => find('linux', linux, 'edge'), { code: 'ERR_QUILLON_NO_BROWSER', message: /edge.*--browser/ });
});

t.test('only loopback is taken without a certificate', async (t) => {
  const hosts = [
    'localhost',
    'a.localhost',
    '127.1.2.3',
    '::1',
    'localhost.test',
    '127.0.0.1.test',
    'alocalhost',
    '::',
  ];
  t.same(hosts.filter(isLoopback), hosts.slice(0, 4));
  // With a browser that does not exist, nothing would start even if a check let it pass.
  const open = (...args) => run([...args, '--browser', join(folder, 'none')]);
  await t.rejects(open('https://a.invalid/'), { code: 'ERR_QUILLON_USAGE', message: /not a loopback.*--cert/ });
  await t.rejects(open('https://a,b.localhost/'), /not a host name/);
  await t.rejects(open(`127.0.0.1:${port}`, '--cert', join(folder, 'other.pem')), /another certificate/);
  t.equal(openCommand('localhost', 4433, 'cert.pem'), 'npx quillon open https://localhost:4433/');
  t.match(
    openCommand('a.test', 4433, 'my cert.pem'),
    /^npx quillon open https:..a.test:4433. --cert ['"]my cert.pem['"]$/,
  );
});

t.test('the browser gets a new profile, for one key and one origin', needsPosix('a shell script'), async (t) => {
  const browser = join(folder, 'browser');
  writeFileSync(browser, '#!/bin/sh\nprintf "%s\\n" "$@" > "$0.args"; echo no display >&2; exit 3', { mode: 0o755 });
  t.capture(console, 'log');
  const spki = new X509Certificate(own.cert).publicKey.export({ type: 'spki', format: 'der' });
  for (const [origin, ...options] of [[`localhost:${port}`], ['a.invalid:4433', '--cert', join(folder, 'own.pem')]]) {
    await t.rejects(run([origin, ...options, '--browser', browser, '--', '--extra']), /ended with 3: no display/);
    const args = readFileSync(`${browser}.args`, 'utf8').trim().split('\n');
    t.same(args.slice(1, 3), [
      `--origin-to-force-quic-on=${origin}`,
      `--ignore-certificate-errors-spki-list=${createHash('sha256').update(spki).digest('base64')}`,
    ]);
    t.same(args.slice(-2), ['--extra', `https://${origin}/`]);
    t.notOk(existsSync(/^--user-data-dir=(.+)/.exec(args[0])[1]));
  }
});
