// A server whose event loop has other work in slices, beside node:https. Exits with 1 if a target is missed.
// Usage: node bench/busy-loop.js
import { once } from 'node:events';
import { truncateSync, writeFileSync } from 'node:fs';
import https from 'node:https';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import quillon from '../dist/node/index.js';
import { Child, curl, program, scratchFolder } from '../interop/launch/index.js';
import { shareLink } from '../test/support/bottleneck.js';

const SLICE = 50;
const DOWNLOAD = Buffer.alloc(50e6);
const STACKS = [
  { name: 'node:https', module: https, flag: '--http1.1' },
  { name: 'Quillon', module: quillon, flag: '--http3-only', hasTargets: true },
];
const LINK = { flows: [{ congestionControl: 'cubic' }], bandwidth: 100e6, rtt: 100, to: 20_000, seed: 1 };

const identity = await quillon.generateCertificate();
const folder = scratchFolder('busy-loop');
const upload = join(folder, 'upload');
writeFileSync(upload, '');
truncateSync(upload, 2 ** 32);

function verdict(isMet) {
  if (!isMet) process.exitCode = 1;
  return isMet ? 'met' : 'MISSED';
}

async function measure({ module, flag }) {
  let uploaded = 0;
  const server = module.createServer(identity, (req, res) => {
    req.on('data', (chunk) => {
      uploaded += chunk.length;
    });
    req.on('end', () => res.end(req.url === '/large' ? DOWNLOAD : 'small'));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const work = () => {
    for (const end = performance.now() + SLICE; performance.now() < end; );
    if (server.listening) setImmediate(work);
  };
  work();
  const flags = (path) => ['-k', '--max-time', '30', flag, `https://127.0.0.1:${server.address().port}${path}`];
  const seconds = async (path) => {
    const { code, stdout } = await curl([...flags(path), '-o', join(folder, 'out'), '-w', '%{time_total}']);
    return code === 0 ? Number(stdout) : Number.POSITIVE_INFINITY;
  };

  const download = DOWNLOAD.length / 1e6 / (await seconds('/large'));
  const uploads = [1, 2, 3].map(
    () => new Child(program('curl'), ['-s', '--noproxy', '*', ...flags('/'), '-T', upload]),
  );
  await sleep(3000);
  const [startedAt, before] = [performance.now(), uploaded];
  let small = 0;
  for (let i = 0; i < 10; i++) small = Math.max(small, await seconds('/small'));
  const uploadRate = (uploaded - before) / 1000 / (performance.now() - startedAt);
  await Promise.all(uploads.map((child) => child.stop()));
  server.close().closeAllConnections();
  return { download, uploadRate, small };
}

console.log(
  `| Slices of ${SLICE} ms | Download | Three uploads | The slowest of 10 new clients beside them | Targets |`,
);
console.log('|---|---|---|---|---|');
for (const stack of STACKS) {
  const { download, uploadRate, small } = await measure(stack);
  const rates = [download, uploadRate].map((rate) => `${rate.toFixed(0)} MB/s`).join(' | ');
  const targets = stack.hasTargets ? verdict(download >= 5 && small < 1) : '';
  console.log(`| ${stack.name} | ${rates} | ${small.toFixed(2)} s | ${targets} |`);
}

console.log('\n| Queue | Share of the link, idle | With turns of 20 ms | Loss, idle | With turns of 20 ms | Targets |');
console.log('|---|---|---|---|---|---|');
for (const queue of [100, 25, 12.5, 5]) {
  const [idle, busy] = [0, 20].map((busySlice) =>
    shareLink({ ...LINK, queue: (queue * LINK.bandwidth) / 8000, busySlice }),
  );
  const cells = [idle.shares[0], busy.shares[0], idle.loss, busy.loss].map((share) => `${(100 * share).toFixed(1)}%`);
  // A turn's data leaves in one burst, so a queue that is shorter than half a turn cannot pass half the rate.
  const keepsRate = queue < 10 || busy.shares[0] >= idle.shares[0] / 2;
  const keepsLoss = queue > 25 || busy.loss <= 2 * idle.loss;
  const targets = [queue >= 10 && 'rate', queue <= 25 && 'loss'].filter(Boolean).join(' and ');
  console.log(`| ${queue} ms | ${cells.join(' | ')} | ${targets}: ${verdict(keepsRate && keepsLoss)} |`);
}
