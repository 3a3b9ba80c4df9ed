// While 50,000 Initials that never finish reach a server on loopback, real clients must still connect, and the server's
// memory must stay under 250 MB. Usage: node bench/initial-flood.js [INITIALS] [PER_SECOND]
import { fork } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Writer } from '../dist/bytes/index.js';
import { getCryptoProvider, randomBytes, secureRandom } from '../dist/crypto/index.js';
import { createServer, generateCertificate } from '../dist/node/index.js';
import { connect } from '../dist/node/quic/index.js';
import { ClientTls } from '../dist/node/tls/index.js';
import { createEndpoint } from '../dist/quic/index.js';
import { initialKeys } from '../dist/quic/protection/packet-keys.js';
import { PacketType, writeLongHeader } from '../dist/quic/wire/header.js';
import { VERSIONS } from '../dist/quic/wire/version.js';

const HOST = '127.0.0.1';
const MEMORY_LIMIT = 250e6;
const SIZE = 1200;
const TAG = 16;
const crypto = getCryptoProvider();

async function serve() {
  const { key, cert } = await generateCertificate();
  const server = createServer({ key, cert, tcp: false }).listen(0, HOST, () => {
    process.send({ cert, port: server.address().port });
  });
  process.on('message', () => process.send({ ...server.stats(), peak: 1024 * process.resourceUsage().maxRSS }));
  process.on('disconnect', () => process.exit());
}

/** A valid ClientHello that fits in one packet. Its transport parameters name `sourceId`. */
function recordClientHello(sourceId) {
  let hello;
  const factory = new ClientTls({ ecdhCurve: 'X25519', ca: [] }).factory({ host: 'localhost', alpn: ['h3'] });
  const tls = (transport) => {
    const sendHandshakeData = (_level, bytes) => {
      hello = bytes;
    };
    return factory(Object.create(transport, { sendHandshakeData: { value: sendHandshakeData } }));
  };
  const connectionIds = { length: sourceId.length, generate: () => sourceId };
  const endpoint = createEndpoint({ crypto, random: secureRandom, now: () => 0, wake() {}, connectionIds });
  endpoint.connect({ remote: { address: HOST, port: 1 }, local: { address: HOST, port: 2 }, tls });
  return hello;
}

function makeInitial(sourceId, hello) {
  const destinationId = randomBytes(secureRandom, 8);
  const packet = new Uint8Array(SIZE);
  const writer = new Writer(packet);
  writeLongHeader(writer, PacketType.initial, VERSIONS[1], destinationId, sourceId);
  writer.uint8(0).varint(SIZE - writer.offset - 2);
  const numberStart = writer.offset;
  writer.uint8(0).uint8(0x06).varint(0).varint(hello.length).bytes(hello);
  const keys = initialKeys(crypto, VERSIONS[1], destinationId, false).write;
  keys.seal(0, packet, 0, numberStart + 1, SIZE - TAG);
  const mask = keys.headerCipher.masks(packet.subarray(numberStart + 4, numberStart + 20));
  packet[0] ^= mask[0] & 0x0f;
  packet[numberStart] ^= mask[1];
  return packet;
}

async function flood(count, rate) {
  const server = fork(import.meta.filename, ['serve']);
  const [{ cert, port }] = await once(server, 'message');
  const stats = () => server.send('stats') && once(server, 'message').then(([message]) => message);
  const sourceId = randomBytes(secureRandom, 8);
  const hello = recordClientHello(sourceId);
  // A whole ClientHello makes the server compute and sign; half of one makes it buffer and wait.
  const hellos = [hello, hello.subarray(0, hello.length >> 1)];
  const initials = Array.from({ length: count }, (_, i) => makeInitial(sourceId, hellos[i % 2]));
  const socket = createSocket('udp4');
  await once(socket.bind(0, HOST), 'listening');
  const before = await stats();

  const visit = async () => {
    const startedAt = performance.now();
    const connection = await connect({ host: HOST, port, alpn: 'h3', ca: cert });
    connection.destroy(0x100);
    return performance.now() - startedAt;
  };
  const visits = [];
  const startedAt = performance.now();
  for (let sent = 0; sent < count; await sleep(1)) {
    const due = Math.min(count, sent + 200, ((performance.now() - startedAt) * rate) / 1000);
    for (; sent < due; sent++) socket.send(initials[sent], port, HOST);
    if (sent >= ((visits.length + 1) * count) / 21 && visits.length < 20) visits.push(visit().catch(() => undefined));
  }
  const seconds = (performance.now() - startedAt) / 1000;
  const times = (await Promise.all(visits)).filter((time) => time !== undefined).sort((a, b) => a - b);
  await sleep(500);
  const after = await stats();
  socket.close();
  server.disconnect();

  const megabytes = (bytes) => `${Math.round(bytes / 1e6)} MB`;
  console.log(`${count} Initials in ${seconds.toFixed(1)} s; the server read ${after.datagramsReceived} datagrams`);
  const begun = after.handshakes + (after.handshakeFailures['handshake-timeout'] ?? 0);
  console.log(`Handshakes begun for the flood: ${begun}; Retry packets: ${after.retriesSent}`);
  console.log(`Real clients: ${times.length} of ${visits.length} connected`);
  console.log(`  median ${times[times.length >> 1]?.toFixed(0)} ms, slowest ${times.at(-1)?.toFixed(0)} ms`);
  console.log(`Server's peak memory: ${megabytes(after.peak)}, from ${megabytes(before.peak)}`);
  const arrived = after.datagramsReceived >= count;
  if (!arrived) console.log('The kernel dropped part of the flood: lower the rate, or raise net.core.rmem_max');
  const held = begun > 0 && times.length === visits.length && after.peak < MEMORY_LIMIT;
  process.exitCode = arrived && held ? 0 : 1;
}

if (process.argv[2] === 'serve') await serve();
else await flood(Number(process.argv[2] ?? 50_000), Number(process.argv[3] ?? 5000));
