// What several files of interop/peers need.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { program, run } from '../launch/index.js';
import { sha256 } from './work.js';

/** The first version number that a program prints. */
export async function versionOf(name, args = ['--version']) {
  return (await run(program(name), args)).log.match(/\d+\.\d+[\w.]*/)?.[0] ?? 'unknown';
}

/** The same reason for several cases. */
export const because = (reason, ...names) => Object.fromEntries(names.map((name) => [name, reason]));

export function downloaded(folder, name) {
  const file = join(folder, name);
  return { hash: existsSync(file) && sha256(readFileSync(file)) };
}

/** What a script of interop/scripts reports. It may stay alive until the cell ends. */
export async function reportedResults(child, { defer, log }) {
  defer(async () => {
    await child.stop();
    log(child.log);
  });
  const [line] = await child.waitFor(/^\{"event":"results".*\n/m, Infinity);
  return JSON.parse(line).results;
}
