import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import t from 'tap';
import { connect, listen } from '../../../dist/node/quic/index.js';
import { MAX_UNHEARD_STREAMS } from '../../../dist/node/quic/limits.js';
import { makeCertificate } from '../../support/certificate.js';
import {
  ask,
  clientOptions,
  echo,
  identity,
  migrate,
  plainSocket,
  readAll,
  runProgram,
  serverOptions,
  startClient,
  startPair,
  startServer,
  until,
} from '../udp/support.js';

/** Opens a stream and gets its other end. */
async function streamPair(from, to, options) {
  const stream = await from.openStream(options);
  stream.write('a');
  const [peer] = await once(to, 'stream');
  return [stream, peer];
}

t.test('both ends agree on what was negotiated', async (t) => {
  const { server, accepted, client } = await startPair(t, {
    server: { alpn: ['other', 'test'], quic: { versions: [2] } },
    client: { quic: { versions: [2] } },
  });
  const shared = { alpn: 'test', servername: 'localhost', version: 2, secure: true, resumed: false };
  for (const [name, value] of Object.entries(shared)) t.same([client[name], accepted[name]], [value, value], name);
  t.same([client.remotePort, client.localPort], [server.address().port, accepted.remotePort]);
  t.same([client.authorized, accepted.authorized], [true, false]);
  t.equal(client.getPeerCertificate().subject.CN, 'localhost');
  t.same(client.exportKeyingMaterial(20, 'label'), accepted.exportKeyingMaterial(20, 'label'));
  t.notSame(client.exportKeyingMaterial(20, 'label'), client.exportKeyingMaterial(20, 'other'));
});

t.test('`for await` leaves a stream writable at its end, and destroys it when left early', async (t) => {
  const { accepted, client } = await startPair(t);
  const [asking, asked] = await streamPair(client, accepted);
  asking.end('b');
  const question = await text(asked);
  await delay(10);
  asked.end(`${question}!`);
  t.equal(await text(asking), 'ab!');
  await Promise.all([finished(asking), finished(asked)]);

  const [left, leaving] = await streamPair(client, accepted);
  for await (const _ of leaving) break;
  await t.rejects(finished(left), { code: /^ERR_QUIC_STREAM_(RESET|STOPPED)$/ });

  const [resetting, reading] = await streamPair(client, accepted);
  resetting.reset(7);
  await t.rejects(text(reading), { code: 'ERR_QUIC_STREAM_RESET', errorCode: 7 });
});

t.test('2 MB are echoed intact through a key update and a migration', async (t) => {
  const { accepted, client } = await startPair(t);
  echo(accepted);
  const data = randomBytes(2_000_000);
  const stream = await client.openStream();
  const echoed = readAll(stream);
  const firstPort = client.localPort;
  stream.write(data.subarray(0, 1_000_000));
  await migrate(client);
  client.updateKeys();
  stream.end(data.subarray(1_000_000));
  t.ok(data.equals(await echoed));
  t.not(client.localPort, firstPort);
  t.equal(accepted.remotePort, client.localPort);
  t.ok(accepted.stats().keyUpdates >= 1);
  t.throws(() => accepted.migrate(), { code: 'ERR_QUIC_CANNOT_MIGRATE' });
});

t.test('a stream and a datagram that come before their listeners are kept for them', async (t) => {
  const { accepted, client } = await startPair(t);
  accepted.sendDatagram(Buffer.from('early'));
  const sent = await accepted.openStream({ unidirectional: true });
  await finished(sent.end('hello'));
  const [stream] = await once(client, 'stream');
  t.same([stream.id, stream.unidirectional, stream.writable, sent.readable], [3, true, false, false]);
  t.equal(String(await readAll(stream)), 'hello');
  t.equal(String((await once(client, 'datagram'))[0]), 'early');
});

t.test('streams that nobody listens for cannot pile up', async (t) => {
  const { client } = await startPair(t);
  const sendEmpty = async () => finished((await client.openStream({ unidirectional: true })).end());
  await Promise.all(Array.from({ length: MAX_UNHEARD_STREAMS }, sendEmpty));
  await t.rejects(ask(client), { code: /^ERR_QUIC_STREAM_(RESET|STOPPED)$/ });
});

t.test('a datagram of exactly maxDatagramSize is sent, and a larger one refused', async (t) => {
  const { accepted, client } = await startPair(t);
  const bytes = randomBytes(client.maxDatagramSize);
  t.equal(client.sendDatagram(randomBytes(bytes.length + 1)), false);
  t.equal(client.sendDatagram(bytes), true);
  t.same(await once(accepted, 'datagram'), [bytes]);
  t.throws(() => client.sendDatagram('text'), { code: 'ERR_INVALID_ARG_TYPE' });
});

