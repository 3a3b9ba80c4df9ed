// The congestion controllers on the test network, at 50 Mbit/s and 50 ms with a queue of one bandwidth-delay product.
// Usage: node bench/congestion.js [--seeds N] [--seconds N]. Exits with 1 if a target is missed.
import { parseArgs } from 'node:util';
import { shareLink } from '../test/support/bottleneck.js';
import { connectPair } from '../test/support/network.js';

const { values } = parseArgs({
  options: { seeds: { type: 'string', default: '3' }, seconds: { type: 'string', default: '30' } },
});
const seeds = (count) => Array.from({ length: count }, (_, i) => i + 1);
const duration = 1000 * Number(values.seconds);
const LINK = { bandwidth: 50e6, rtt: 50, to: duration };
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

/** The smaller share of what two flows got together. The second starts 2 s late, and the first 10 s do not count. */
function together(first, second) {
  return (seed) => {
    const flows = [{ congestionControl: first }, { congestionControl: second, startAt: 2000 + 100 * seed }];
    const { shares } = shareLink({ ...LINK, seed, flows, from: 10_000, to: 10_000 + 2 * duration });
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
report('The smaller part of two CUBIC flows', 0.4, together('cubic', 'cubic'));
report('The smaller part of two BBR flows', undefined, together('bbr', 'bbr'));
report('The smaller part of a CUBIC and a BBR flow', undefined, together('cubic', 'bbr'));

const times = seeds(1000)
  .map(handshakeTime)
  .sort((a, b) => a - b);
const finished = times.filter(Number.isFinite).length;
const [median, p95] = [times[500], times[950]].map(Math.round);
console.log(`\nAt 30% loss each way, ${finished} of 1000 handshakes finish: median ${median} ms, p95 ${p95} ms.`);
