// Unpacks the HTTP/3 programs of Debian 13 into a folder, without root. They run on their own C library.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { basename, join } from 'node:path';

const SUITE = 'trixie';
const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';
const PACKAGES = ['curl', 'ngtcp2-client', 'ngtcp2-server', 'nginx', 'libnginx-mod-stream', 'caddy', 'python3-aioquic'];
const PROGRAMS = {
  curl: 'usr/bin/curl',
  gtlsclient: 'usr/bin/gtlsclient',
  gtlsserver: 'usr/sbin/gtlsserver',
  nginx: 'usr/sbin/nginx',
  caddy: 'usr/bin/caddy',
  'aioquic-python': 'usr/bin/python3',
};

const quote = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

export function isDebian() {
  return existsSync(KEYRING) && existsSync('/usr/bin/apt-get');
}

/** The Debian mirror that this system's apt uses. */
function systemMirror() {
  const uris = execFileSync('apt-get', ['indextargets', '--no-release-info', '--format', '$(REPO_URI)']).toString();
  const mirror = uris.split('\n').find((uri) => /\/debian\/?$/.test(uri));
  if (!mirror) throw new Error("apt's sources name no Debian mirror");
  return mirror;
}

/** Has apt download the packages and all they need, as if nothing were installed. Returns the files. */
function download(folder) {
  for (const name of ['lists/partial', 'archives/partial', 'none']) mkdirSync(join(folder, name), { recursive: true });
  writeFileSync(join(folder, 'sources.list'), `deb [signed-by=${KEYRING}] ${systemMirror()} ${SUITE} main\n`);
  writeFileSync(join(folder, 'status'), '');
  const settings = Object.entries({
    'Dir::Etc::SourceList': join(folder, 'sources.list'),
    'Dir::Etc::SourceParts': join(folder, 'none'),
    'Dir::State::Lists': join(folder, 'lists'),
    'Dir::State::Status': join(folder, 'status'),
    'Dir::Cache': folder,
    'Dir::Cache::Archives': join(folder, 'archives'),
    'Debug::NoLocking': true,
    'APT::Sandbox::User': userInfo().username,
    'APT::Install-Recommends': false,
    'Acquire::Retries': 3,
  }).flatMap(([name, value]) => ['-o', `${name}=${value}`]);
  for (const action of [['update'], ['install', '--download-only', ...PACKAGES]]) {
    execFileSync('apt-get', ['-qq', '--yes', ...settings, ...action], { stdio: ['ignore', 'ignore', 'inherit'] });
  }
  const archives = join(folder, 'archives');
  return readdirSync(archives)
    .filter((name) => name.endsWith('.deb'))
    .map((name) => join(archives, name));
}

function writeLaunchers(bin, root) {
  const triplet = readdirSync(join(root, 'usr/lib')).find((name) => name.includes('-linux-gnu'));
  const libraries = join(root, 'usr/lib', triplet);
  const loader = readdirSync(libraries).find((name) => name.startsWith('ld-linux'));
  mkdirSync(bin, { recursive: true });
  for (const [name, path] of Object.entries(PROGRAMS)) {
    const lines = [
      '#!/bin/sh',
      `export OPENSSL_MODULES=${quote(join(libraries, 'ossl-modules'))}`,
      `export PYTHONHOME=${quote(join(root, 'usr'))} PYTHONPATH=${quote(join(root, 'usr/lib/python3/dist-packages'))}`,
      `exec ${quote(join(libraries, loader))} --library-path ${quote(libraries)} ${quote(join(root, path))} "$@"`,
    ];
    writeFileSync(join(bin, name), `${lines.join('\n')}\n`, { mode: 0o755 });
  }
}

/** Leaves the packages' files in `folder`/root and a launcher for each program in `folder`/bin. `ready` lists them. */
export function unpackDebianPeers(folder) {
  const apt = join(folder, 'apt');
  const root = join(folder, 'root');
  const archives = download(apt);
  for (const archive of archives) execFileSync('dpkg-deb', ['--extract', archive, root]);
  rmSync(apt, { recursive: true });
  writeLaunchers(join(folder, 'bin'), root);
  writeFileSync(join(folder, 'ready'), archives.map((archive) => `${basename(archive)}\n`).join(''));
}

/** Installs packages of the system's own release. Needs root. */
export function installSystemPackages(packages) {
  const options = {
    stdio: ['ignore', 'ignore', 'inherit'],
    env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' },
  };
  execFileSync('apt-get', ['-qq', 'update'], options);
  execFileSync('apt-get', ['-qq', '--yes', '--no-install-recommends', 'install', ...packages], options);
}