t.test('a reader that pauses holds back the writer', async (t) => {
  const { accepted, client } = await startPair(t, { server: { quic: { maxStreamWindow: 32_768 } } });
  let produced = 0;
  const source = Readable.from(
    (function* () {
      for (; produced < 100; produced++) yield Buffer.alloc(16_384);
    })(),
    { highWaterMark: 1 },
  );
  const sending = pipeline(source, await client.openStream({ unidirectional: true }));
  const [stream] = await once(accepted, 'stream');
  await delay(100);
  t.ok(produced < 50, `${produced} chunks were taken`);
  t.equal((await readAll(stream)).length, 100 * 16_384);
  await sending;
});

t.test('openStream waits for the stream limit, in order, and can be aborted', async (t) => {
  const { accepted, client } = await startPair(t, { server: { quic: { maxBidirectionalStreams: 2 } } });
  const words = Array.from({ length: 12 }, (_, i) => `word ${i}`);
  const answers = Promise.all(words.map((word) => ask(client, word)));
  await t.rejects(client.openStream({ signal: AbortSignal.timeout(5) }), { name: 'AbortError' });
  echo(accepted);
  t.same(await answers, words);
});

t.test('a loop that writes until it is told to wait ends on a stream that drops its bytes', async (t) => {
  const { accepted, client } = await startPair(t);
  const fill = (stream) => {
    let writes = 1;
    while (writes < 1000 && stream.write(Buffer.alloc(1000))) writes++;
    return writes;
  };
  const counts = [];
  accepted.on('stream', (stream) => {
    counts.push(fill(stream));
    stream.on('stopSending', () => stream.once('drain', () => counts.push(fill(stream))));
  });
  const stream = await client.openStream();
  // In one packet, so that the listener runs before it is told.
  stream.write('a');
  stream.stopSending();
  await until(() => counts.length === 2);
  const last = await client.openStream();
  client.destroy();
  counts.push(fill(last));
  t.ok(Math.max(...counts) < 200, String(counts));
});

t.test('aborts carry their codes', async (t) => {
  const { accepted, client } = await startPair(t);

  let [stream, peer] = await streamPair(client, accepted);
  stream.reset(7);
  await t.rejects(finished(peer), { code: 'ERR_QUIC_STREAM_RESET', errorCode: 7 });

  [stream, peer] = await streamPair(client, accepted);
  peer.stopSending(8);
  await t.rejects(finished(stream), { code: 'ERR_QUIC_STREAM_STOPPED', errorCode: 8 });

  [stream, peer] = await streamPair(client, accepted);
  peer.stopSending(9);
  t.same(await once(stream, 'stopSending'), [9]);
  peer.end('the answer still comes');
  t.equal(String(await readAll(stream)), 'the answer still comes');

  [stream, peer] = await streamPair(client, accepted);
  stream.destroy();
  await new Promise((resolve) => peer.on('close', resolve));
  t.equal(peer.errored.errorCode, 0, 'and with no error listener, nothing was thrown');
  t.throws(() => stream.reset(-1), { code: 'ERR_OUT_OF_RANGE' });
});

t.test('close lets open streams finish, and a slow reader still gets everything', async (t) => {
  const { accepted, client } = await startPair(t);
  const data = randomBytes(300_000);
  (await client.openStream({ unidirectional: true })).end(data);
  const closed = Promise.all([once(client, 'close'), once(accepted, 'close'), client.close()]);
  await t.rejects(client.openStream(), { code: 'ERR_QUIC_CONNECTION_CLOSED' });
  t.same(await closed, [[undefined], [undefined], undefined]);
  const [stream] = await once(accepted, 'stream');
  t.ok(data.equals(await readAll(stream)));
});

t.test('an answer that was read before the client closed counts as delivered', async (t) => {
  const { accepted, client } = await startPair(t);
  const served = once(accepted, 'stream').then(([stream]) => pipeline(stream, stream));
  await ask(client);
  await client.close();
  await t.resolves(served);
});

