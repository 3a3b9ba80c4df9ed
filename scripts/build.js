// Compiles lib/ into dist/ and bundles the entries, unless dist/ is newer than every source.
import { execFileSync } from 'node:child_process';
import { readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const stamp = join(root, 'dist', '.built');
/** @param {string} path */
const modifiedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

const sources = readdirSync(join(root, 'lib'), { recursive: true, encoding: 'utf8' }).map((name) =>
  join(root, 'lib', name),
);
const builtAt = modifiedAt(stamp);

if ([join(root, 'tsconfig.json'), ...sources].some((path) => modifiedAt(path) > builtAt)) {
  console.error('Building Quillon...');
  rmSync(join(root, 'dist'), { recursive: true, force: true });
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc], { cwd: root, stdio: 'inherit' });
  const { bundleEntries } = await import('./bundle.js');
  await bundleEntries(join(root, 'dist'));
  writeFileSync(stamp, '');
}
