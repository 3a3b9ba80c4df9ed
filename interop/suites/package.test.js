// The package as users get it: installed outside the checkout, from a tarball and from a git URL.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { describePublicApi, SNAPSHOT } from '../../scripts/public-api.js';
import { run, scratchFolder } from '../launch/index.js';

const ROOT = join(import.meta.dirname, '../..');
const tool = (name) => join(ROOT, 'interop/node_modules/.bin', name);
t.setTimeout(600_000);

async function succeed(command, args, cwd) {
  const { code, stdout, log } = await run(command, args, { cwd, timeout: 300_000 });
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}:\n${log}`);
  return stdout;
}

const PROGRAM = `async function main() {
  const { key, cert, hash } = await https.generateCertificate();
  const server = https.createServer({ key, cert }, (req, res) => res.end('HTTP/' + req.httpVersion));
  server.on('webtransport', (request) => {
    const session = request.accept();
    session.ondatagram = (bytes) => session.sendDatagram(bytes);
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', () => resolve(undefined)));
  const address = server.address();
  const url = 'https://127.0.0.1:' + (typeof address === 'object' && address?.port);
  const version = await new Promise((resolve) => https.get(url, { ca: cert }, (res) => res.on('data', resolve)));
  const session = new https.WebTransport(url, { serverCertificateHashes: [{ algorithm: 'sha-256', value: hash }] });
  await session.ready;
  session.sendDatagram(Uint8Array.of(7));
  const { value } = await session.datagrams.readable.getReader().read();
  console.log(String(version), value?.[0], typeof listen, typeof openChannels, typeof connect);
  session.close();
  server.close();
}
main();
`;
const NAMES = { 'quillon/quic': 'listen', 'quillon/channels': 'openChannels', 'quillon/fallback': 'connect' };
const imports = Object.entries(NAMES).map(([entry, name]) => `import { ${name} } from '${entry}';\n`);
const requires = Object.entries(NAMES).map(([entry, name]) => `const { ${name} } = require('${entry}');\n`);
const AS_MODULE = `import https from 'quillon';\n${imports.join('')}${PROGRAM}`;
const AS_SCRIPT = `const https = require('quillon');\n${requires.join('')}${PROGRAM}`;

async function checkInstall(t, source) {
  const app = scratchFolder('app');
  const files = {
    'package.json': '{}',
    'a.mjs': AS_MODULE,
    'a.cjs': AS_SCRIPT,
    'a.mts': AS_MODULE,
    'a.cts': AS_MODULE,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(app, name), text);
  await succeed('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', source, '@types/node@20'], app);
  for (const file of ['a.mjs', 'a.cjs']) {
    t.equal(await succeed(process.execPath, [file], app), 'HTTP/3.0 7 function function function\n', file);
  }
  // Away from the app, where no node_modules can make up for what the bundle lacks.
  const bundle = join(scratchFolder('bundle'), 'bundle.cjs');
  await succeed(tool('esbuild'), ['a.mjs', '--bundle', '--platform=node', `--outfile=${bundle}`], app);
  t.equal(await succeed(process.execPath, [bundle], app), 'HTTP/3.0 7 function function function\n', 'a bundle');
  t.match(await succeed(join(app, 'node_modules/.bin/quillon'), ['--help'], app), /serve/, 'the command');
  const tsc = [join(ROOT, 'node_modules/typescript/bin/tsc'), '--noEmit', '--strict', '--lib', 'es2023'];
  const typeErrors = (...args) => succeed(process.execPath, [...tsc, ...args], app);
  t.equal(await typeErrors('--module', 'nodenext', 'a.mts', 'a.cts'), '', 'types');
  const commonjs = ['--module', 'commonjs', '--target', 'es2022', '--esModuleInterop', '--skipLibCheck'];
  t.equal(await typeErrors(...commonjs, 'a.cts'), '', 'types where "exports" is not read');
}

t.test('the public types are those of the snapshot (after a wanted change: npm run api)', async (t) => {
  t.equal(describePublicApi(), readFileSync(SNAPSHOT, 'utf8').replaceAll('\r\n', '\n'));
});

t.test('from npm pack', async (t) => {
  const folder = scratchFolder('pack');
  const name = (await succeed('npm', ['pack', '--silent', '--pack-destination', folder], ROOT)).trim();
  const tarball = join(folder, name);
  await t.resolves(succeed(tool('publint'), ['run', '--strict', tarball]), 'publint');
  // The package is ESM that require() loads, which that profile allows.
  await t.resolves(succeed(tool('attw'), ['--profile', 'esm-only', '--no-definitely-typed', tarball]), 'attw');
  await checkInstall(t, tarball);
});

t.test('from a git URL', async (t) => {
  const repository = scratchFolder('repository');
  for (const path of ['package.json', 'package-lock.json', '.npmrc', '.gitignore', 'tsconfig.json', 'lib', 'scripts']) {
    cpSync(join(ROOT, path), join(repository, path), { recursive: true });
  }
  const git = (...args) =>
    succeed('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args], repository);
  await git('init', '--quiet');
  await git('add', '.');
  await git('commit', '--quiet', '--message', 'The sources');
  await checkInstall(t, `git+${pathToFileURL(repository)}`);
});
