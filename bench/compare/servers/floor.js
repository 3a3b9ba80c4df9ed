// Node's floor: for each packet, only seal it with node:crypto and send it with node:dgram. Prints the CPU time.
import { createCipheriv, randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { setImmediate as turn } from 'node:timers/promises';

const { port, bytes } = JSON.parse(process.argv[2]);
const PACKET = 1452;
const HEADER = 12;
const PAYLOAD = PACKET - HEADER - 16;

const socket = createSocket({ type: 'udp4', lookup: (address, family, done) => done(null, address, family) });
socket.bind(0, '127.0.0.1');
const key = randomBytes(16);
const nonce = randomBytes(12);
const header = randomBytes(HEADER);
const payload = randomBytes(PAYLOAD);
const packet = Buffer.alloc(PACKET);

async function send(total) {
  for (let number = 0; number * PAYLOAD < total; number++) {
    nonce.writeUInt32BE(number, 8);
    const cipher = createCipheriv('aes-128-gcm', key, nonce);
    cipher.setAAD(header);
    packet.set(cipher.update(payload), HEADER);
    cipher.final();
    packet.set(cipher.getAuthTag(), HEADER + PAYLOAD);
    socket.send(packet, port, '127.0.0.1');
    if (number % 32 === 31) await turn();
  }
}

await send(bytes / 4);
const startedAt = performance.now();
const before = process.cpuUsage();
await send(bytes);
const { user, system } = process.cpuUsage(before);
console.log(JSON.stringify({ cpu: (user + system) / 1e6, wall: (performance.now() - startedAt) / 1000 }));
socket.close();
