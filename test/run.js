// `npm test`: runs tap files side by side, and shows only what did not pass. Takes files and folders; the default is
// this one. tap's own command would put module hooks into every process that a test starts, which doubles the time.
import { readdirSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, relative } from 'node:path';
import { createInterface } from 'node:readline';
import { PassThrough } from 'node:stream';
import t from 'tap';

const FILE_TIMEOUT = 300_000;
/** Inside a file: passes that are not skips, plans and headings. */
const ROUTINE = /^\s*$|^\s*# Subtest|^\s+(ok (?!.*# (SKIP|TODO))|1\.\.\d+$|# (time=|\{ total))/;

function testFiles(path) {
  if (!statSync(path).isDirectory()) return [path];
  const names = readdirSync(path, { recursive: true }).filter((name) => name.endsWith('.test.js'));
  return names.sort().map((name) => join(path, name));
}

const paths = process.argv.length > 2 ? process.argv.slice(2) : [import.meta.dirname];
const files = paths.flatMap(testFiles);
const options = { buffered: true, timeout: FILE_TIMEOUT, env: { ...process.env, TAP_TIMEOUT: FILE_TIMEOUT / 1000 } };

createInterface(t.pipe(new PassThrough())).on('line', (line) => ROUTINE.test(line) || console.log(line));
t.jobs = availableParallelism();
t.setTimeout(0);
// Stays so unless every file is seen to pass.
process.exitCode = 1;
const results = await Promise.all(
  files.map((file) => t.spawn(process.execPath, [file], { ...options }, relative('.', file))),
);
t.end();
const { pass, fail, skip } = t.assertTotals;
process.on('exit', () => console.log(`${pass} passed, ${fail} failed, ${skip ?? 0} skipped`));
if (t.passing() && results.length > 0 && results.every((result) => result?.ok)) process.exitCode = 0;
