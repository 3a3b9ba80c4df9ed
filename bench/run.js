// `npm run bench`: Quillon beside its peers, in one run.
import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { installPeers, scratchFolder } from '../interop/launch/index.js';
import { installNode } from '../scripts/node-version.js';
import { BEST_SIZES, MISSING, readLists, roundTrip } from '../test/qpack/interop-files.js';
import { CONTENDERS, labelOf, OURS } from './compare/contenders.js';
import { enterEthernetSizedLoopback } from './compare/ethernet.js';
import { IDLE_CONTENDERS, measureIdle } from './compare/idle.js';
import { measureImports } from './compare/import-time.js';
import { publish } from './compare/publish.js';
import { targetSection, workSection } from './compare/report.js';
import { compare, programsFor, WORKLOADS } from './compare/rounds.js';
import { printTop, topOfCpuProfile } from './compare/top-functions.js';

/** The work that is not a rate. Each gives its rows, or nothing if it cannot run. */
const OTHER_WORK = {
  import: () => measureImports(rounds),
  idle: () => measureIdle(chosen(IDLE_CONTENDERS)),
  'packet-path'() {
    const output = execFileSync(process.execPath, [join(import.meta.dirname, 'packet-path.js'), '--json']);
    return JSON.parse(output).map(({ label, ...row }) => ({ name: label, ...row }));
  },
  qpack() {
    if (MISSING) return console.log(`QPACK is skipped: ${MISSING}\n`);
    return Object.entries(BEST_SIZES).map(([name, best]) => ({ name, best, bytes: roundTrip(readLists(name)).size }));
  },
};
const ALL_WORK = [...Object.keys(WORKLOADS), ...Object.keys(OTHER_WORK)];

const USAGE = `Usage, on Linux: npm run bench -- [options]

  --work NAMES    only these, separated by commas: ${ALL_WORK.join(', ')}
  --server NAMES  only these: ${Object.keys(CONTENDERS).join(', ')}
  --rounds N      the rounds that count (default 7)
  --node MAJOR    run on that version of Node, from npm
  --profile       print the top functions of Quillon's servers, which slows them a little
  --write         put the figures into docs/performance.md and its chart`;

function refuse(problem) {
  console.error(`${problem}\n\n${USAGE}`);
  process.exit(2);
}

function readOptions() {
  const options = {
    work: { type: 'string', multiple: true },
    server: { type: 'string', multiple: true },
    rounds: { type: 'string', default: '7' },
    node: { type: 'string' },
    profile: { type: 'boolean' },
    write: { type: 'boolean' },
  };
  try {
    return parseArgs({ options }).values;
  } catch (error) {
    return refuse(error.message);
  }
}

function readNames(option, known) {
  const names = values[option]?.flatMap((list) => list.split(',')) ?? known;
  const unknown = names.find((name) => !known.includes(name));
  return unknown === undefined ? names : refuse(`There is no ${option} "${unknown}".`);
}

/** Has V8 profile Quillon's servers from their start, so the warm-up is included. */
function profiling() {
  const folder = scratchFolder('profiles');
  return {
    wrap: ([node, ...args]) => [node, '--cpu-prof', `--cpu-prof-dir=${folder}`, ...args],
    async stop(server, name) {
      if (!OURS.includes(name)) return server.stop();
      process.kill(server.pid, 'SIGTERM');
      await server.exited;
      const file = readdirSync(folder).find((each) => each.includes(`.${server.pid}.0.`));
      console.log(`Top functions of ${labelOf(name)}:`);
      printTop(topOfCpuProfile(JSON.parse(readFileSync(join(folder, file), 'utf8'))));
    },
  };
}

function measure(work) {
  if (work in OTHER_WORK) return OTHER_WORK[work]();
  const startOptions = values.profile ? profiling() : undefined;
  return compare(WORKLOADS[work], chosen(WORKLOADS[work].contenders), { rounds, startOptions });
}

const values = readOptions();
const works = readNames('work', ALL_WORK);
const servers = readNames('server', Object.keys(CONTENDERS));
const chosen = (names) => names.filter((name) => servers.includes(name));
const rounds = Number(values.rounds);
const node = Number.parseInt(process.versions.node, 10);
if (process.platform !== 'linux') refuse('The benchmark reads CPU times from /proc.');
if (!Number.isInteger(rounds) || rounds < 1) refuse('--rounds takes a whole number from 1.');
if (!/^\d+$/.test(values.node ?? '0')) refuse('--node takes a major version, such as 26.');
if (values.write && (values.server || values.profile)) refuse('--write takes whole tables, without a profiler.');

if (values.node !== undefined && Number(values.node) !== node) {
  process.exit(spawnSync(installNode(Number(values.node)), process.argv.slice(1), { stdio: 'inherit' }).status ?? 1);
}
const programs = works
  .flatMap((work) => WORKLOADS[work] ?? [])
  .flatMap((workload) => chosen(workload.contenders).flatMap((name) => programsFor(workload, name)));
installPeers([...new Set(['ip', ...programs])]);
if (!enterEthernetSizedLoopback()) {
  if (values.write) refuse('--write needs a network namespace, and none could be made.');
  console.log('No network namespace could be made, so peers may use packets of up to 64 KB.\n');
}

const run = { node, results: {} };
const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}`;
for (const work of works) {
  const rows = await measure(work);
  if (!rows?.length) continue;
  run.results[work] = { machine, version: process.versions.node, rounds, rows };
  console.log(workSection(work, [run]) ?? '');
  console.error(`[${Math.round(process.uptime())} s] ${work} is done\n`);
  // After each work, so that a failure later on loses nothing.
  if (values.write) publish(run, ALL_WORK);
}
console.log(targetSection([run], false));
