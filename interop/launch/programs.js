// Finds the outside programs, and installs those that can be.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { BUILDS, buildProgram, builtPath } from './builds.js';
import { installSystemPackages, isDebian, unpackDebianPeers } from './debian.js';

export const IS_CI = !['', '0', 'false'].includes(process.env.CI ?? '');
export const IS_ROOT = process.getuid?.() === 0;
const PEERS = resolve(process.env.QUILLON_PEERS || join(import.meta.dirname, '../../.cache/peers'));
const BUILT = join(PEERS, 'built');

/**
 * `commands` are tried in order. With `check`, a command counts only if its output for those arguments matches.
 * `apt` names a package of the system's own release. What is `optional` is installed only when asked for by name.
 */
const PROGRAMS = {
  curl: { check: [['--version'], /HTTP3/], cure: 'install a curl built with HTTP/3 (https://curl.se/docs/http3.html)' },
  gtlsclient: { cure: "install ngtcp2's GnuTLS example client (Debian: ngtcp2-client)" },
  gtlsserver: { cure: "install ngtcp2's GnuTLS example server (Debian: ngtcp2-server)" },
  nginx: { check: [['-V'], /http_v3_module/], cure: 'install nginx 1.25 or later, with ngx_http_v3_module' },
  caddy: { cure: 'install Caddy 2.6 or later' },
  aioquic: {
    commands: ['aioquic-python', 'python3'],
    check: [['-c', 'import aioquic; print("found")'], /^found/],
    cure: 'run "pip install aioquic"',
  },
  deno: { cure: 'run "npm run setup -- interop", or install Deno 2.2 or later' },
  bun: { cure: 'run "npm run setup -- interop", or install Bun' },
  chromium: {
    commands: ['chromium', 'chromium-browser', 'google-chrome', 'Google Chrome'],
    apt: 'chromium',
    cure: 'install Chromium or Chrome (Debian: chromium)',
  },
  firefox: { commands: ['firefox-esr', 'firefox'], apt: 'firefox-esr', cure: 'install Firefox (Debian: firefox-esr)' },
  h2load: { apt: 'nghttp2-client', optional: true, cure: "install nghttp2's h2load (Debian: nghttp2-client)" },
  tshark: { apt: 'tshark', cure: "install Wireshark's tshark" },
  ip: { apt: 'iproute2', cure: 'install iproute2' },
  'go-peer': BUILDS['go-peer'],
  'wtransport-peer': { ...BUILDS['wtransport-peer'], optional: true },
};

function searchPath() {
  // npm's `deno` and `bun` keep their binaries in a package for the platform. A wrapper would not pass signals on.
  const packagesOf = (name) => {
    const scope = join(import.meta.dirname, '../node_modules', name);
    return existsSync(scope) ? readdirSync(scope).map((each) => join(scope, each)) : [];
  };
  const runtimes = [...packagesOf('@deno'), ...packagesOf('@oven').map((folder) => join(folder, 'bin'))];
  const apps = ['Google Chrome', 'Firefox'].map((name) => `/Applications/${name}.app/Contents/MacOS`);
  return [join(PEERS, 'bin'), ...runtimes, ...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', ...apps];
}

const found = new Map();

/** The path of a program of the table above, or of any other command; undefined if it is missing. */
export function findProgram(name) {
  if (found.has(name)) return found.get(name);
  const { commands = [name], check } = PROGRAMS[name] ?? {};
  const passes = (path) => !check || check[1].test(spawnSync(path, check[0]).output?.join('') ?? '');
  const candidates =
    name in BUILDS
      ? [builtPath(name, BUILT)]
      : searchPath().flatMap((folder) => commands.map((command) => join(folder, command)));
  const path = candidates.find((candidate) => existsSync(candidate) && passes(candidate));
  if (path) found.set(name, path);
  return path;
}

/** Says which of these programs is missing and how to get it; undefined if none is. */
export function whyMissing(...names) {
  const name = names.find((candidate) => !findProgram(candidate));
  return name && `${name} is not installed: ${PROGRAMS[name]?.cure ?? 'put it on PATH'}`;
}

/** The path of a program. Throws if it is missing. */
export function program(name) {
  const path = findProgram(name);
  if (!path) throw new Error(whyMissing(name));
  return path;
}

/** Options for a tap test that needs these programs: it is skipped without them. Under CI that is an error. */
export function needs(...names) {
  const reason = whyMissing(...names);
  if (reason && IS_CI) throw new Error(reason);
  return reason ? { skip: reason } : {};
}

/** The line of nginx.conf that loads the `stream` module; empty where no such file is found, as it may be built in. */
export function nginxStreamModule() {
  const root = program('nginx').startsWith(PEERS) ? join(PEERS, 'root') : '/';
  const path = join(root, 'usr/lib/nginx/modules/ngx_stream_module.so');
  return existsSync(path) ? `load_module ${JSON.stringify(path)};` : '';
}

/** For a program that prints no version: that of the Debian package which it came from. */
export function packageVersion(name) {
  const list = join(PEERS, 'ready');
  const unpacked = existsSync(list) && readFileSync(list, 'utf8').match(`(?:^|\\n)${name}_([\\d.]+)`)?.[1];
  return (
    unpacked ||
    spawnSync('dpkg-query', ['--show', name])
      .stdout?.toString()
      .match(/\t([\d.]+)/)?.[1] ||
    'unknown'
  );
}

function attempt(what, install) {
  console.error(`Installing ${what}...`);
  try {
    install();
  } catch (error) {
    console.error(`Could not install ${what}: ${error.message}`);
  }
  found.clear();
}

/** Gets the programs that are missing: ours where their toolchain is, and the others on Debian, some only as root. */
export function installPeers(names = Object.keys(PROGRAMS).filter((name) => !PROGRAMS[name].optional)) {
  if (isDebian())
    installFromDebian(names.filter((name) => name in PROGRAMS && !['deno', 'bun'].includes(name) && !(name in BUILDS)));
  for (const name of new Set(names)) {
    const toolchain = name in BUILDS && !findProgram(name) && findProgram(BUILDS[name].toolchain);
    if (toolchain) attempt(`${name} from its sources, once`, () => buildProgram(name, toolchain, BUILT));
  }
}

function installFromDebian(known) {
  if (!existsSync(join(PEERS, 'ready')) && known.some((name) => !PROGRAMS[name].apt)) {
    attempt(`curl, ngtcp2, nginx, Caddy and aioquic of Debian 13 in ${PEERS}`, () => unpackDebianPeers(PEERS));
  }
  const packages = known.filter((name) => PROGRAMS[name].apt && !findProgram(name)).map((name) => PROGRAMS[name].apt);
  if (IS_ROOT && packages.length > 0) attempt(packages.join(', '), () => installSystemPackages(packages));
}
