import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { run } from '../../interop/launch/index.js';
import { BULK_BYTES } from './http-work.js';

/** One round of the floor, sent to a socket that is being read, as a client's would be. */
export async function floorRound() {
  const sink = createSocket({ type: 'udp4', recvBufferSize: 4 << 20 }).on('message', () => {});
  await once(sink.bind(0, '127.0.0.1'), 'listening');
  const job = JSON.stringify({ port: sink.address().port, bytes: BULK_BYTES });
  const { stdout } = await run(process.execPath, [join(import.meta.dirname, 'servers/floor.js'), job]);
  sink.close();
  return { amount: BULK_BYTES / 1e6, ...JSON.parse(stdout) };
}
