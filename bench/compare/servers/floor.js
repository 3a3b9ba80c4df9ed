// Node's floor. For each packet it only seals and sends, or receives and opens, or does all four. Prints the CPU time.
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { setImmediate as turn } from 'node:timers/promises';
import { noLookup, open, PAYLOAD, seal } from './packets.js';

const job = JSON.parse(process.argv[2]);
const key = Buffer.from(job.key, 'hex');
const socket = createSocket({ type: 'udp4', recvBufferSize: 4 << 20, lookup: noLookup }).bind(0, '127.0.0.1');
/** Packets are asked for in batches, of which two fit in the socket's buffer, so that none is lost. */
const BATCH = Math.min(256, Math.floor(socket.getRecvBufferSize() / 2 / 4096));

async function send(packets) {
  const payload = randomBytes(PAYLOAD);
  for (let sent = 1; sent <= packets; sent++) {
    socket.send(seal(key, payload), job.sink, '127.0.0.1');
    if (sent % 32 === 0) await turn();
  }
}

function receive(packets) {
  const request = Uint8Array.of(BATCH >> 8, BATCH & 0xff);
  const askForBatch = () => socket.send(request, job.source, '127.0.0.1');
  let received = 0;
  return new Promise((resolve) => {
    socket.removeAllListeners('message').on('message', (sealed) => {
      const payload = open(key, sealed);
      if (job.mode === 'echo') socket.send(seal(key, payload), job.sink, '127.0.0.1');
      if (++received === packets) resolve();
      else if (received % BATCH === 0 && received + BATCH < packets) askForBatch();
    });
    askForBatch();
    askForBatch();
  });
}

const work = job.mode === 'send' ? send : receive;
const packetsFor = (bytes) => BATCH * Math.max(2, Math.ceil(bytes / PAYLOAD / BATCH));

await work(packetsFor(job.bytes / 4));
const packets = packetsFor(job.bytes);
const startedAt = performance.now();
const before = process.cpuUsage();
await work(packets);
const { user, system } = process.cpuUsage(before);
const wall = (performance.now() - startedAt) / 1000;
console.log(JSON.stringify({ amount: (packets * PAYLOAD) / 1e6, cpu: (user + system) / 1e6, wall }));
socket.close();
