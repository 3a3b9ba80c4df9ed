// Installs what is missing, for the root and for each folder named as an argument, and builds.
import { execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

for (const folder of ['.', ...process.argv.slice(2)]) {
  const cwd = join(import.meta.dirname, '..', folder);
  const stamp = join(cwd, 'node_modules', '.installed');
  const lock = createHash('sha256')
    .update(readFileSync(join(cwd, 'package-lock.json')))
    .digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lock) continue;
  console.error(`Installing the dependencies of ${folder === '.' ? 'Quillon' : folder}...`);
  execSync('npm ci --include=dev --ignore-scripts --loglevel=error', { cwd, stdio: 'inherit' });
  writeFileSync(stamp, lock);
}

await import('./build.js');
