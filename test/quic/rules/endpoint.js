// What the driver of an endpoint relies on.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import t from 'tap';
import { connectPair } from '../../support/network.js';
import { concat, hex, PING, ScriptedPeer } from '../../support/scripted-peer/index.js';
import { ToyTls } from '../../support/scripted-peer/toy-tls.js';
import { transfer } from '../../support/transfer.js';

const [OLD_SECRET, NEW_SECRET] = [1, 2].map((byte) => Buffer.alloc(32, byte));

/** Issued under `OLD_SECRET`. Servers of two releases run side by side, so these must stay valid. */
const FROZEN = {
  address: '10.0.0.1',
  token: hex('014ebbf166643ab941554f291d7bf2ae443ab1fa24a1022127241128da0730efcda19b7dd1f7'),
  connectionId: hex('65d62ed189ec6565'),
  resetToken: hex('5e48b0bd4e89a0a46eb1548a8f54bf4b'),
};

function serverWith(...secrets) {
  const peer = new ScriptedPeer('server', { transport: { retry: 'always' } });
  peer.host.endpoint.setSecrets(secrets);
  return peer;
}

t.test('a stored address token opens under any of the secrets', async (t) => {
  const answerWith = (...secrets) => {
    const peer = serverWith(...secrets);
    Object.assign(peer, { token: FROZEN.token, address: peer.newAddress({ address: FROZEN.address, port: 7 }) });
    return peer.during(() => peer.sendHello())[0].type;
  };
  t.same(
    [answerWith(OLD_SECRET), answerWith(NEW_SECRET, OLD_SECRET), answerWith(NEW_SECRET)],
    ['initial', 'initial', 'retry'],
  );
  const saved = concat(hex('01 00000001'), FROZEN.token);
  t.same(new ScriptedPeer('client', { connect: { token: saved } }).packets[0].token, FROZEN.token, "a client's copy");
});

t.test('a client that repeats itself gets its stateless reset, whichever secret issued its id', async (t) => {
  const peer = serverWith(NEW_SECRET, OLD_SECRET);
  for (let i = 0; i < 2; i++) peer.sendDatagram(concat([0x40], FROZEN.connectionId, Buffer.alloc(40)));
  t.ok(peer.packets.some(({ datagram }) => datagram.subarray(-16).equals(FROZEN.resetToken)));
});

t.test('poll keeps to its budget, shares it, and leaves the bytes of a sink that keeps them', async (t) => {
  const first = ScriptedPeer.connected('server');
  const second = ScriptedPeer.connected('server', { host: first.host });
  const { endpoint, network } = first.host;
  const sent = [];
  const send = (buffer, start, end, remote) => {
    const view = buffer.subarray(start, end);
    sent.push({ view, copy: Buffer.from(view), port: remote.port });
  };
  for (const peer of [first, second]) peer.openStream().write(Buffer.alloc(50_000));
  t.equal(first.host.needsPoll, true, 'a write wakes the driver');
  const poll = (budget) => endpoint.poll({ holdsBytes: true, send }, network.now, budget);
  t.same([poll(2), poll(1)], [true, true]);
  t.same(
    sent.map(({ port }) => port),
    [first, first, second].map(({ address }) => address.port),
  );
  t.equal(poll(), false);
  // Each of these sends a full datagram, so together they pass the end of the endpoint's buffer.
  const tls = (quic) => new ToyTls(quic, 'client', {});
  for (let i = 0; i < 300; i++) first.host.connect(first.address, { tls });
  poll();
  t.ok(sent.length > 300);
  t.ok(sent.every(({ view, copy }) => copy.equals(view)));
});

t.test('timers fire once and in order, unless they are cancelled or the connection closes', async (t) => {
  const { connection, network } = ScriptedPeer.connected('server');
  const start = network.now;
  const fired = [];
  const timers = [30, 10, 20, 90].map((delay) => connection.setTimer(delay, () => fired.push(network.now - start)));
  timers[2].cancel();
  network.run(50);
  connection.close(0);
  network.run(100);
  t.same(fired, [10, 30]);
});

t.test('a connection that is over can be collected', async (t) => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const { network, serverHost, clientHost, references } = (() => {
    const { client, server, ...rest } = connectPair();
    transfer(rest.network, client, server, 5000);
    return { ...rest, references: [client, server].map((connection) => new WeakRef(connection)) };
  })();
  serverHost.connections = [];
  // The idle timeout, so that the last packets were ordinary ones.
  network.run(60_000);
  await nextTurn();
  collect();
  t.same(
    references.map((reference) => reference.deref() === undefined),
    [true, true],
  );
  t.same(
    [serverHost, clientHost].map(({ endpoint }) => endpoint.counters.connections),
    [0, 0],
  );
});

t.test('closeAll, and the counters', async (t) => {
  const first = ScriptedPeer.connected('server');
  const second = ScriptedPeer.connected('server', { host: first.host });
  const { endpoint, network } = first.host;
  const packet = first.packet({}, PING);
  for (const bytes of [packet, packet, first.packet({ generation: 2 }, PING), []]) first.sendDatagram(bytes);
  t.has(endpoint.counters, { connections: 2, handshakes: 0, handshakesCompleted: 2 });
  t.has(endpoint.counters.drops, { duplicate: 1, undecryptable: 1, malformed: 1 });
  endpoint.closeAll(5, 'done');
  for (const peer of [first, second]) t.has(peer.take('APPLICATION_CLOSE'), [{ code: 5 }]);
  t.has(endpoint.counters, { datagramsSent: network.toClient.datagrams, bytesSent: network.toClient.bytes });
  network.run(1000);
  t.same([endpoint.counters.connections, endpoint.deadline], [0, Number.POSITIVE_INFINITY]);
});
