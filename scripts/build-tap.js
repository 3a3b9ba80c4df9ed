// tap rebuilds itself for the plugins of .taprc on its first run, but that run still uses the old module hooks.
import { execSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const stamp = join(root, 'node_modules', '.tap-built');
if (!existsSync(stamp)) {
  execSync('npx tap build', { cwd: root, stdio: ['ignore', 2, 2] });
  writeFileSync(stamp, '');
}
