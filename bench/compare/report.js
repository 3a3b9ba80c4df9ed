// Results as Markdown, which also reads well in a terminal.
import { WORKLOADS } from './rounds.js';

export const figure = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
const withSpread = ({ median, spread }) => `${figure(median)} ±${Math.round(100 * spread)}%`;

function table(head, rows) {
  const widths = head.map((_, column) => Math.max(...[head, ...rows].map((row) => (row[column] ?? '').length)));
  const line = (row) => `| ${widths.map((width, column) => (row[column] ?? '').padEnd(width)).join(' | ')} |`;
  return [line(head), line(widths.map((width) => '-'.repeat(width))), ...rows.map(line)].join('\n');
}

const section = (title, method, body) => `## ${title}\n\n${method}\n\n${body}\n`;

export function workSection(name, rows) {
  const { title, method, unit, showsLatency } = WORKLOADS[name];
  const ours = rows.find(({ label }) => label === 'Quillon');
  const ratio = (row, key) => (ours ? (ours[key].median / row[key].median).toFixed(2) : '');
  const head = ['Server', `${unit} per CPU-second`, 'Quillon / it', `${unit} per second`, 'Quillon / it'];
  const cells = (row) => [
    withSpread(row.perCpu),
    ratio(row, 'perCpu'),
    withSpread(row.perWall),
    ratio(row, 'perWall'),
    ...(showsLatency ? [figure(1000 * row.p50), figure(1000 * row.p99)] : []),
  ];
  const body = rows.map((row) => [row.label, ...(row.skipped ? [`skipped: ${row.skipped}`] : cells(row))]);
  return section(title, method, table(showsLatency ? [...head, 'p50, µs', 'p99, µs'] : head, body));
}

export function idleSection(rows, count) {
  const method = `${figure(count)} connections, each with one session, opened by Quillon's client (for ws, by ws's) and left for 40 s. Memory is the growth of the server's process after a full collection, divided by that number.`;
  const head = ['Server', 'Resident, KB each', 'Heap and buffers, KB each', '% of a core in all'];
  const cells = (row) => [figure(row.residentKb), row.liveKb ? figure(row.liveKb) : '', figure(100 * row.coreShare)];
  const body = rows.map((row) => [row.label, ...(row.skipped ? [`skipped: ${row.skipped}`] : cells(row))]);
  return section('Idle connections', method, table(head, body));
}

export function packetPathSection(rows) {
  const method =
    'A sender and a receiver in one process, without sockets (`node bench/packet-path.js`). The figures are for both ends together, per 1,452-byte packet, ACKs included.';
  const body = rows.map(({ label, microseconds, heapBytes }) => [label, figure(microseconds), figure(heapBytes)]);
  return section('The packet path alone', method, table(['Work', 'CPU, µs', 'Heap allocated, bytes'], body));
}

export function targetSection(targets) {
  const body = targets.map(({ name, value, goal, met }) => [name, figure(value), goal, met ? 'met' : '**missed**']);
  return section('Targets', 'Rates are per server CPU-second.', table(['Measure', 'Figure', 'Target', 'Result'], body));
}
