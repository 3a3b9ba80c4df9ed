// Random careless apps finish with the same bytes on Quillon as on node:https. QUILLON_SEEDS=200 plays more of them,
// and QUILLON_FIRST_SEED says where to begin.
import https from 'node:https';
import t from 'tap';
import quillon from '../../../dist/node/index.js';
import { delayedTcp, delayedUdp } from './paths.js';
import { drawPlan } from './plan.js';
import { play } from './play.js';

const FIRST = Number(process.env.QUILLON_FIRST_SEED ?? 7);
const COUNT = Number(process.env.QUILLON_SEEDS ?? 6);
const STACKS = {
  'node:https': { module: https, path: delayedTcp, endsCarefully: true },
  Quillon: { module: quillon, path: delayedUdp, endsCarefully: false },
};

/** What must come of a request. Timing may decide whether it came before the server stopped, or was aborted first. */
function expected(plan, { upload, download, abortAt }, outcome) {
  const isIntact = (verdict) => !/other bytes|twice|waiting/.test(verdict);
  if (abortAt !== undefined && isIntact(outcome.upload) && isIntact(outcome.download)) return outcome;
  if (plan.stop?.startsWith('close') && outcome.upload === 'not seen')
    return { upload: 'not seen', download: 'failed' };
  const verdict = ({ reader }) => (reader === 'never' ? 'unread' : 'whole');
  return { upload: verdict(upload), download: verdict(download) };
}

t.setTimeout(0);
for (let seed = FIRST; seed < FIRST + COUNT; seed++) {
  t.test(`seed ${seed}`, { timeout: 0 }, async (t) => {
    const plan = drawPlan(seed);
    for (const [name, stack] of Object.entries(STACKS)) {
      const result = await play(plan, stack);
      const outcomes = plan.requests.map((request, id) => expected(plan, request, result.outcomes[id]));
      t.same(result, { ended: true, outcomes }, name, { plan: JSON.stringify(plan) });
    }
  });
}
