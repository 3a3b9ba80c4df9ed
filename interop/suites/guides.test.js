// The README and the guides for a first server, frameworks and production, followed as they are written, but on a free
// port of loopback and with scratch folders in place of the system's.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { request } from '../../dist/node/index.js';
import {
  Child,
  curl,
  freePort,
  isUdpBound,
  needs,
  openChromium,
  run,
  scratchFolder,
  testIdentity,
} from '../launch/index.js';

t.setTimeout(600_000);

const ROOT = join(import.meta.dirname, '../..');
const SLOW = 200_000;
const port = await freePort();
const url = `https://localhost:${port}/`;
const guide = (name) => readFileSync(join(ROOT, 'docs/guides', name), 'utf8');

/** Saves each block that names a file in a comment at its top, and returns the lines of the other `sh` blocks. */
function saveFiles(page, folder) {
  const commands = [];
  for (const [, language, code] of page.matchAll(/^```(\w+)\n(.*?)^```/gms)) {
    const name = /^(?:#!.*\n)?(?:\/\/|#) (\S+)\n/.exec(code)?.[1];
    if (name) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), code);
    } else if (language === 'sh') commands.push(...code.trim().split('\n'));
    else throw new Error(`This block would not be run:\n${code}`);
  }
  return commands;
}

const packageFolder = (name) =>
  ['interop/guides', 'interop'].map((folder) => join(ROOT, folder, 'node_modules', name)).find(existsSync);

