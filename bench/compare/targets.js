// The speed and memory targets, judged on the results of one run.
import { FLOOR } from './rounds.js';

const ACCELERATED = 'Quillon, Node 26, accelerate';

/** Rows of `{ name, goal, value, met }`. A target whose work did not run is left out. */
export function judge({ work, idle = [], packetPath = [], qpack = [] }) {
  const rate = (name, label) => work[name]?.find((row) => row.label === label)?.perCpu?.median;
  const ratio = (name, peer, ours = 'Quillon') => rate(name, ours) / rate(name, peer);
  const cost = (label) => packetPath.find((row) => row.label === label)?.microseconds;
  const ourIdle = idle.find((row) => row.label === 'Quillon');
  const atLeast = (name, value, goal) => ({ name, value, goal: `at least ${goal}`, met: value >= goal });
  const atMost = (name, value, goal) => ({ name, value, goal: `at most ${goal}`, met: value <= goal });
  return [
    atLeast("Bulk download / Node's floor", ratio('download', FLOOR), 0.7),
    atLeast('Bulk download / Caddy', ratio('download', 'Caddy'), 1.2),
    atLeast('Small requests / Caddy', ratio('requests', 'Caddy'), 2),
    atLeast('Small requests / node:http2', ratio('requests', 'node:http2'), 1),
    atLeast('Full handshakes / node:https', ratio('handshakes', 'node:https'), 1),
    atLeast('Datagram echo / Deno', ratio('datagrams', 'Deno'), 1),
    atLeast('Stream echo / Deno', ratio('streams', 'Deno'), 1),
    atMost('Idle connection, KB of heap and buffers', ourIdle?.liveKb, 40),
    atMost('Idle connection, KB resident', ourIdle?.residentKb, 40),
    atMost('Idle connections, % of a core', 100 * ourIdle?.coreShare, 5),
    atMost('Packet cost, 1,000 / 100 connections', cost('1,000 connections') / cost('100 connections'), 1.3),
    atMost('Packet cost, 1,000 / 10 streams', cost('1,000 streams') / cost('10 streams'), 1.3),
    atMost('Packet cost, 1 GB / 100 MB', cost('1 stream, 1 GB') / cost('1 stream, 100 MB'), 1.3),
    ...qpack.map(({ file, bytes, best }) => atMost(`QPACK size / best public encoder, ${file}`, bytes / best, 1.1)),
    atLeast('Accelerated download / portable, Node 26', ratio('download', 'Quillon, Node 26', ACCELERATED), 2),
    atLeast('Accelerated download / nginx', ratio('download', 'nginx', ACCELERATED), 0.5),
  ].filter(({ value }) => Number.isFinite(value));
}
