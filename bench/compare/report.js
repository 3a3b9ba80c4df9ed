// Results as Markdown, which also reads well in a terminal. A `run` is `{ node, results }`, and gets its own columns.
import { labelOf } from './contenders.js';
import { IDLE_METHOD } from './idle.js';
import { WORKLOADS } from './rounds.js';
import { judge } from './targets.js';

export const figure = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
const withSpread = ({ median, spread }) => `${figure(median)} ±${Math.round(100 * spread)}%`;

function table(head, rows) {
  const widths = head.map((_, column) => Math.max(...[head, ...rows].map((row) => (row[column] ?? '').length)));
  const line = (row) => `| ${widths.map((width, column) => (row[column] ?? '').padEnd(width)).join(' | ')} |`;
  return [line(head), line(widths.map((width) => '-'.repeat(width))), ...rows.map(line)].join('\n');
}

const section = (title, method, body) => `## ${title}\n\n${method}\n\n${body}\n`;

function rateLayout({ title, method, unit, showsLatency }) {
  const columns = {
    [`${unit} per CPU-second`]: (row) => withSpread(row.perCpu),
    'when new': (row) => (row.firstPerCpu ? figure(row.firstPerCpu) : ''),
    'per second': (row) => withSpread(row.perWall),
    ...(showsLatency && { 'p50 and p99, µs': (row) => `${figure(1000 * row.p50)} and ${figure(1000 * row.p99)}` }),
  };
  return { title, method, subject: 'Server', columns };
}

const LAYOUTS = {
  ...Object.fromEntries(Object.entries(WORKLOADS).map(([name, workload]) => [name, rateLayout(workload)])),
  import: {
    title: 'Time to import',
    method: 'A new process imports the module, and times that by the clock.',
    subject: 'Module',
    columns: { milliseconds: (row) => withSpread(row.milliseconds) },
  },
  idle: {
    title: 'Idle connections',
    method: IDLE_METHOD,
    subject: 'Server',
    columns: {
      'resident KB each': (row) => figure(row.residentKb),
      'heap and buffers, KB each': (row) => figure(row.liveKb),
      '% of a core in all': (row) => figure(100 * row.coreShare),
    },
  },
  'packet-path': {
    title: 'The packet path alone',
    method:
      'A sender and a receiver run in one process, without sockets. The figures are for both ends together, per packet of 1,452 bytes, and include the ACKs.',
    subject: 'Work',
    columns: { 'CPU, µs': (row) => figure(row.microseconds), 'heap bytes': (row) => figure(row.heapBytes) },
  },
};

/** Undefined if no run has that work, or if it has no table of its own. */
export function workSection(work, allRuns) {
  const runs = allRuns.filter(({ results }) => work in results);
  if (runs.length === 0 || !(work in LAYOUTS)) return undefined;
  const { title, method, subject, columns } = LAYOUTS[work];
  const head = runs.flatMap(({ node }) => Object.keys(columns).map((name, i) => (i ? name : `Node ${node}: ${name}`)));
  const cells = (row) =>
    Object.values(columns).map((format, i) => {
      if (row?.skipped) return i ? '' : `skipped: ${row.skipped}`;
      return row ? format(row) : '';
    });
  const names = new Set(runs.flatMap(({ results }) => results[work].rows.map(({ name }) => name)));
  const body = [...names].map((name) => [
    labelOf(name),
    ...runs.flatMap(({ results }) => cells(results[work].rows.find((row) => row.name === name))),
  ]);
  return section(title, method, table([subject, ...head], body));
}

/** With `showsAll`, a target that no run has measured is listed as such. */
export function targetSection(runs, showsAll) {
  const verdicts = runs.map(({ results }) => judge(results));
  const isMeasured = ({ value }) => Number.isFinite(value);
  const cell = (target) =>
    isMeasured(target) ? `${figure(target.value)} ${target.met ? 'met' : '**missed**'}` : 'not measured';
  const body = verdicts[0].flatMap(({ name, goal }, index) => {
    const targets = verdicts.map((each) => each[index]);
    return showsAll || targets.some(isMeasured) ? [[name, goal, ...targets.map(cell)]] : [];
  });
  const head = ['Measure', 'Target', ...runs.map(({ node }) => `Node ${node}`)];
  return section('Targets', 'A ratio of two servers compares their work per CPU-second.', table(head, body));
}
