// A few cases of each target, so that the fuzzer keeps up with the code.
import t from 'tap';
import { runCase, TARGETS } from './targets.js';

for (const name of Object.keys(TARGETS)) {
  t.test(name, async (t) => {
    const outcomes = new Set();
    for (let seed = 1; seed <= 10; seed++) outcomes.add(await runCase(name, seed));
    t.ok(outcomes.size > 1, [...outcomes].join('; '));
  });
}
