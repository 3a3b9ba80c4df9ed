// The manual's command lines and its nginx configuration, as they are written there but on free ports of loopback.
import { X509Certificate } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import {
  Child,
  curl,
  freePort,
  isUdpBound,
  needs,
  nginxStreamModule,
  run,
  scratchFolder,
  spawnNginx,
} from '../launch/index.js';

const ROOT = join(import.meta.dirname, '../..');
const blocksOf = (page, language) =>
  [
    ...readFileSync(join(ROOT, 'docs', page), 'utf8').matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms')),
  ].map(([, code]) => code);

t.test('docs/cli.md and docs/deploy.md', needs('curl', 'nginx'), async (t) => {
  const [port, relayPort, frontPort] = [await freePort(), await freePort(), await freePort()];
  const text = blocksOf('cli.md', 'sh').join('').replaceAll('4433', port).replaceAll('4434', relayPort);
  const [serve, fetch, cert, open, get, impair, ...others] = text
    .trim()
    .split('\n')
    .map((line) => line.split(' ').slice(1));
  t.same(others, [], 'every command line is run');
  t.same(open, ['open', `https://localhost:${port}/`], 'but for the one that open.test.js runs in browsers');
  const cwd = scratchFolder('manual');
  mkdirSync(join(cwd, 'public'));
  writeFileSync(join(cwd, 'public/index.html'), 'home');
  writeFileSync(join(cwd, 'public/video.mp4'), 'frames');
  const main = join(ROOT, 'dist/cli/main.js');
  const keep = async (child, udpPort) => {
    t.teardown(() => child.stop());
    await child.waitFor(() => isUdpBound(udpPort));
  };
  const homeThrough = async (through) => (await curl(['--http3-only', '-k', `https://127.0.0.1:${through}/`])).stdout;

  await keep(new Child(process.execPath, [main, ...serve, '--port', port], { cwd }), port);
  t.equal((await curl(fetch)).stdout, 'home', 'serve');
  await run(process.execPath, [main, ...cert], { cwd });
  t.ok(new X509Certificate(readFileSync(join(cwd, 'certs/cert.pem'))).checkHost('example.test'), 'cert');
  await run(process.execPath, [main, ...get], { cwd });
  t.equal(readFileSync(join(cwd, 'video.mp4'), 'utf8'), 'frames', 'get');
  await keep(new Child(process.execPath, [main, ...impair], { cwd }), relayPort);
  t.equal(await homeThrough(relayPort), 'home', 'impair');

  const config = blocksOf('deploy.md', 'nginx')[0]
    .replace(/server [\d.]+:\d+/g, `server 127.0.0.1:${port}`)
    .replaceAll('listen 443', `listen 127.0.0.1:${frontPort}`);
  await keep(spawnNginx(config, { modules: nginxStreamModule() }), frontPort);
  t.equal(await homeThrough(frontPort), 'home', 'the balancer');
});
