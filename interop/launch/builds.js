// Builds the programs of interop/programs. A binary is kept under the hash of its sources and lock file.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { copyFileSync, mkdirSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';

const SOURCES = join(import.meta.dirname, '../programs');
const SOURCE_FILE = /^(?!target).*\.(go|mod|sum|rs|toml|lock)$/;

/** `build` gets a function that runs the toolchain in the sources' folder, the file to make, and a folder for caches. */
export const BUILDS = {
  'go-peer': {
    folder: 'go',
    toolchain: 'go',
    cure: 'install Go 1.26 or later (https://go.dev/dl), and run "node interop/install.js go-peer"',
    build: (go, output) => go(['build', '-mod=readonly', '-buildvcs=false', '-o', output], { CGO_ENABLED: '0' }),
  },
  'wtransport-peer': {
    folder: 'rust',
    toolchain: 'cargo',
    cure: 'install Rust 1.88 or later (https://rustup.rs), and run "node interop/install.js wtransport-peer"',
    build(cargo, output, cache) {
      const flags = ['--release', '--locked', '--quiet', '--target-dir', join(cache, 'cargo')];
      // Cargo goes by the times of files, which another checkout's sources could mislead.
      cargo(['clean', '--package', 'wtransport-peer', ...flags]);
      cargo(['build', ...flags]);
      copyFileSync(join(cache, 'cargo/release/wtransport-peer'), output);
    },
  },
};

/** Where the binary of today's sources is, or will be. */
export function builtPath(name, cache) {
  const folder = join(SOURCES, BUILDS[name].folder);
  const hash = createHash('sha256');
  for (const file of readdirSync(folder, { recursive: true }).sort()) {
    if (SOURCE_FILE.test(file)) hash.update(file).update(readFileSync(join(folder, file)));
  }
  return join(cache, hash.digest('hex').slice(0, 16), name);
}

/** `toolchain` is the path of `go` or `cargo`. */
export function buildProgram(name, toolchain, cache) {
  const path = builtPath(name, cache);
  const unfinished = `${path}.${process.pid}`;
  const cwd = join(SOURCES, BUILDS[name].folder);
  const runToolchain = (args, env) =>
    execFileSync(toolchain, args, { cwd, env: { ...process.env, ...env }, stdio: ['ignore', 'ignore', 'inherit'] });
  mkdirSync(dirname(path), { recursive: true });
  BUILDS[name].build(runToolchain, unfinished, cache);
  renameSync(unfinished, path);
}

/** The version of a Go module or a crate that the lock files pin. */
export function lockedVersion(library) {
  const locks = ['go/go.mod', 'rust/Cargo.lock'].map((file) => readFileSync(join(SOURCES, file), 'utf8')).join('');
  return locks.match(`(?:/${library} v|"${library}"\\nversion = ")([\\d.]+)`)[1];
}
