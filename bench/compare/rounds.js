import { whyMissing } from '../../interop/launch/index.js';
import { CONTENDERS } from './contenders.js';
import { floorRound } from './floor.js';
import { HTTP_WORK, siteRoot } from './http-work.js';
import { median, summarize } from './meter.js';
import { SESSION_WORK } from './session-work.js';

/**
 * Each has a `title`, `unit` and `method` for the report, its `contenders`, and `prepare`, which returns a function that
 * runs one round, checks it, and gives `{ amount, wall, cpu }`. `needs` gives the client program for a contender.
 */
export const WORKLOADS = { ...HTTP_WORK, ...SESSION_WORK };

/** The outside programs that a contender takes for a workload. */
export function programsFor(workload, name) {
  const contender = CONTENDERS[name];
  return name === 'floor' ? [] : [contender.needs, workload.needs(contender)].filter(Boolean);
}

/** Gives the function that runs a round, and the result of the server's first. */
async function prepare(workload, name, startOptions, defer) {
  if (name === 'floor') return { round: () => floorRound(workload.floor) };
  const contender = CONTENDERS[name];
  const server = await contender.start({ root: siteRoot(), app: workload.app, ...startOptions });
  defer(() => (startOptions?.stop ? startOptions.stop(server, name) : server.stop()));
  const round = await workload.prepare(server, contender, defer);
  const first = await round();
  for (let i = contender.isCompiled ? 1 : workload.warmUps; i > 1; i--) await round();
  return { round, first };
}

/**
 * Runs one workload on each of `names`. They take turns within each round, so that noise hits all alike.
 * Returns a row for each: `perCpu` and `perWall` (median and spread) and `firstPerCpu`, or `skipped` with the reason.
 */
export async function compare(workload, names, { rounds, startOptions }) {
  const cleanups = [];
  const entries = [];
  const skipped = [];
  try {
    for (const name of names) {
      const missing = whyMissing(...programsFor(workload, name));
      if (missing) skipped.push({ name, skipped: missing });
      else {
        const prepared = await prepare(workload, name, startOptions, (cleanup) => cleanups.unshift(cleanup));
        entries.push({ name, ...prepared, results: [] });
      }
    }
    for (let i = 0; i < rounds; i++) for (const { round, results } of entries) results.push(await round());
  } finally {
    for (const cleanup of cleanups) await cleanup();
  }
  const rows = entries.map(({ name, first, results }) => ({
    name,
    firstPerCpu: first && first.amount / first.cpu,
    perCpu: summarize(results.map(({ amount, cpu }) => amount / cpu)),
    perWall: summarize(results.map(({ amount, wall }) => amount / wall)),
    ...(workload.showsLatency && {
      p50: median(results.map((it) => it.p50)),
      p99: median(results.map((it) => it.p99)),
    }),
  }));
  return [...rows, ...skipped];
}
