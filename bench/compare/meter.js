// What a process has used, as Linux counts it.
import { readdirSync, readFileSync } from 'node:fs';

/** User and system time of all threads, to the nanosecond. */
export function cpuSeconds(pid) {
  const tasks = readdirSync(`/proc/${pid}/task`);
  const spent = tasks.map((task) => Number.parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8'), 10));
  return spent.reduce((sum, nanoseconds) => sum + nanoseconds) / 1e9;
}

export function pidOf(server) {
  return server.serverPid ?? server.pid;
}

/** Runs `work`, which returns `{ amount }`, and adds the wall time and the server's CPU time. */
export async function metered(server, work) {
  const before = cpuSeconds(pidOf(server));
  const startedAt = performance.now();
  const result = await work();
  return { ...result, wall: (performance.now() - startedAt) / 1000, cpu: cpuSeconds(pidOf(server)) - before };
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The median, and half the range as a share of it. */
export function summarize(values) {
  const middle = median(values);
  return { median: middle, spread: (Math.max(...values) - Math.min(...values)) / 2 / middle };
}
