// The servers under test. Each starts in a process of its own and resolves to a Child with `origin` and `pid`.
import { join } from 'node:path';
import {
  Child,
  freePort,
  spawnDeno,
  startAioquic,
  startCaddy,
  startGtlsserver,
  startNginx,
  testIdentity,
} from '../../interop/launch/index.js';
import { installNode } from '../../scripts/node-version.js';

const SERVERS = join(import.meta.dirname, 'servers');

async function startScript(spawn, settings) {
  const identity = await testIdentity();
  const port = await freePort();
  const child = spawn(JSON.stringify({ ...settings, port, keyFile: identity.keyFile, certFile: identity.certFile }));
  const [, pid] = await child.waitFor(/listening (\d+)/, 120_000);
  return Object.assign(child, { origin: `https://127.0.0.1:${port}`, port, identity, serverPid: Number(pid) });
}

/** `wrap` may put a profiler in front of the command. */
function onNode(script, settings, major) {
  return ({ root, wrap = (command) => command, env }) => {
    const node = major === undefined ? process.execPath : installNode(major);
    const spawn = (job) => {
      const [command, ...args] = wrap([node, '--expose-gc', join(SERVERS, script), job]);
      return new Child(command, args, { env });
    };
    return startScript(spawn, { ...settings, root });
  };
}

/** `wire` tells a workload which client to use; `needs` names outside programs. */
export const CONTENDERS = {
  Quillon: { wire: 'h3', start: onNode('http.js', { kind: 'quillon' }) },
  'Quillon, Node 26': { wire: 'h3', start: onNode('http.js', { kind: 'quillon' }, 26) },
  'Quillon, Node 26, accelerate': {
    wire: 'h3',
    start: onNode('http.js', { kind: 'quillon', options: { accelerate: true } }, 26),
  },
  nginx: {
    wire: 'h3',
    needs: 'nginx',
    storesUploads: true,
    start: ({ root }) => startNginx({ root, directives: 'open_file_cache max=16;' }),
  },
  ngtcp2: {
    wire: 'h3',
    needs: 'gtlsserver',
    start: ({ root }) => startGtlsserver({ root, args: ['--quiet', '--max-udp-payload-size=1452'] }),
  },
  Caddy: { wire: 'h3', needs: 'caddy', start: ({ root }) => startCaddy({ root }) },
  'node:http2': { wire: 'h2', start: onNode('http.js', { kind: 'http2' }) },
  'node:https': { wire: 'h1', start: onNode('http.js', { kind: 'https' }) },
  Deno: { needs: 'deno', start: () => startScript((job) => spawnDeno(join(SERVERS, 'deno.js'), [job]), {}) },
  aioquic: { needs: 'aioquic', streamPath: '/echo', start: () => startAioquic() },
  ws: { webSocket: true, start: onNode('ws.js', {}) },
};
