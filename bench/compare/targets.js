// The speed and memory targets, judged on the results of one run.
import { labelOf } from './contenders.js';
import { WORKLOADS } from './rounds.js';

/** The work, our path, the peer, and the least that our rate per CPU-second may be as a share of the peer's. */
const RATES = [
  ['file', 'portable', 'floor', 0.85],
  ['file', 'accelerated', 'nginx', 0.5],
  ['file', 'accelerated', 'quic-go', 1],
  ['upload', 'portable', 'floor', 0.85],
  ['upload', 'accelerated', 'quic-go', 1],
  ['connections', 'portable', 'quic-go', 1],
  ['connections', 'accelerated', 'nginx', 1],
  ['express', 'accelerated', 'https', 1],
  ['handshakes', 'portable', 'https', 0.7],
  ['handshakes', 'accelerated', 'https', 1],
  ['streams', 'portable', 'floor', 0.8],
  ['streams', 'accelerated', 'deno', 0.6],
  ['streams', 'accelerated', 'webtransport-go', 1],
  ['broadcast', 'portable', 'ws', 0.6],
  ['broadcast', 'accelerated', 'ws', 1],
  ['download', 'portable', 'floor', 0.7],
  ['download', 'accelerated', 'portable', 2],
  ['requests', 'portable', 'caddy', 2],
  ['requests', 'portable', 'http2', 1],
  ['datagrams', 'portable', 'deno', 1],
];

const atLeast = (name, value, goal) => ({ name, value, goal: `at least ${goal}`, met: value >= goal });
const atMost = (name, value, goal) => ({ name, value, goal: `at most ${goal}`, met: value <= goal });

/** Rows of `{ name, goal, value, met }`. The value is not finite where the work did not run. */
export function judge(results) {
  const row = (work, name) => results[work]?.rows.find((each) => each.name === name);
  const rate = (work, name) => row(work, name)?.perCpu?.median;
  const importTime = (name) => row('import', name)?.milliseconds.median;
  const growth = (larger, smaller) =>
    row('packet-path', larger)?.microseconds / row('packet-path', smaller)?.microseconds;
  const idle = row('idle', 'portable');
  const qpack = results.qpack?.rows.map(({ bytes, best }) => bytes / best);
  return [
    ...RATES.map(([work, ours, peer, goal]) => {
      const name = `${WORKLOADS[work].title}: ${ours} / ${peer === 'portable' ? peer : labelOf(peer)}`;
      return atLeast(name, rate(work, ours) / rate(work, peer), goal);
    }),
    atMost('Time to import / that of Express 5', importTime('portable') / importTime('Express 5'), 1),
    atMost('Idle connection, KB of heap and buffers', idle?.liveKb, 40),
    atMost('Idle connection, KB resident', idle?.residentKb, 40),
    atMost('Idle connections, % of a core', 100 * idle?.coreShare, 5),
    atMost('Packet cost, 1,000 / 100 connections', growth('1,000 connections', '100 connections'), 1.3),
    atMost('Packet cost, 1,000 / 10 streams', growth('1,000 streams', '10 streams'), 1.3),
    atMost('Packet cost, 1 GB / 100 MB', growth('1 stream, 1 GB', '1 stream, 100 MB'), 1.3),
    atMost('QPACK size / best public encoder, worst of three files', qpack && Math.max(...qpack), 1.1),
  ];
}
