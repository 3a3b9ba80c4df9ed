// `npm run profile -- flame|doctor|heap [workload] [accelerated]`: clinic on Quillon's server, under a workload of the benchmark.
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { installPeers } from '../interop/launch/index.js';
import { OURS } from './compare/contenders.js';
import { compare, programsFor, WORKLOADS } from './compare/rounds.js';
import { printTop, topOfCpuProfile, topOfHeapProfile } from './compare/top-functions.js';

const TOOLS = { flame: 'flame', doctor: 'doctor', heap: 'heapprofiler' };
const [tool, workload = 'download', server = 'portable'] = process.argv.slice(2);
if (!(tool in TOOLS && workload in WORKLOADS && OURS.includes(server))) {
  const [tools, workloads, servers] = [Object.keys(TOOLS), Object.keys(WORKLOADS), OURS].map((all) => all.join('|'));
  console.error(`Usage: npm run profile -- ${tools} [${workloads}] [${servers}]`);
  process.exit(2);
}
installPeers(programsFor(WORKLOADS[workload], server));

const folder = join(import.meta.dirname, '../.clinic', `${tool}-${workload}-${server}`);
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });
const clinic = [process.execPath, join(import.meta.dirname, 'node_modules/clinic/bin.js'), TOOLS[tool]];
// clinic prints no functions, so V8's own profile of the same run gives the list.
const profileFlags = tool === 'heap' ? [] : ['--cpu-prof', `--cpu-prof-dir=${folder}`];

await compare(WORKLOADS[workload], [server], {
  rounds: 3,
  startOptions: {
    // Without this clinic asks whether it may send usage statistics.
    env: { NO_INSIGHT: '1' },
    wrap: ([node, ...args]) => [...clinic, '--open=false', `--dest=${folder}`, '--', node, ...profileFlags, ...args],
    async stop(child) {
      console.log('Writing the report...');
      // The heap profiler writes its samples on SIGINT, and not at exit.
      process.kill(child.serverPid, tool === 'heap' ? 'SIGINT' : 'SIGTERM');
      if ((await child.exited) !== 0) throw new Error(`clinic failed:\n${child.log}`);
    },
  },
});

function output(ending) {
  const name = readdirSync(folder, { recursive: true }).find((candidate) => candidate.endsWith(ending));
  if (name === undefined) throw new Error(`clinic left no ${ending} file in ${folder}`);
  return join(folder, name);
}

const read = (ending) => JSON.parse(readFileSync(output(ending), 'utf8'));
printTop(tool === 'heap' ? topOfHeapProfile(read('.clinic-heapprofiler')) : topOfCpuProfile(read('.cpuprofile')));
console.log(`\nReport: ${relative(process.cwd(), output('.html'))}`);
