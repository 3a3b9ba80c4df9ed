import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { qlogTracing, quote } from '../../../dist/node/insight/index.js';
import { describeFrames } from '../../../dist/node/insight/qlog-frames.js';
import { connect } from '../../../dist/node/quic/index.js';
import { needsPosix } from '../../support/systems.js';
import { ask, clientOptions, echo, plainSocket, runProgram, startPair, startServer, until } from '../udp/support.js';

function readQlog(folder, name) {
  const [before, ...records] = readFileSync(join(folder, name), 'utf8').split('\x1e');
  if (before !== '') throw new Error('Not a JSON text sequence');
  return records.map((record) => JSON.parse(record));
}

t.test('qlog: what one end sent is what the other received', async (t) => {
  const qlog = join(t.testdir(), 'made', 'on demand');
  const { accepted, client } = await startPair(t, { server: { qlog }, client: { qlog } });
  echo(accepted);
  await ask(client, 'private words');
  client.destroy(3, 'done');
  await Promise.all([once(accepted, 'close'), once(client, 'close')]);
  const names = readdirSync(qlog).sort();
  t.match(names, [/^[0-9a-f]{16,}_client\.sqlog$/, /_server\.sqlog$/]);
  const [[header, ...clientEvents], [, ...serverEvents]] = names.map((name) => readQlog(qlog, name));
  t.match(header, { qlog_version: '0.3', qlog_format: 'JSON-SEQ', trace: { vantage_point: { type: 'client' } } });
  const dataOf = (events, name) => events.filter((event) => event.name === name).map(({ data }) => data);

  const sent = new Set(dataOf(serverEvents, 'transport:packet_sent').map((data) => JSON.stringify(data)));
  const received = dataOf(clientEvents, 'transport:packet_received');
  t.same(
    received.filter((data) => !sent.has(JSON.stringify(data))),
    [],
  );
  t.same([...new Set(received.map((data) => data.header.packet_type))], ['initial', 'handshake', '1RTT']);
  t.match(
    received.flatMap(({ frames }) => frames).find((frame) => frame.frame_type === 'stream'),
    { length: 13 },
  );
  t.match(
    dataOf(clientEvents, 'transport:parameters_set').find(({ owner }) => owner === 'remote'),
    {
      initial_max_streams_bidi: 100,
    },
  );
  t.ok(dataOf(clientEvents, 'recovery:metrics_updated').at(-1).congestion_window > 0);
  t.match(serverEvents.at(-1).data, { owner: 'remote', application_code: 3, reason: 'done' });
  t.ok(
    clientEvents.every(({ time }, i) => i === 0 || time >= clientEvents[i - 1].time),
    'times are in order',
  );
  t.notMatch(JSON.stringify([clientEvents, serverEvents]), /private words|reset_token/);
});

t.test('qlog: frames are described up to a malformed one', async (t) => {
  const ack = [0x02, 10, 5, 1, 2, 1, 0];
  t.same(describeFrames(Uint8Array.of(...ack, 0x05, 4, 9, 0x3f), 3), [
    {
      frame_type: 'ack',
      ack_delay: 0.04,
      acked_ranges: [
        [5, 5],
        [8, 10],
      ],
    },
    { frame_type: 'stop_sending', stream_id: 4, error_code: 9 },
    { frame_type: 'unknown' },
  ]);
});

t.test('qlog: a second connection with the same id leaves the first log alone', async (t) => {
  const folder = t.testdir();
  for (const reason of ['first', 'second']) {
    qlogTracing(folder)(Uint8Array.of(1), true).closed(0, { kind: 'application', remote: true, code: 0, reason });
  }
  t.same(
    readQlog(folder, '01_server.sqlog').map(({ data }) => data?.reason),
    [undefined, 'first'],
  );
});

t.test('diagnostics channels tell of connections and failed handshakes', async (t) => {
  const seen = { 'quillon:connection:open': [], 'quillon:connection:close': [], 'quillon:handshake:error': [] };
  const record = (message, name) => seen[name].push(message);
  for (const name of Object.keys(seen)) {
    subscribe(name, record);
    t.teardown(() => unsubscribe(name, record));
  }
  const { server, accepted, client } = await startPair(t);
  client.destroy(4);
  await once(accepted, 'close');
  await t.rejects(connect({ ...clientOptions, port: server.address().port, alpn: 'other' }));
  const [opened, closed, failed] = Object.values(seen);
  t.match(opened, [
    { role: 'client', alpn: 'test', group: 'X25519', remotePort: server.address().port },
    { role: 'server', servername: 'localhost', resumed: false },
  ]);
  t.match(closed, [
    { id: opened[0].id, kind: 'application', errorCode: 4, remote: false },
    { id: opened[1].id, remote: true, stats: { packetsReceived: Number } },
  ]);
  t.match(failed, [{ remoteAddress: '127.0.0.1', error: { message: /ALPN/ } }]);
});

t.test('a server counts what it drops, by reason', async (t) => {
  const server = await startServer(t);
  const socket = await plainSocket(t);
  const smallInitial = Buffer.from(`c00000000108${'11'.repeat(8)}000020${'00'.repeat(32)}`, 'hex');
  for (const bytes of [Buffer.of(0xc0), smallInitial]) socket.send(bytes, server.address().port, '127.0.0.1');
  await until(() => server.stats().datagramsReceived === 2);
  t.match(server.stats(), { connections: 0, drops: { malformed: 1, smallInitial: 1 } });
});

t.test('SSLKEYLOGFILE, QLOGDIR and NODE_DEBUG', async (t) => {
  const folder = t.testdir();
  const env = { SSLKEYLOGFILE: join(folder, 'keys'), QLOGDIR: join(folder, 'qlog'), NODE_DEBUG: 'quillon' };
  const { stdout, stderr } = await runProgram(
    `const server = await quic.listen(support.serverOptions, support.echo);
     const keylog = (line) => process.stdout.write(line);
     await support.ask(await quic.connect({ ...support.clientOptions, port: server.address().port, keylog }));
     process.exit();`,
    env,
  );
  const lines = readFileSync(env.SSLKEYLOGFILE, 'utf8').split('\n').filter(Boolean);
  const fromClient = stdout.split('\n').filter(Boolean);
  t.match(stdout, /^CLIENT_TRAFFIC_SECRET_0 [0-9a-f]{64} [0-9a-f]{64,96}$/m);
  t.same(lines.sort(), [...fromClient, ...fromClient].sort(), 'both ends log the same secrets');
  t.equal(statSync(env.SSLKEYLOGFILE).mode & 0o077, 0, 'the file is private', needsPosix('file modes'));
  t.equal(readdirSync(env.QLOGDIR).length, 2, 'open connections are written at exit');
  t.match(stderr, /QUILLON \d+: 127\.0\.0\.1:\d+ connected: test, TLS_/);
  t.match(stderr, /QUILLON_KEYLOG.*can decrypt/);
});

t.test("a peer's text cannot forge a log line or drive a terminal", async (t) => {
  t.equal(quote('a"\n\x1b\x9b\u2028\u202eé'), '"a\\"\\n\\u001b\\u009b\\u2028\\u202eé"');
});
