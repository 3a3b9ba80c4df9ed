// What a bulk stream on the same session adds to the delay of 60 Hz datagrams, on the test network's virtual clock.
// Fails unless BBR adds less than one round trip to the median.
import { measureDatagramDelay } from '../test/webtransport/datagram-delay.js';

const ROUND_TRIP = 50;

console.log('10 Mbit/s, 50 ms round trip, 20 s; one-way delays in ms\n');
console.log('| Congestion control | Queue | Alone | Median beside bulk | p99 | Added | Share of the link for bulk |');
console.log('|---|---|---|---|---|---|---|');
for (const congestionControl of ['bbr', 'cubic']) {
  for (const queueRoundTrips of [1, 4]) {
    const { share, ...times } = await measureDatagramDelay({ congestionControl, queueRoundTrips, duration: 20_000 });
    const cells = [times.alone, times.median, times.p99, times.added].map((time) => time.toFixed(1));
    console.log(
      `| ${congestionControl} | ${queueRoundTrips} BDP | ${cells.join(' | ')} | ${Math.round(100 * share)}% |`,
    );
    if (congestionControl === 'bbr' && times.added >= ROUND_TRIP) process.exitCode = 1;
  }
}
