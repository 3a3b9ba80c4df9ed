// What an idle connection with a session costs its server.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Child } from '../../interop/launch/index.js';
import { CONTENDERS } from './contenders.js';
import { metered, pidOf } from './meter.js';

const CONNECTIONS = 10_000;
/** One keep-alive interval. */
const IDLE_TIME = 20_000;
/** V8 goes on sweeping after the collection that the benchmark forces. */
const SWEEP_TIME = 3000;

export const IDLE_CONTENDERS = ['portable', 'ws'];
export const IDLE_METHOD =
  "Quillon's client, or that of ws, opens 10,000 connections with one session each, and leaves them alone for 20 s. That is once the interval of Quillon's keep-alive PINGs; ws sends none. Memory is the growth of the server's process after a full collection, divided by the number of connections.";

async function memory(server) {
  server.log = '';
  process.kill(pidOf(server), 'SIGUSR2');
  const { rss, heapUsed, external } = JSON.parse((await server.waitFor(/^memory (.*)\n/m))[1]);
  return { rss, live: heapUsed + external };
}

async function measure(name) {
  const { start, webSocket } = CONTENDERS[name];
  const server = await start({});
  const before = await memory(server);
  const { ca, hash } = server.identity;
  const job = JSON.stringify({ origin: server.origin, count: CONNECTIONS, ca, hash: [...hash], webSocket });
  const client = new Child(process.execPath, [join(import.meta.dirname, 'clients/idle.js'), job]);
  try {
    await client.waitFor(/^ready/m, 600_000);
    await memory(server);
    await sleep(SWEEP_TIME);
    const { cpu, wall } = await metered(server, () => sleep(IDLE_TIME));
    const after = await memory(server);
    assert.doesNotMatch(client.log, /lost a session/);
    const each = (kind) => (after[kind] - before[kind]) / CONNECTIONS / 1000;
    return { name, residentKb: each('rss'), liveKb: each('live'), coreShare: cpu / wall };
  } finally {
    await client.stop();
    await server.stop();
  }
}

/** Side by side, since most of the time is spent waiting. */
export function measureIdle(names) {
  return Promise.all(names.map(measure));
}
