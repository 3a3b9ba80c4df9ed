import { whyMissing } from '../../interop/launch/index.js';
import { CONTENDERS } from './contenders.js';
import { floorRound } from './floor.js';
import { HTTP_WORK, siteRoot } from './http-work.js';
import { median, summarize } from './meter.js';
import { SESSION_WORK } from './session-work.js';

export const WORKLOADS = { ...HTTP_WORK, ...SESSION_WORK };
export const FLOOR = "Node's floor";

/**
 * Runs one workload on each contender. They take turns within each round, so that noise hits all alike.
 * Returns a row for each: `perCpu` and `perWall` (median and spread), or `skipped` with the reason.
 */
export async function compare(name, { rounds, only, startOptions }) {
  const workload = WORKLOADS[name];
  const wanted = (contender) => only === undefined || only.includes(contender);
  const cleanups = [];
  const entries = [];
  const skipped = [];
  try {
    for (const label of workload.contenders.filter(wanted)) {
      const contender = CONTENDERS[label];
      const missing = whyMissing(...[contender.needs, workload.needs].filter(Boolean));
      if (missing) {
        skipped.push({ label, skipped: missing });
        continue;
      }
      const server = await contender.start({ root: siteRoot(), ...startOptions });
      cleanups.unshift(() => (startOptions?.stop ?? ((child) => child.stop()))(server));
      const round = await workload.prepare(server, contender, (cleanup) => cleanups.unshift(cleanup));
      // Only JavaScript has to warm up.
      const warmUps = contender.needs && contender.needs !== 'deno' ? 1 : (workload.warmUps ?? 1);
      for (let i = 0; i < warmUps; i++) await round();
      entries.push({ label, round, results: [] });
    }
    if (name === 'download' && wanted(FLOOR)) entries.push({ label: FLOOR, round: floorRound, results: [] });
    for (let i = 0; i < rounds; i++) for (const { round, results } of entries) results.push(await round());
  } finally {
    for (const cleanup of cleanups) await cleanup();
  }
  const rows = entries.map(({ label, results }) => ({
    label,
    perCpu: summarize(results.map(({ amount, cpu }) => amount / cpu)),
    perWall: summarize(results.map(({ amount, wall }) => amount / wall)),
    ...(workload.showsLatency && {
      p50: median(results.map((it) => it.p50)),
      p99: median(results.map((it) => it.p99)),
    }),
  }));
  return [...rows, ...skipped];
}
