// The servers under test. Each starts in a process of its own and resolves to a Child with `origin` and `pid`.
import { join } from 'node:path';
import {
  Child,
  freePort,
  spawnBuilt,
  spawnDeno,
  startAioquic,
  startCaddy,
  startGtlsserver,
  startNginx,
  startServer,
  startWebTransportGo,
  startWtransport,
  testIdentity,
} from '../../interop/launch/index.js';

const SERVERS = join(import.meta.dirname, 'servers');
/** Express and bufferutil are installed with the peers. */
export const PEER_MODULES = join(import.meta.dirname, '../../interop/node_modules');

async function startScript(spawn, settings) {
  const identity = await testIdentity();
  const port = await freePort();
  const child = spawn(JSON.stringify({ ...settings, port, keyFile: identity.keyFile, certFile: identity.certFile }));
  const [, pid] = await child.waitFor(/listening (\d+)/, 120_000);
  return Object.assign(child, { origin: `https://127.0.0.1:${port}`, port, identity, serverPid: Number(pid) });
}

/** `wrap` may put a profiler in front of the command. `app` may name a framework. */
function onNode(script, settings) {
  return ({ root, app, wrap = (command) => command, env }) => {
    const spawn = (job) => {
      const [command, ...args] = wrap([process.execPath, '--expose-gc', join(SERVERS, script), job]);
      return new Child(command, args, { env: { NODE_ENV: 'production', NODE_PATH: PEER_MODULES, ...env } });
    };
    return startScript(spawn, { ...settings, root, app });
  };
}

const quillon = (accelerate) => onNode('http.js', { kind: 'quillon', options: { accelerate } });
const startQuicGo = ({ root }) =>
  startServer({ root }, ({ address, identity }) => spawnBuilt('go-peer', 'bench-server', { address, root, identity }));

/** docs/performance.md lists these and the other settings for speed. */
const NGINX_SETTINGS = 'quic_gso on; open_file_cache max=16; keepalive_timeout 600s;';

/**
 * By the name that `--server` takes. `wire` tells a workload which client to use, and `needs` names an outside program.
 * What `isCompiled` has no JIT to warm up.
 */
export const CONTENDERS = {
  portable: { label: 'Quillon', wire: 'h3', start: quillon(false) },
  accelerated: { label: 'Quillon, accelerated', wire: 'h3', start: quillon(true) },
  nginx: {
    wire: 'h3',
    needs: 'nginx',
    isCompiled: true,
    storesUploads: true,
    start: ({ root }) => startNginx({ root, directives: NGINX_SETTINGS }),
  },
  ngtcp2: {
    wire: 'h3',
    needs: 'gtlsserver',
    isCompiled: true,
    start: ({ root }) => startGtlsserver({ root, args: ['--quiet', '--max-udp-payload-size=1452'] }),
  },
  'quic-go': { wire: 'h3', needs: 'go-peer', isCompiled: true, start: startQuicGo },
  caddy: { label: 'Caddy', wire: 'h3', needs: 'caddy', isCompiled: true, start: ({ root }) => startCaddy({ root }) },
  http2: { label: 'node:http2', wire: 'h2', start: onNode('http.js', { kind: 'http2' }) },
  https: { label: 'node:https', wire: 'h1', start: onNode('http.js', { kind: 'https' }) },
  deno: {
    label: 'Deno',
    needs: 'deno',
    start: () => startScript((job) => spawnDeno(join(SERVERS, 'deno.js'), [job]), {}),
  },
  'webtransport-go': { needs: 'go-peer', isCompiled: true, streamPath: '/echo', start: () => startWebTransportGo() },
  wtransport: { needs: 'wtransport-peer', isCompiled: true, streamPath: '/echo', start: () => startWtransport() },
  aioquic: { needs: 'aioquic', isCompiled: true, streamPath: '/echo', start: () => startAioquic() },
  ws: { webSocket: true, start: onNode('ws.js', {}) },
  /** Not a server: see floor.js. */
  floor: { label: "Node's floor" },
};

export const OURS = ['portable', 'accelerated'];
export const labelOf = (name) => CONTENDERS[name]?.label ?? name;
