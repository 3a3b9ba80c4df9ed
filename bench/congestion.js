// The congestion controllers on the test network, at 50 Mbit/s and 50 ms with a queue of one bandwidth-delay product.
// Usage: node bench/congestion.js [--seeds N]. Exits with 1 if a target is missed.
import { parseArgs } from 'node:util';
import { shareLink } from '../test/support/bottleneck.js';
import { connectPair } from '../test/support/network.js';

const { values } = parseArgs({
  options: { seeds: { type: 'string', default: '3' } },
});
const seeds = (count) => Array.from({ length: count }, (_, i) => i + 1);
const LINK = { bandwidth: 50e6, rtt: 50, to: 30_000 };
const REORDERING = {
  '1% of packets up to 10 ms late': { reordering: 0.01, reorderDelay: 10 },
  '10% of packets up to 25 ms late': { reordering: 0.1, reorderDelay: 25 },
  '1% of packets up to 100 ms late': { reordering: 0.01, reorderDelay: 100 },
};
const percent = (share) => `${(100 * share).toFixed(1)}%`;

function report(name, target, measure) {
  const results = seeds(Number(values.seeds)).map(measure);
  const [worst, best] = [Math.min(...results), Math.max(...results)];
  const verdict = target === undefined ? '' : `${percent(target)}: ${worst >= target ? 'met' : 'MISSED'}`;
  if (worst < target) process.exitCode = 1;
  console.log(`| ${name} | ${percent(worst)} | ${percent(best)} | ${verdict} |`);
}

function alone(congestionControl, conditions) {
  return (seed) => shareLink({ ...LINK, ...conditions, seed, flows: [{ congestionControl }] }).shares[0];
}

/** The smaller part of what two flows get together in `seconds`, from when the second joins the first's full link. */
function together(first, second, seconds, conditions) {
  return (seed) => {
    const from = 2000 + 100 * seed;
    const flows = [{ congestionControl: first }, { congestionControl: second, startAt: from }];
    const { shares } = shareLink({ ...LINK, ...conditions, seed, flows, from, to: from + 1000 * seconds });
    return Math.min(...shares) / (shares[0] + shares[1]);
  };
}

/** Milliseconds until both ends have completed the handshake; Infinity if one gave up. */
function handshakeTime(seed) {
  try {
    return connectPair({ seed, loss: 0.3, delay: 25 }).network.now;
  } catch {
    return Number.POSITIVE_INFINITY;
  }
}

console.log('| Stream data, as a share of the link | Worst seed | Best seed | Target |\n|---|---|---|---|');
report('CUBIC', 0.9, alone('cubic'));
report('BBR', 0.9, alone('bbr'));
report('NewReno', undefined, alone('newreno'));
report('CUBIC, timers 2 ms late', undefined, alone('cubic', { timerLateness: 2 }));
report('BBR, timers 2 ms late', undefined, alone('bbr', { timerLateness: 2 }));
report('BBR, 1% random loss', 0.7, alone('bbr', { loss: 0.01 }));
report('CUBIC, 1% random loss', undefined, alone('cubic', { loss: 0.01 }));
for (const [path, conditions] of Object.entries(REORDERING)) {
  report(`CUBIC, ${path}`, undefined, alone('cubic', conditions));
  report(`BBR, ${path}`, undefined, alone('bbr', conditions));
}
report('The smaller of two CUBIC flows, over 5 minutes', 0.4, together('cubic', 'cubic', 300));
report('The same, with no jitter', 0.4, together('cubic', 'cubic', 300, { ackJitter: 0 }));
report('The smaller of two CUBIC flows, in the first minute', undefined, together('cubic', 'cubic', 60));
report('The smaller of two BBR flows, in the first minute', undefined, together('bbr', 'bbr', 60));
report('The smaller of a CUBIC and a BBR flow, in the first minute', undefined, together('cubic', 'bbr', 60));

const times = seeds(1000)
  .map(handshakeTime)
  .sort((a, b) => a - b);
const finished = times.filter(Number.isFinite).length;
const [median, p95] = [times[500], times[950]].map(Math.round);
console.log(`\nAt 30% loss each way, ${finished} of 1000 handshakes finish: median ${median} ms, p95 ${p95} ms.`);