t.test('destroy fails open streams and waiting ones at both ends, with code and reason', async (t) => {
  const { accepted, client } = await startPair(t, { server: { quic: { maxBidirectionalStreams: 1 } } });
  const [stream, peer] = await streamPair(client, accepted);
  const expected = { code: 'ERR_QUIC_CONNECTION_CLOSED', errorCode: 42, reason: 'bye\n\x1b[0m' };
  const failures = [client.openStream(), finished(stream), finished(peer)].map((p) => t.rejects(p, expected));
  accepted.destroy(42, expected.reason);
  const [error] = await once(client, 'close');
  t.equal(error.message, 'The peer closed the connection with code 42 ("bye\\n\\u001b[0m")');
  await Promise.all(failures);
});

t.test('a silent connection times out, with the cure', async (t) => {
  const { client } = await startPair(t, { server: { quic: { idleTimeout: 300 } } });
  const [error] = await once(client, 'close');
  t.match(error, { code: 'ERR_QUIC_IDLE_TIMEOUT', message: /quic\.keepAlive/ });
});

t.test('a session resumes, and carries early data only where the server allows it', async (t) => {
  for (const earlyData of [true, false]) {
    const server = await startServer(t, { earlyData }, (connection) => {
      connection.on('stream', (stream) => stream.resume().end(`early: ${stream.early}`));
    });
    const { port } = server.address();
    const [session] = await once(await startClient(t, port), 'session');
    const client = await startClient(t, port, { session, earlyData: true });
    t.equal(client.secure, false, 'connect does not wait for the handshake');
    t.equal(await ask(client), `early: ${earlyData}`);
    t.same([client.secure, client.resumed, client.earlyDataAccepted], [true, true, earlyData]);
  }
});

t.test('a failed handshake says why, at both ends', async (t) => {
  const server = await startServer(t);
  const { port } = server.address();
  const noAlpn = { code: 'ERR_QUIC_NO_APPLICATION_PROTOCOL', message: /same "alpn"/ };
  let failed = once(server, 'handshakeError');
  await t.rejects(connect({ ...clientOptions, port, alpn: 'other' }), noAlpn);
  t.match((await failed)[0].message, /ALPN/);
  failed = once(server, 'handshakeError');
  await t.rejects(connect({ ...clientOptions, port, servername: 'other.test' }), {
    code: 'ERR_TLS_CERT_ALTNAME_INVALID',
  });
  t.match((await failed)[0], { code: 'ERR_QUIC_TLS_ALERT', message: /refused our certificate/ });
  t.equal(server.stats().handshakeFailures['CRYPTO_ERROR(120)'], 1);
});

t.test('client certificates, and a renewed server certificate', async (t) => {
  const { server, accepted } = await startPair(t, {
    server: { requestCert: true, ca: identity.cert },
    client: identity,
  });
  t.equal(accepted.authorized, true);
  const renewed = makeCertificate();
  server.setSecureContext({ ...renewed, ca: identity.cert });
  t.equal(
    await startClient(t, server.address().port, { ...identity, ca: renewed.cert }).then((c) => c.authorized),
    true,
  );
});

t.test('a closing server finishes its streams and refuses new connections', async (t) => {
  const { server, accepted, client } = await startPair(t);
  const [stream, peer] = await streamPair(client, accepted);
  const closed = server.close();
  await t.rejects(connect({ ...clientOptions, port: server.address().port }), { code: 'ERR_QUIC_CONNECTION_REFUSED' });
  peer.pipe(peer);
  t.equal(String(await readAll(stream.end('b'))), 'ab');
  await closed;
  await until(() => client.sendDatagram(Buffer.alloc(1)) === false);
});

t.test('a bad option is named', async (t) => {
  const { port } = (await plainSocket(t)).address();
  for (const [options, name] of [
    [{ alpn: undefined }, 'alpn'],
    [{ alpn: ['x'.repeat(256)] }, 'alpn'],
    [{ port: 70_000 }, 'port'],
    [{ host: 1 }, 'host'],
    [{ quic: { idle: 1 } }, 'quic.idle'],
    [{ qlog: true }, 'qlog'],
    [{ accelerate: 'yes' }, 'accelerate'],
    [{ keylog: 'file' }, 'keylog'],
  ]) {
    await t.rejects(listen({ ...serverOptions, ...options }), { message: `"${name}"` });
    await t.rejects(connect({ ...clientOptions, port, ...options }), { message: `"${name}"` });
  }
  await t.rejects(listen({ alpn: 'test' }), { message: '"cert"' });
  await t.rejects(listen({ ...serverOptions, preferredAddress: { ipv4: '::1' } }), {
    message: 'preferredAddress.ipv4',
  });
  await t.rejects(connect(clientOptions), { message: '"port"' });
  await t.rejects(connect({ ...clientOptions, port, localAddress: 'name' }), { message: '"localAddress"' });
});

