// Other releases of Node, from the npm packages that hold them. Run with a major version, it prints the path.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** The path of the newest Node of that major version. Installs it into .cache the first time. */
export function installNode(major) {
  if (process.versions.node.startsWith(`${major}.`)) return process.execPath;
  const name = `node-${process.platform}-${process.arch}`;
  const prefix = join(import.meta.dirname, '..', '.cache', `node-${major}`);
  const path = join(prefix, 'node_modules', name, 'bin', 'node');
  if (!existsSync(path)) {
    const flags = ['--prefix', prefix, '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
    execFileSync('npm', ['install', ...flags, `${name}@${major}`], { stdio: ['ignore', 2, 2] });
  }
  return path;
}

if (process.argv[1] === import.meta.filename) console.log(installNode(Number(process.argv[2])));
