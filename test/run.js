// `npm test`: runs tap files side by side, and shows only what did not pass. Takes files and folders; the default is
// this one. tap's own command and `t.spawn` would put coverage hooks and NODE_OPTIONS into every process that a test
// starts, which costs time and, on Node 26, silences the warnings that tests look for.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, relative } from 'node:path';
import { createInterface } from 'node:readline';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import t from 'tap';

const FILE_TIMEOUT = 300_000;
/** Inside a file: passes that are not skips, plans and headings. */
const ROUTINE = /^\s*$|^\s*# Subtest|^\s+(ok (?!.*# (SKIP|TODO))|1\.\.\d+$|# (time=|\{ total))/;

function testFiles(path) {
  if (!statSync(path).isDirectory()) return [path];
  const names = readdirSync(path, { recursive: true }).filter((name) => name.endsWith('.test.js'));
  return names.sort().map((name) => join(path, name));
}

async function runFile(file) {
  const start = Date.now();
  const child = spawn(process.execPath, [file], {
    env: { ...process.env, TAP_TIMEOUT: FILE_TIMEOUT / 1000 },
    stdio: ['ignore', 'pipe', 'inherit'],
    // Later than tap's own timeout, which says what was still running.
    timeout: FILE_TIMEOUT + 10_000,
    killSignal: 'SIGKILL',
  });
  const [output, [code, signal]] = await Promise.all([text(child.stdout), once(child, 'exit')]);
  const name = relative('.', file);
  const seconds = ((Date.now() - start) / 1000).toFixed(1);
  const tapStream = new PassThrough().end(output);
  const result = await t.stdin(`${name} (${seconds} s)`, { tapStream, diagnostic: false });
  // A file can report only passes and still die, or report nothing at all.
  if (result?.ok && (code !== 0 || result.count === 0)) {
    t.fail(`${name} ended with ${signal ?? code} after ${result.count} tests`, { diagnostic: false });
  }
}

const paths = process.argv.length > 2 ? process.argv.slice(2) : [import.meta.dirname];
const waiting = paths.flatMap(testFiles);
if (waiting.length === 0) throw new Error(`No test files in ${paths}`);

createInterface(t.pipe(new PassThrough())).on('line', (line) => {
  if (!ROUTINE.test(line)) console.log(line.replace(/^((?:not )?ok .*) # time=\S+$/, '$1'));
});
t.setTimeout(0);
// Stays so unless every file is seen to pass.
process.exitCode = 1;
await Promise.all(
  Array.from({ length: availableParallelism() }, async () => {
    while (waiting.length > 0) await runFile(waiting.shift());
  }),
);
t.end();
const { pass, fail, skip } = t.assertTotals;
process.on('exit', () => console.log(`${pass} passed, ${fail} failed, ${skip ?? 0} skipped`));
if (t.passing()) process.exitCode = 0;
