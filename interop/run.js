// `npm run interop`: every case against every peer, in both roles.
import { rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { parseArgs } from 'node:util';
import { CASES } from './cases/index.js';
import { findProgram, IS_CI, installPeers } from './launch/index.js';
import { loadPeers } from './matrix/peers.js';
import { columnsOf, runMatrix } from './matrix/plan.js';
import { markdownReport, summary, terminalTable } from './matrix/report.js';

const USAGE = `Usage: npm run interop -- [options]

  --peer NAMES        only these peers, such as curl,ngtcp2-server
  --case NAMES        only these cases; a name may end in *
  --seed N            the relay's seed (default 1)
  --docs, --no-docs   whether to rewrite docs/interop.md (default: after a whole run, but not under CI)
  --logs FOLDER       where the logs of failures go (default interop/logs)
  --keep-logs         keep the logs of passing cells too
  --switch-off        run each case without its feature: a cell passes if it then fails
  --try-unsupported   also run what a peer is listed as not supporting
  --against PEER      put this peer in Quillon's place, to check a case itself
  --help`;

const OPTIONS = {
  peer: { type: 'string', multiple: true },
  case: { type: 'string', multiple: true },
  seed: { type: 'string', default: '1' },
  logs: { type: 'string', default: join(import.meta.dirname, 'logs') },
  against: { type: 'string', default: 'quillon' },
  ...Object.fromEntries(
    ['docs', 'no-docs', 'keep-logs', 'switch-off', 'try-unsupported', 'help'].map((name) => [
      name,
      { type: 'boolean' },
    ]),
  ),
};

function refuse(problem) {
  console.error(`${problem}\n\n${USAGE}`);
  process.exit(2);
}

function readOptions() {
  try {
    return parseArgs({ options: OPTIONS }).values;
  } catch (error) {
    return refuse(error.message);
  }
}

/** The items that any of the comma-separated `filters` names. */
function select(kind, items, filters, namesOf) {
  const wanted = filters?.flatMap((filter) => filter.split(',')) ?? ['*'];
  const matches = (item, filter) =>
    namesOf(item).some((name) => (filter.endsWith('*') ? name.startsWith(filter.slice(0, -1)) : name === filter));
  const unknown = wanted.find((filter) => !items.some((item) => matches(item, filter)));
  if (unknown !== undefined)
    refuse(`There is no ${kind} "${unknown}". Use ${[...new Set(items.flatMap(namesOf))].join(', ')}.`);
  return items.filter((item) => wanted.some((filter) => matches(item, filter)));
}

function printProgress({ testCase, column, status, reason, seconds }, results) {
  const done = results.filter((result) => result.seconds !== undefined).length;
  const total = done + results.filter((result) => !result.status).length;
  const why = reason ? `: ${reason.split('\n')[0]}` : '';
  console.log(`[${done}/${total}] ${status} ${column.name} ${testCase.name} (${seconds.toFixed(1)} s)${why}`);
}

async function writeDocs(cases, columns, results) {
  const versions = new Map();
  for (const { peer, role } of columns) {
    if (!versions.has(peer))
      versions.set(peer, findProgram(peer[role].program) ? await peer.version() : 'not installed');
  }
  writeFileSync(join(import.meta.dirname, '../docs/interop.md'), markdownReport(cases, columns, results, versions));
  console.log('Wrote docs/interop.md');
}

const options = readOptions();
if (options.help) {
  console.log(USAGE);
  process.exit(0);
}
const seed = Number(options.seed);
if (!Number.isInteger(seed)) refuse('--seed takes an integer.');
const switchOff = options['switch-off'];
const peers = await loadPeers();
const [subject] = select('peer', peers, [options.against], ({ name }) => [name]);
const others = peers.filter(({ name }) => name !== 'quillon');
const columns = select('peer', columnsOf(others, subject), options.peer, ({ name, peer }) => [peer.name, name]);
const usable = CASES.filter(({ off }) => off || !switchOff);
const cases = select('case', usable, options.case, ({ name }) => [name]);

installPeers([...cases, ...columns.flatMap(({ client, server }) => [client, server])].map(({ program }) => program));
for (const { name } of columns) {
  for (const testCase of cases) rmSync(join(options.logs, name, testCase.name), { recursive: true, force: true });
}
const start = performance.now();
const results = await runMatrix(cases, columns, {
  seed,
  switchOff,
  tryUnsupported: options['try-unsupported'],
  keepLogs: options['keep-logs'],
  logs: options.logs,
  onResult: printProgress,
});

console.log(
  `\n${terminalTable(cases, columns, results)}\n\n"-" is unsupported by the peer: docs/interop.md has the reasons.`,
);
const failures = results.filter(({ status }) => status === 'fail');
for (const { column, testCase, reason } of failures) {
  const logs = relative('.', join(options.logs, column.name, testCase.name));
  console.log(`FAIL ${column.name} ${testCase.name}: ${reason.split('\n')[0]} (logs in ${logs})`);
}
const missing = new Set(results.filter(({ status }) => status === 'missing').map(({ reason }) => reason));
for (const reason of missing) console.log(reason);
console.log(`${summary(results)}, in ${Math.round((performance.now() - start) / 1000)} s`);

const isWholeRun =
  !(options.peer || options.case || switchOff || options['try-unsupported']) && subject.name === 'quillon';
if (options.docs ?? (isWholeRun && !IS_CI && !options['no-docs'])) await writeDocs(cases, columns, results);
process.exit(failures.length > 0 || (IS_CI && missing.size > 0) ? 1 : process.exitCode);