/** Stands for `npm install` and `npm pkg set type=module`. */
function install(folder, names) {
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  const elsewhere = { quillon: ROOT, express: packageFolder('express5') };
  for (const name of names) {
    const link = join(folder, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(elsewhere[name] ?? packageFolder(name), link);
  }
}

/** The arguments with which Node runs a line that starts with `node` or `npx`. */
function nodeArguments(line) {
  const [program, ...args] = line.split(' ');
  if (program === 'node') return args;
  const scripts = { quillon: join(ROOT, 'dist/cli/main.js'), next: packageFolder('next/dist/bin/next') };
  return [scripts[args[0]], ...args.slice(1)];
}

const env = { NEXT_TELEMETRY_DISABLED: '1' };

async function execute(line, cwd) {
  const { code, stdout, log } = await run(process.execPath, nodeArguments(line), { cwd, env, timeout: SLOW });
  if (code !== 0) throw new Error(`${line}: ${log}`);
  return stdout;
}

async function start(t, line, cwd) {
  const server = new Child(process.execPath, nodeArguments(line), { cwd, env });
  t.teardown(() => server.stop('SIGKILL'));
  await server.waitFor(() => isUdpBound(port), SLOW);
  return server;
}

/** Opens the server's page as `quillon open` would, which has a suite of its own, and waits for it to show `words`. */
async function visit(t, cert, words) {
  const browser = await openChromium({ trust: [cert], forceQuic: true });
  t.teardown(() => browser.close());
  const page = await browser.newPage();
  await page.goto(url, { timeout: SLOW });
  // biome-ignore lint/performance/useDomNodeTextContent: textContent would find the words in a script's source.
  const shows = (expected) => document.body.innerText.includes(expected);
  await t.resolves(page.waitForFunction(shows, { timeout: SLOW, polling: 50 }, words), words);
  return page;
}

t.test('the README', { ...needs('chromium'), timeout: SLOW }, async (t) => {
  const cwd = scratchFolder('readme');
  const [, code] = /^```js\n(.*?)^```/ms.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'));
  writeFileSync(join(cwd, 'server.mjs'), code.replaceAll('4433', port));
  install(cwd, ['quillon']);
  await start(t, 'node server.mjs', cwd);
  const [res] = await once(request(url, { rejectUnauthorized: false, agent: false }).end(), 'response');
  await visit(t, res.resume().socket.getPeerCertificate().raw, 'Hello over HTTP/3');
});

t.test('a first server', needs('curl'), async (t) => {
  const cwd = scratchFolder('guide');
  const commands = saveFiles(guide('first-server.md').replaceAll('4433', port), cwd);
  const [cert, get] = commands.filter((line) => line.startsWith('npx'));
  install(cwd, ['quillon']);
  await execute(cert, cwd);
  const server = await start(t, 'node server.js', cwd);
  await t.resolves(
    server.waitFor(() => server.log.includes(url)),
    'it prints its address',
  );
  t.equal(await execute(get, cwd), 'Hello over HTTP/3.0\n');
  t.equal((await curl(['-k', url])).stdout, 'Hello over HTTP/1.1\n');
});

t.test('frameworks', { ...needs('curl', 'chromium'), timeout: 600_000 }, async (t) => {
  // Next's bundler follows no link that leaves the repository.
  const cwd = mkdtempSync(join(ROOT, 'interop/guides/app-'));
  process.on('exit', () => rmSync(cwd, { recursive: true }));
  const commands = saveFiles(guide('frameworks.md').replaceAll('4433', port), cwd);
  const linesWith = (prefix) => commands.filter((line) => line.startsWith(prefix));
  install(cwd, ['quillon', ...linesWith('npm install').flatMap((line) => line.split(' ').slice(2))]);
  const { key, cert, caFile } = await testIdentity();
  writeFileSync(join(cwd, 'key.pem'), key);
  writeFileSync(join(cwd, 'cert.pem'), cert);
  for (const line of linesWith('npx')) await execute(line, cwd);

  const expected = { 'next-app.js': 'Hello from Next.js', 'socket-io-app.js': 'Hello over webtransport' };
  const apps = readdirSync(cwd).filter((name) => name.endsWith('-app.js'));
  t.equal(linesWith('node').length, apps.length, 'each app has a command that starts it');
  for (const line of linesWith('node')) {
    await t.test(line, { timeout: SLOW }, async (t) => {
      await start(t, line, cwd);
      const greeting = expected[line.split(' ').pop()];
      const { stdout } = await curl(['--http3-only', '--cacert', caFile, '--fail', url]);
      t.match(stdout, greeting ? /^<!doctype html>/i : /^Hello over HTTP\/3\.0$/);
      if (!greeting) return;
      const page = await visit(t, cert, greeting);
      const loads = await page.evaluate(() =>
        performance
          .getEntries()
          .filter(({ entryType, initiatorType }) => entryType === 'navigation' || initiatorType === 'script')
          .map(({ nextHopProtocol, responseStatus }) => `${nextHopProtocol} ${responseStatus}`),
      );
      t.same([...new Set(loads)], ['h3 200'], 'the page and its scripts');
    });
  }
});

t.test('production', { timeout: SLOW }, async (t) => {
  const root = scratchFolder('host');
  const [cwd, keys, bin] = ['srv/app', 'etc/app', 'usr/local/bin'].map((path) => join(root, path));
  const page = guide('production.md')
    .replaceAll('/etc/app', keys)
    .replaceAll('-g app', `-g ${process.getgid()}`)
    .replace('listen(443', `listen(${port}, '127.0.0.1'`)
    // The guide leaves the handler to its reader. This one holds a request open until its body has ended.
    .replace('(req, res) => res.end(', "(req, res) => req.pipe(res, { end: false }) && req.on('end', () => res.end(")
    .replace('\\n`));', '\\n`)));');
  const commands = saveFiles(page, root);
  install(cwd, ['quillon']);
  const shell = async (line, env) => t.match(await run('sh', ['-ec', line], { env }), { code: 0 }, 'it exits with 0');
  await shell(commands.filter((line) => line.includes(keys) && /^(install|openssl)/.test(line)).join('\n'));

  /** Runs the hook as Certbot would, beside a `systemctl` that knows only this test's server. */
  async function renew({ key, cert }, server) {
    const RENEWED_LINEAGE = scratchFolder('lineage');
    writeFileSync(join(RENEWED_LINEAGE, 'privkey.pem'), key);
    writeFileSync(join(RENEWED_LINEAGE, 'fullchain.pem'), cert);
    const systemctl = server ? `[ "$1" != reload ] || kill -HUP ${server.pid}` : 'exit 3';
    writeFileSync(join(bin, 'systemctl'), `#!/bin/sh\n${systemctl}\n`, { mode: 0o755 });
    await shell(`sh ${bin}/app-certificate`, { RENEWED_LINEAGE, PATH: `${bin}:${process.env.PATH}` });
  }
  const [first, second] = [await testIdentity(), await testIdentity({ name: 'renewed' })];
  /** Resolves once the server has begun to answer. `finish` ends the request, and resolves to the whole response. */
  async function begin() {
    const req = request(url, { method: 'POST', ca: first.ca, agent: false, tcp: false });
    req.write('> ');
    const [res] = await once(req, 'response');
    const { subject } = new X509Certificate(res.socket.getPeerCertificate().raw);
    return { subject, finish: () => req.end() && text(res) };
  }

  await renew(first);
  const server = await start(t, 'node server.js', cwd);
  await server.waitFor(/Listening/);
  const requests = [await begin()];
  await renew({ key: first.key, cert: second.cert }, server);
  await server.waitFor(/Kept the old certificate/);
  requests.push(await begin());
  await renew(second, server);
  await server.waitFor(/Loaded the certificate/);
  requests.push(await begin());
  t.same(
    requests.map(({ subject }) => subject),
    ['CN=localhost', 'CN=localhost', 'CN=renewed'],
  );

  process.kill(server.pid, 'SIGTERM');
  await server.waitFor(/Stopping/);
  for (const { finish } of requests) t.equal(await finish(), '> Hello over HTTP/3.0\n', 'a request in flight finishes');
  t.equal(await server.exited, 0);

  const skip = (await run('systemd-analyze', ['--version'])).code !== 0 && 'systemd-analyze is not installed';
  await t.test('the unit', { skip }, async (t) => {
    const { code, log } = await run('systemd-analyze', ['verify', join(root, 'etc/systemd/system/app.service')]);
    t.equal(code, 0, log);
    t.notMatch(log, /app\.service/, 'no warning');
  });
});
