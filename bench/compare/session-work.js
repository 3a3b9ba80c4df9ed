// WebTransport workloads, driven by Deno's client. `ws` does the same work with WebSocket messages.
import { join } from 'node:path';
import { spawnDeno } from '../../interop/launch/index.js';
import { OURS } from './contenders.js';
import { standingClient } from './standing-client.js';

const STREAM_BYTES = 20e6;

function sessionWork(settings) {
  return {
    needs: () => 'deno',
    prepare(server, { webSocket, streamPath }, defer) {
      const { origin, identity } = server;
      const job = { ...settings, origin, webSocket, streamPath, hash: [...identity.hash] };
      const script = join(import.meta.dirname, 'clients/sessions.js');
      const options = { env: { DENO_CERT: identity.caFile } };
      const spawn = (folder) => spawnDeno(script, [JSON.stringify({ ...job, folder })], options);
      return standingClient(server, spawn, defer);
    },
  };
}

const SESSION_SERVERS = [...OURS, 'deno', 'webtransport-go', 'wtransport', 'ws'];

export const SESSION_WORK = {
  datagrams: {
    title: 'Datagram echo',
    unit: 'echoes',
    method: "Deno's client sends 15,000 messages of 200 bytes, with 32 under way at a time.",
    contenders: [...SESSION_SERVERS, 'aioquic'],
    warmUps: 6,
    ...sessionWork({ work: 'echoMessages', count: 15_000, window: 32 }),
  },
  latency: {
    title: 'Datagram echo, one at a time',
    unit: 'echoes',
    method: 'The client sends 2,500 messages of 200 bytes, each when the one before is back.',
    contenders: SESSION_SERVERS,
    showsLatency: true,
    warmUps: 6,
    ...sessionWork({ work: 'echoMessages', count: 2500, window: 1 }),
  },
  streams: {
    title: 'Stream echo',
    unit: 'MB',
    method:
      'The client sends 20 MB on one bidirectional stream, which Quillon and Deno echo with `readable.pipeTo(writable)`. The floor receives, opens, seals and sends.',
    contenders: [...SESSION_SERVERS, 'floor'],
    floor: { mode: 'echo', bytes: STREAM_BYTES },
    warmUps: 12,
    ...sessionWork({ work: 'echoStream', count: STREAM_BYTES }),
  },
  broadcast: {
    title: 'One message to 1,000 sessions',
    unit: 'deliveries',
    method: 'The server passes on 15 messages of 200 bytes. Each is sent when the one before has reached all sessions.',
    contenders: [...OURS, 'deno', 'ws'],
    warmUps: 6,
    ...sessionWork({ work: 'broadcast', count: 15, sessions: 1000 }),
  },
};
