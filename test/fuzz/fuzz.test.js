// Two cases of each target, so that the fuzzer keeps up with the code.
import t from 'tap';
import { runCase, TARGETS } from './targets.js';

t.test('no findings', async (t) => {
  for (const name of Object.keys(TARGETS)) {
    for (const seed of [1, 2]) await t.resolves(runCase(name, seed), `${name}, seed ${seed}`);
  }
});