t.test('a mistake that would go unnoticed is refused', async (t) => {
  const { server, client } = await startPair(t);
  const port = server.address().port;
  await t.rejects(listen({ ...serverOptions, maxConnections: 1 }), { message: '"quic.maxConnections"' });
  await t.rejects(connect({ ...clientOptions, port, keepAlive: true }), { message: '"quic.keepAlive"' });
  await t.rejects(listen({ ...serverOptions, requestCert: 'true' }), { message: '"requestCert"' });
  await t.rejects(listen({ ...serverOptions, ticketKeys: Buffer.alloc(32) }), { message: '"ticketKeys"' });
  await t.rejects(client.openStream({ bidirectional: false }), { message: 'bidirectional' });
  const stream = await client.openStream();
  t.throws(() => stream.setPriority({ priority: 0 }), { message: 'urgency' });
  t.throws(() => server.close(() => {}), { message: 'promise' });
  t.throws(() => server.setSecureContext({ key: '', cert: '' }), { message: '"cert"' });
  t.equal((await startClient(t, String(port))).remotePort, port, 'the server is as it was, and a port may be text');
});

t.test('close sends the last datagram, and waits for no stream that nobody listens for', async (t) => {
  const { accepted, client } = await startPair(t);
  await finished((await accepted.openStream({ unidirectional: true })).end('unheard'));
  client.sendDatagram(runInNewContext('Uint8Array.of(7)'));
  const closed = client.close();
  client.removeAllListeners('close');
  await closed;
  t.same(await once(accepted, 'datagram'), [Buffer.of(7)]);
});

t.test('a listener that throws stalls nothing, and its error is not swallowed', async (t) => {
  const program = `
    const thrown = new Set();
    process.on('uncaughtException', (error) => thrown.add(error.message));
    const fail = (name) => () => { throw new Error(name); };
    const server = await quic.listen({ ...support.serverOptions, keylog: fail('keylog') }, (connection) => {
      connection.on('close', fail('close'));
      connection.on('stream', (stream) => stream.on('data', fail('data')).on('end', () => stream.end('done')).write('>'));
    });
    const client = await quic.connect({ ...support.clientOptions, port: server.address().port });
    const stream = await client.openStream();
    stream.write('a');
    await new Promise((resolve) => stream.once('readable', resolve));
    await new Promise((resolve) => stream.write('b', () => setTimeout(resolve, 20)));
    const answer = await support.readAll(stream.end('c'));
    await server.close();
    console.log(String(answer), ...thrown);`;
  t.match(await runProgram(program), { code: 0, stdout: '>done keylog data close\n' });
});

t.test('close keeps the process alive after unref', async (t) => {
  const program = `
    const server = await quic.listen(support.serverOptions, (connection) => {
      connection.on('stream', (stream) => setTimeout(() => stream.pipe(stream), 50).unref());
    });
    const client = await quic.connect({ ...support.clientOptions, port: server.address().port });
    server.unref();
    client.unref();
    (await client.openStream()).end('last words').pipe(process.stdout);
    await client.close();`;
  t.match(await runProgram(program), { code: 0, stdout: 'last words' });
});

t.test('a client certificate counts for early data too', async (t) => {
  const seen = [];
  const server = await startServer(t, { requestCert: true, ca: identity.cert, earlyData: true }, (connection) => {
    seen.push({ secure: connection.secure, authorized: connection.authorized });
    echo(connection);
  });
  const { port } = server.address();
  const [session] = await once(await startClient(t, port, identity), 'session');
  await ask(await startClient(t, port, { ...identity, session, earlyData: true }));
  t.same(seen, [
    { secure: true, authorized: true },
    { secure: false, authorized: true },
  ]);
});

t.test('fake timers stop no connection', async (t) => {
  const program = `
    (await import('node:test')).mock.timers.enable();
    const server = await quic.listen(support.serverOptions, support.echo);
    const client = await quic.connect({ ...support.clientOptions, port: server.address().port, rejectUnauthorized: false });
    const answer = await support.ask(client, 'x'.repeat(100_000));
    await Promise.all([client.close(), server.close()]);
    console.log(answer.length);`;
  t.match(await runProgram(program), { code: 0, stdout: '100000' });
});

t.test('the example runs', async (t) => {
  const example = new URL('../../../examples/quic-echo.js', import.meta.url);
  t.match(await runProgram(`await import('${example}');`), {
    code: 0,
    stdout: "[ 'ONE', 'TWO', 'THREE' ]\nping came back\n",
  });
});
