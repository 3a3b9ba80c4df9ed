// What importing the package costs is mostly the number of modules that it loads.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import t from 'tap';
import { generateCertificate } from '../../dist/node/index.js';

const ROOT = join(import.meta.dirname, '../..');
const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const isBundled = readFileSync(join(ROOT, 'dist/entries/index.js'), 'utf8').includes('./layer-');
const needsBundle = isBundled ? {} : { skip: 'dist/ was compiled without "npm run build"' };

const PLAIN_SERVER = `
  import { Session } from 'node:inspector';
  const server = (await import('quillon')).createServer({ key: process.env.KEY, cert: process.env.CERT });
  server.listen(0, '127.0.0.1', () => {
    const urls = [];
    const session = new Session();
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url)).post('Debugger.enable');
    console.log(JSON.stringify(urls));
    server.close();
  });`;

t.test('what a plain server loads', async (t) => {
  const { key: KEY, cert: CERT } = await generateCertificate();
  const options = { cwd: ROOT, env: { ...process.env, KEY, CERT, QUILLON_ACCELERATE: '' } };
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', PLAIN_SERVER], options);
  const urls = JSON.parse(stdout).map((url) => url.replaceAll('\\', '/'));
  const own = urls.filter((url) => url.includes('/dist/')).map((url) => url.split('/dist/').at(-1));
  t.ok(own.includes('entries/index.js'));
  t.same(
    urls.filter((url) => /\/node_modules\/|^node:http2$|undici/.test(url)),
    [],
    'no library, nor HTTP/2',
  );
  await t.test('of its own files', needsBundle, async (t) =>
    t.same(own.filter((path) => !/^(entries|bytes)\//.test(path)).sort(), [
      'crypto/libraries.cjs',
      'crypto/noble-on-demand.cjs',
      'h3/structured-fields.cjs',
    ]),
  );
});

t.test('a Node that cannot require an ES module still has the post-quantum key exchange', async (t) => {
  const program = `
    const { createServer, generateCertificate, get } = await import('quillon');
    const identity = await generateCertificate();
    const server = createServer({ ...identity, crypto: 'noble' }, (req, res) => res.end()).listen(0, '127.0.0.1', () => {
      get({ host: '127.0.0.1', port: server.address().port, ca: identity.cert, tcp: false }, (res) => {
        console.log(res.socket.getEphemeralKeyInfo().name);
        process.exit();
      });
    });`;
  const flags = ['--no-experimental-require-module', '--input-type=module', '-e', program];
  t.match(await promisify(execFile)(process.execPath, flags, { cwd: ROOT }), { stdout: /MLKEM/ });
});

t.test('the entries share one copy of each class', async (t) => {
  const apart = Object.entries(exports).filter(([, entry]) => !(entry.node ?? entry).default.includes('/entries/'));
  t.same(
    apart.map(([name]) => name),
    ['./channels'],
    'all that uses the Node layer is in the one bundle',
  );
  const [main, fallback] = [await import('quillon'), await import('quillon/fallback')];
  const server = main.createServer({ pinnedCertificate: true, webTransport: { fallback: true } });
  server.on('webtransport', (request) => request.accept());
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  t.teardown(() => server.close().closeAllConnections());
  const options = { serverCertificateHashes: server.certificateHashes() };
  const session = await fallback.connect(`https://127.0.0.1:${server.address().port}/`, options);
  t.type((await session.createBidirectionalStream()).readable, main.WebTransportReceiveStream);
  session.close();
});

t.test('each entry exports what its module does, under the same names', async (t) => {
  const namesOf = (module) => Object.entries(module).map(([name, value]) => `${name} ${value.name}`);
  for (const [name, entry] of Object.entries(exports)) {
    const source = (entry.node ?? entry).types.replace(/\.d\.ts$/, '.js');
    t.same(namesOf(await import(`quillon${name.slice(1)}`)), namesOf(await import(`../../${source}`)), name);
  }
});
