// What an idle connection with a session costs its server.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Child } from '../../interop/launch/index.js';
import { CONTENDERS } from './contenders.js';
import { metered, pidOf, residentBytes } from './meter.js';

export const IDLE_CONTENDERS = ['Quillon', 'Deno', 'ws'];
/** Two keep-alive intervals. */
const IDLE_TIME = 40_000;

async function memory(server, isNode) {
  if (!isNode) return { rss: residentBytes(pidOf(server)) };
  server.log = '';
  process.kill(pidOf(server), 'SIGUSR2');
  const { rss, heapUsed, external } = JSON.parse((await server.waitFor(/^memory (.*)\n/m))[1]);
  return { rss, live: heapUsed + external };
}

export async function measureIdle(label, count) {
  const { start, webSocket, needs } = CONTENDERS[label];
  const server = await start({});
  const before = await memory(server, !needs);
  const { ca, hash } = server.identity;
  const job = JSON.stringify({ origin: server.origin, count, ca, hash: [...hash], webSocket });
  const client = new Child(process.execPath, [join(import.meta.dirname, 'clients/idle.js'), job]);
  try {
    await client.waitFor(/^ready/m, 600_000);
    await memory(server, !needs);
    const { cpu, wall } = await metered(server, () => sleep(IDLE_TIME));
    const after = await memory(server, !needs);
    assert.doesNotMatch(client.log, /lost a session/);
    const each = (name) => (after[name] - before[name]) / count / 1000;
    return { label, residentKb: each('rss'), liveKb: needs ? undefined : each('live'), coreShare: cpu / wall };
  } finally {
    await client.stop();
    await server.stop();
  }
}
