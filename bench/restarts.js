// Replaces the workers of a cluster one by one, while curl keeps sending requests over HTTP/3 on loopback. No request may
// fail, and each worker must exit by itself. Usage: node bench/restarts.js [RESTARTS]
import cluster from 'node:cluster';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';

const HOST = '127.0.0.1';
const WORKERS = 2;
const MAX_WORKER_WAIT = 60_000;
/** One curl of each kind runs at all times: short connections, long ones, uploads, and many requests at once. */
const LOADS = [
  { requests: 2, flags: [] },
  { requests: 200, flags: [] },
  { requests: 50, flags: ['--data', 'x'.repeat(3000)] },
  { requests: 100, flags: ['--parallel', '--parallel-max', 8] },
];

async function serve() {
  const { createServer } = await import('../dist/node/index.js');
  const { port, ...identity } = JSON.parse(process.env.SETUP);
  const server = createServer(identity, async (req, res) => {
    const { length } = await text(req);
    const isWhole = length === Number(req.headers['content-length'] ?? 0);
    setTimeout(() => res.end(isWhole ? `${req.url}\n` : ''), 40 * Math.random());
  });
  server.listen(port, HOST, () => process.send('listening'));
}

async function measure(restarts) {
  const { curl, freePort, testIdentity } = await import('../interop/launch/index.js');
  const { key, cert, caFile } = await testIdentity();
  const port = await freePort(HOST);
  const within = () => ({ signal: AbortSignal.timeout(MAX_WORKER_WAIT) });
  const start = async () => {
    const worker = cluster.fork({ SETUP: JSON.stringify({ key, cert, port }) });
    await once(worker, 'message', within());
    return worker;
  };
  const workers = await Promise.all(Array.from({ length: WORKERS }, start));
  const totals = { requests: 0, failed: 0 };
  let isRunning = true;

  const load = async ({ requests, flags }) => {
    while (isRunning) {
      const url = `https://${HOST}:${port}/[1-${requests}]`;
      const { stdout, stderr } = await curl(['--http3-only', '--cacert', caFile, ...flags, url], { timeout: 120_000 });
      const failed = requests - new Set(stdout.split('\n').filter(Boolean)).size;
      totals.requests += requests;
      totals.failed += failed;
      if (failed > 0) console.log(`${failed} of ${requests} failed: ${stderr.trim()}`);
    }
  };
  const loads = LOADS.map(load);
  const stopTimes = [];
  for (let done = 1; done <= restarts; done++) {
    workers.push(await start());
    const since = performance.now();
    const [code] = await once(workers.shift().disconnect(), 'exit', within());
    if (code !== 0) throw new Error(`A worker exited with ${code}`);
    stopTimes.push(Math.round(performance.now() - since));
    if (done % 20 === 0) console.log(`${done} restarts, ${totals.requests} requests`);
  }
  isRunning = false;
  await Promise.all(loads);
  cluster.disconnect();
  stopTimes.sort((a, b) => a - b);
  console.log(`${restarts} restarts: ${totals.failed} of ${totals.requests} requests failed`);
  console.log(`A worker took ${stopTimes[restarts >> 1]} ms to exit in the median, and ${stopTimes.at(-1)} ms at most`);
  process.exitCode = totals.failed > 0 ? 1 : 0;
}

await (cluster.isPrimary ? measure(Number(process.argv[2] ?? 200)) : serve());
