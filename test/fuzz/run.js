// Usage: npm run fuzz -- [--minutes N] [--seed N] [--target NAME] [--cases N]
// Each case is one target with one seed. Exits with 1 if any case throws, or leaves a promise rejected.
import { inspect, parseArgs } from 'node:util';
import { runCase, TARGETS } from './targets.js';

const text = { type: 'string' };
const { values } = parseArgs({ options: { minutes: text, seed: text, target: text, cases: text } });
const [minutes, firstSeed, maxCases] = [
  values.minutes ?? 1,
  values.seed ?? Math.floor(Math.random() * 1e9),
  values.cases ?? Number.POSITIVE_INFINITY,
].map(Number);
const names = Object.keys(TARGETS).filter((name) => name === (values.target ?? name));
if (names.length === 0 || !(minutes > 0 && maxCases > 0 && Number.isInteger(firstSeed))) {
  console.error(`--minutes, --seed and --cases take numbers, and --target one of: ${Object.keys(TARGETS).join(', ')}`);
  process.exit(2);
}

const records = names.map((name) => ({ name, cases: 0, time: 0, outcomes: new Set(), findings: 0 }));
const reported = new Set();
let current;

function onFinding(error) {
  const { record, seed } = current;
  record.findings++;
  const signature = `${record.name} ${String(error?.stack ?? error).split('\n', 2)}`.replace(/\d+/g, '');
  if (reported.has(signature)) return;
  reported.add(signature);
  console.log(`\nFINDING: npm run fuzz -- --target ${record.name} --seed ${seed} --cases 1\n${inspect(error)}`);
}

process.on('uncaughtException', onFinding);
process.on('unhandledRejection', onFinding);
console.log(`Fuzzing ${names.length} targets for up to ${minutes} min, from seed ${firstSeed}`);

const end = performance.now() + 60_000 * minutes;
while (performance.now() < end) {
  // All targets get the same time, times their weight.
  const share = ({ name, time }) => time / (TARGETS[name].weight ?? 1);
  const [record] = records.filter(({ cases }) => cases < maxCases).sort((a, b) => share(a) - share(b));
  if (record === undefined) break;
  current = { record, seed: firstSeed + record.cases++ };
  const start = performance.now();
  try {
    record.outcomes.add(await runCase(record.name, current.seed));
  } catch (error) {
    onFinding(error);
  }
  record.time += performance.now() - start;
}

console.table(
  records.map(({ name, cases, outcomes, findings }) => ({ name, cases, outcomes: outcomes.size, findings })),
);
process.exitCode = reported.size > 0 ? 1 : 0;
