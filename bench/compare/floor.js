// The other end of servers/floor.js: it reads what the floor sends, and sends it the packets that it asks for.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { run } from '../../interop/launch/index.js';
import { noLookup, PAYLOAD, seal } from './servers/packets.js';

async function openSocket(onMessage) {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 4 << 20, lookup: noLookup }).on('message', onMessage);
  const listening = once(socket, 'listening');
  socket.bind(0, '127.0.0.1');
  await listening;
  return socket;
}

/** One round. `mode` is `send`, `receive` or `echo`. */
export async function floorRound({ mode, bytes }) {
  const key = randomBytes(16);
  const packet = Buffer.from(seal(key, randomBytes(PAYLOAD)));
  const sink = await openSocket(() => {});
  const source = await openSocket((request, { port, address }) => {
    for (let left = request.readUInt16BE(); left > 0; left--) source.send(packet, port, address);
  });
  const job = { mode, bytes, key: key.toString('hex'), sink: sink.address().port, source: source.address().port };
  const { code, stdout, log } = await run(process.execPath, [
    join(import.meta.dirname, 'servers/floor.js'),
    JSON.stringify(job),
  ]);
  sink.close();
  source.close();
  assert.equal(code, 0, `The floor failed: ${log}`);
  return JSON.parse(stdout);
}
