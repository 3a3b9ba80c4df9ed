// WebTransport workloads, driven by Deno's client. `ws` does the same work with WebSocket messages.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder, spawnDeno } from '../../interop/launch/index.js';
import { metered } from './meter.js';

function sessionWork(settings) {
  return async (server, { webSocket, streamPath }, defer) => {
    const { origin, identity } = server;
    const folder = scratchFolder('rounds');
    const job = { ...settings, origin, webSocket, streamPath, folder, hash: [...identity.hash] };
    const script = join(import.meta.dirname, 'clients/sessions.js');
    const client = spawnDeno(script, [JSON.stringify(job)], { env: { DENO_CERT: identity.caFile } });
    defer(() => client.stop());
    await client.waitFor(/^ready/m, 120_000);
    let rounds = 0;
    return () =>
      metered(server, async () => {
        const round = rounds++;
        writeFileSync(join(folder, String(round)), '');
        return JSON.parse((await client.waitFor(new RegExp(`^round ${round} (.*)\n`, 'm'), 180_000))[1]);
      });
  };
}

const SESSION_SERVERS = ['Quillon', 'Deno', 'aioquic', 'ws'];

export const SESSION_WORK = {
  datagrams: {
    title: 'Datagram echo',
    unit: 'echoes',
    method: "30,000 messages of 200 bytes from Deno's client, 32 under way.",
    contenders: SESSION_SERVERS,
    warmUps: 2,
    prepare: sessionWork({ work: 'echoMessages', count: 30_000, window: 32 }),
  },
  latency: {
    title: 'Datagram echo, one at a time',
    unit: 'echoes',
    method: '5,000 messages of 200 bytes, each sent when the last is back.',
    contenders: SESSION_SERVERS,
    showsLatency: true,
    warmUps: 2,
    prepare: sessionWork({ work: 'echoMessages', count: 5000, window: 1 }),
  },
  streams: {
    title: 'Stream echo',
    unit: 'MB',
    method: '20 MB there and back on one bidirectional stream, with `readable.pipeTo(writable)`.',
    contenders: SESSION_SERVERS,
    warmUps: 2,
    prepare: sessionWork({ work: 'echoStream', count: 20e6 }),
  },
  broadcast: {
    title: 'One message to 1,000 sessions',
    unit: 'deliveries',
    method: '30 messages of 200 bytes, each sent when the last has reached all.',
    contenders: ['Quillon', 'Deno', 'ws'],
    prepare: sessionWork({ work: 'broadcast', count: 30, sessions: 1000 }),
  },
};
