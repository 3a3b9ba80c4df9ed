// How long a new process takes to import a package.
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { PEER_MODULES } from './contenders.js';
import { summarize } from './meter.js';

const TRIES_PER_ROUND = 3;

function millisecondsToImport(specifier) {
  const source = `const start = performance.now(); await import(${JSON.stringify(specifier)});
    process.stdout.write(String(performance.now() - start));`;
  return Number(execFileSync(process.execPath, ['--input-type=module', '-e', source]));
}

export function measureImports(rounds) {
  const specifiers = {
    portable: new URL('../../dist/entries/index.js', import.meta.url),
    'Express 5': pathToFileURL(createRequire(import.meta.url).resolve(join(PEER_MODULES, 'express5'))),
    https: 'node:https',
  };
  const rows = Object.entries(specifiers).map(([name, specifier]) => ({ name, specifier, times: [] }));
  for (let i = 0; i < rounds * TRIES_PER_ROUND; i++) {
    for (const { specifier, times } of rows) times.push(millisecondsToImport(specifier));
  }
  return rows.map(({ name, times }) => ({ name, milliseconds: summarize(times) }));
}
