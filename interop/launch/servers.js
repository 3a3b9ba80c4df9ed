// Outside servers on loopback. Each resolves, once it listens, to a Child with `port`, `origin` and `identity`.
// Common options: `root` (the folder to serve), `identity` (default: `testIdentity()`), `host`, `port`, `env`.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { testIdentity } from './certificates.js';
import { authority, Child, freePort, isUdpBound, scratchFolder } from './process.js';
import { IS_ROOT, program } from './programs.js';

export const SCRIPTS = join(import.meta.dirname, '../scripts');
const quote = JSON.stringify;

/** `launch` gets the options with their defaults and a scratch `folder`, and returns a Child. */
export async function startServer(options, launch) {
  const host = options.host ?? '127.0.0.1';
  const port = options.port ?? (await freePort(host));
  const identity = options.identity ?? (await testIdentity());
  const folder = scratchFolder('server');
  const root = options.root ?? scratchFolder('empty');
  const child = launch({ ...options, host, port, identity, folder, root, address: authority(host, port) });
  try {
    await child.waitFor(() => isUdpBound(port, host), 60_000);
  } catch (error) {
    await child.stop();
    throw error;
  }
  return Object.assign(child, { port, origin: `https://${authority(host, port)}`, identity });
}

/** nginx as one process, with `config` as the rest of its nginx.conf. */
export function spawnNginx(config, { folder = scratchFolder('nginx'), modules = '', logLevel = 'warn', env } = {}) {
  const file = join(folder, 'nginx.conf');
  const head = `${modules} daemon off; master_process off; ${IS_ROOT ? 'user root;' : ''} pid nginx.pid;`;
  writeFileSync(file, `${head}\nerror_log stderr ${logLevel};\nevents { worker_connections 4096; }\n${config}\n`);
  return new Child(program('nginx'), ['-p', folder, '-e', 'stderr', '-c', file], { env });
}

/** Serves `root` over HTTP/3 and TCP, and stores PUTs there. `directives` go into the `server` block. */
export function startNginx(options = {}) {
  return startServer(options, ({ address, identity, folder, root, directives = '', logLevel, env }) => {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'scgi', 'uwsgi'].map((name) => `${name}_temp_path ${name};`);
    const config = `http {
      ${temporary.join(' ')}
      access_log off;
      keepalive_requests 1000000;
      server {
        listen ${address} quic;
        listen ${address} ssl;
        ssl_certificate ${quote(identity.certFile)};
        ssl_certificate_key ${quote(identity.keyFile)};
        root ${quote(root)};
        dav_methods PUT;
        client_max_body_size 0;
        ${directives}
      }
    }`;
    return spawnNginx(config, { folder, logLevel, env });
  });
}

/** Serves `root` over HTTP/3 and TCP. `directives` go into the site's block of the Caddyfile, `tls` into that one. */
export function startCaddy(options = {}) {
  return startServer(options, ({ host, port, identity, folder, root, directives = '', tls = '', env }) => {
    const file = join(folder, 'Caddyfile');
    const config = `{
      admin off
      auto_https off
      ocsp_stapling off
      servers {
        strict_sni_host insecure_off
      }
    }
    https://:${port} {
      bind ${host.includes(':') ? `[${host}]` : host}
      tls ${quote(identity.certFile)} ${quote(identity.keyFile)} {
        ${tls}
      }
      root * ${quote(root)}
      file_server
      ${directives}
    }\n`;
    writeFileSync(file, config);
    const home = { HOME: folder, XDG_CONFIG_HOME: folder, XDG_DATA_HOME: folder };
    return new Child(program('caddy'), ['run', '--config', file], { env: { ...home, ...env } });
  });
}

/** ngtcp2's server. It logs every frame unless `args` has `--quiet`. */
export function startGtlsserver(options = {}) {
  return startServer(options, ({ host, port, identity, root, args = [], dumpBodies, env }) => {
    const flags = ['--no-quic-dump', '--mime-types-file=/dev/null', `--htdocs=${root}`, ...args];
    if (!dumpBodies) flags.push('--no-http-dump');
    return new Child(program('gtlsserver'), [...flags, host, port, identity.keyFile, identity.certFile], { env });
  });
}

/** Runs a script in a Python that has aioquic. Compiled modules are kept, as compiling takes most of its start. */
export function spawnAioquic(script, args, { env, ...options } = {}) {
  const cache = { PYTHONPYCACHEPREFIX: join(import.meta.dirname, '../../.cache/python'), PYTHONDONTWRITEBYTECODE: '' };
  return new Child(program('aioquic'), ['-u', script, ...args], { ...options, env: { ...cache, ...env } });
}

/** Serves `root` over HTTP/3, and the WebTransport paths of interop/README.md. `settings` are the script's. */
export function startAioquic(options = {}) {
  return startServer(options, ({ host, port, identity: { certFile, keyFile }, root, settings, env }) => {
    const job = JSON.stringify({ ...settings, host, port, certFile, keyFile, root });
    return spawnAioquic(join(SCRIPTS, 'aioquic_server.py'), [job], { env });
  });
}

/** Runs a script in Deno, with its QUIC APIs on and its network access held to loopback. */
export function spawnDeno(script, args, { env, ...options } = {}) {
  const flags = ['--unstable-net', '--allow-read', '--allow-net=127.0.0.1,[::1],localhost', '--no-config', '--no-lock'];
  const quiet = { DENO_NO_UPDATE_CHECK: '1', DENO_DIR: scratchFolder('deno'), NO_COLOR: '1' };
  return new Child(program('deno'), ['run', ...flags, script, ...args], { ...options, env: { ...quiet, ...env } });
}

/** Serves the WebTransport paths of interop/README.md. Deno has no other HTTP/3. */
export function startDeno(options = {}) {
  return startServer(options, ({ host, port, identity: { certFile, keyFile }, env }) => {
    const job = JSON.stringify({ host, port, certFile, keyFile });
    return spawnDeno(join(SCRIPTS, 'deno-server.js'), [job], { env });
  });
}

/** Runs a command of `go-peer` or `wtransport-peer`. `job` holds its settings, and the files of `identity`. */
export function spawnBuilt(name, command, { identity: { caFile, certFile, keyFile }, ...job }, options) {
  const file = join(scratchFolder('job'), 'job.json');
  writeFileSync(file, JSON.stringify({ ...job, caFile, certFile, keyFile }));
  return new Child(program(name), [command, file], options);
}

/** `settings` are those of the matrix's cases. Without any, the library runs with its defaults. */
function startBuilt(name, command, options = {}) {
  return startServer(options, ({ address, root, identity, settings, env }) =>
    spawnBuilt(name, command, { ...settings, address, root, identity }, { env }),
  );
}

/** Serves `root` over HTTP/3, and stores PUTs there. */
export const startQuicGo = (options) => startBuilt('go-peer', 'http-server', options);

/** Serves the WebTransport paths of interop/README.md. */
export const startWebTransportGo = (options) => startBuilt('go-peer', 'session-server', options);

/** Serves `/echo` and `/open` of those paths. */
export const startWtransport = (options) => startBuilt('wtransport-peer', 'server', options);
