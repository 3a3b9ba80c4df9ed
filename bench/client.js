// Our client over HTTP/3 beside that of node:https over HTTP/1.1, both against nginx, per CPU-second of the client.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import https from 'node:https';
import { join } from 'node:path';
import quillon from '../dist/node/index.js';
import { scratchFolder, startNginx } from '../interop/launch/index.js';

const SMALL = { path: '/small', size: 100, count: 10_000, concurrency: 50 };
const LARGE = { path: '/large', size: 20_000_000, count: 3, concurrency: 1 };

const root = scratchFolder('client-bench');
for (const { path, size } of [SMALL, LARGE]) writeFileSync(join(root, path), Buffer.alloc(size));
const server = await startNginx({ root });

function download(module, agent, path) {
  return new Promise((resolve, reject) => {
    const onResponse = (res) => {
      let size = 0;
      res.on('data', (chunk) => {
        size += chunk.length;
      });
      res.on('end', () => resolve(size)).on('error', reject);
    };
    module.get(server.origin + path, { agent }, onResponse).on('error', reject);
  });
}

/** Requests per CPU-second. */
async function rate(module, agent, { path, size, count, concurrency }) {
  const before = process.cpuUsage();
  const worker = async () => {
    for (let i = 0; i < count / concurrency; i++) assert.equal(await download(module, agent, path), size);
  };
  await Promise.all(Array.from({ length: concurrency }, worker));
  const { user, system } = process.cpuUsage(before);
  return (1e6 * count) / (user + system);
}

const rows = {};
for (const [name, module] of Object.entries({ quillon, 'node:https': https })) {
  const agent = new module.Agent({ ca: server.identity.ca, keepAlive: true, tcp: false });
  await rate(module, agent, SMALL);
  const requests = Math.round(await rate(module, agent, SMALL));
  rows[name] = { 'small requests': requests, MB: Math.round(((await rate(module, agent, LARGE)) * LARGE.size) / 1e6) };
  agent.destroy();
}
await server.stop();
console.table(rows);
