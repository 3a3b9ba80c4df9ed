// The packet path alone: a client and a server in one process, without sockets or a real clock. Prints the CPU time
// and the JavaScript heap that one packet takes from `write` to `read`, its share of the ACKs included.
import assert from 'node:assert/strict';
import { GCProfiler, getHeapSpaceStatistics } from 'node:v8';
import { getCryptoProvider, loadCredentials, secureRandom, TrustStore } from '../dist/crypto/index.js';
import { createEndpoint } from '../dist/quic/index.js';
import { clientTls, serverTls } from '../dist/tls13/index.js';
import { makeCertificate } from '../test/support/certificate.js';
import { withNullCipher } from '../test/support/null-cipher.js';

const CHUNK = new Uint8Array(64 * 1024).fill(7);
const SERVER = { address: '192.0.2.1', port: 443 };
const CLIENT = { address: '192.0.2.2', port: 50_000 };
const certificate = makeCertificate();

/** Two endpoints joined by arrays. Each step takes a millisecond. */
class Pair {
  now = 0;
  connections = [];

  constructor(crypto, transport) {
    const clock = { now: () => this.now, wallClock: Date.now, wake() {} };
    const common = { crypto, random: secureRandom, transport, ...clock };
    const tls = { crypto, random: secureRandom, now: Date.now, alpn: ['bench'], groups: ['X25519'] };
    const tlsServer = serverTls({ ...tls, credentials: loadCredentials(certificate) });
    this.clientTls = clientTls({ ...tls, host: 'localhost', trust: new TrustStore(certificate.cert) });
    const server = { tls: () => tlsServer, onConnection: (connection) => this.connections.push(connection) };
    this.server = createEndpoint({ ...common, server });
    this.client = createEndpoint(common);
    this.toClient = this.sink(this.client, SERVER, CLIENT);
    this.toServer = this.sink(this.server, CLIENT, SERVER);
  }

  sink(target, from, to) {
    return {
      holdsBytes: false,
      send: (bytes, start, end) => target.receive(bytes.subarray(start, end), from, to, this.now),
    };
  }

  step() {
    this.now++;
    this.server.onTimeout(this.now);
    this.server.poll(this.toClient, this.now, 1024);
    this.client.onTimeout(this.now);
    this.client.poll(this.toServer, this.now);
  }
}

function sendChunks(stream, count) {
  let left = count;
  const fill = () => {
    while (left > 0) {
      left--;
      if (!stream.write(CHUNK)) return;
    }
    stream.end();
  };
  stream.handler = { onWritable: fill };
  fill();
}

/** What `work` allocates on the heap: the growth of the young generation, summed over collections. */
function allocatedDuring(work) {
  const young = () => getHeapSpaceStatistics().find((space) => space.space_name === 'new_space').space_used_size;
  const youngOf = (heap) => heap.heapSpaceStatistics.find((space) => space.spaceName === 'new_space').spaceUsedSize;
  const profiler = new GCProfiler();
  const before = young();
  profiler.start();
  work();
  const after = young();
  const collected = profiler.stop().statistics.map((gc) => youngOf(gc.beforeGC) - youngOf(gc.afterGC));
  return collected.reduce((sum, bytes) => sum + bytes, after - before);
}

/** Sends about `bytes` from the server, spread over the connections and their streams. */
export function measurePacketPath({ connections = 1, streams = 1, bytes = 100e6, crypto = getCryptoProvider() }) {
  const pair = new Pair(crypto, { maxUnidirectionalStreams: streams, retry: 'never', idleTimeout: 0 });
  let received = 0;
  const reader = {
    onReadable(stream) {
      for (let chunk = stream.read(); chunk !== null; chunk = stream.read()) received += chunk.length;
    },
  };
  for (let i = 0; i < connections; i++) {
    const connection = pair.client.connect({ remote: SERVER, local: CLIENT, tls: pair.clientTls });
    connection.handler = { onStream: (stream) => Object.assign(stream, { handler: reader }) };
    pair.step();
  }
  for (let i = 0; i < 100; i++) pair.step();
  assert.equal(pair.server.counters.handshakesCompleted, connections);

  const chunks = Math.ceil(bytes / CHUNK.length / connections / streams);
  const total = chunks * CHUNK.length * connections * streams;
  const packetsBefore = pair.server.counters.datagramsSent;
  const cpuBefore = process.cpuUsage();
  const allocated = allocatedDuring(() => {
    for (const connection of pair.connections) {
      for (let i = 0; i < streams; i++) sendChunks(connection.openStream(false), chunks);
    }
    while (received < total && pair.now < 1e7) pair.step();
  });
  const { user, system } = process.cpuUsage(cpuBefore);
  assert.equal(received, total);
  const packets = pair.server.counters.datagramsSent - packetsBefore;
  return { microseconds: (user + system) / packets, heapBytes: allocated / packets };
}

function packetPathRows() {
  const cases = {
    '1 stream, 100 MB': {},
    '1 stream, 1 GB': { bytes: 1e9 },
    '100 connections': { connections: 100 },
    '1,000 connections': { connections: 1000 },
    '10 streams': { streams: 10 },
    '1,000 streams': { streams: 1000 },
  };
  measurePacketPath({ connections: 10, streams: 3, bytes: 50e6 });
  const rows = Object.entries(cases).map(([label, settings]) => ({ label, ...measurePacketPath(settings) }));
  const crypto = withNullCipher(getCryptoProvider());
  measurePacketPath({ crypto });
  return [...rows, { label: '1 stream, 100 MB, null cipher', ...measurePacketPath({ crypto }) }];
}

if (process.argv[1] === import.meta.filename) {
  const rows = packetPathRows();
  if (process.argv.includes('--json')) console.log(JSON.stringify(rows));
  else console.table(rows);
}
