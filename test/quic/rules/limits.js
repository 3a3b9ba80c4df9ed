// Everything that a peer can grow, pushed past its bound.
import t from 'tap';
import * as limits from '../../../dist/quic/limits.js';
import { ackOf, concat, PING, RTT, ScriptedPeer } from '../../support/scripted-peer/index.js';

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const byteAt = (id, offset) => ({ type: 'STREAM', id, offset, data: 'x' });

/** Sends `frames`, 100 to a packet. */
function sendAll(peer, frames, header = {}) {
  for (let i = 0; i < frames.length; i += 100) peer.sendPacket(header, ...frames.slice(i, i + 100));
}

/** A new client of `host` says hello, obeying a Retry if `persistent`. Returns the peer. */
function knock(host, persistent) {
  const peer = new ScriptedPeer('server', { host });
  peer.sendHello();
  const [first] = peer.packets;
  if (persistent && first.type === 'retry') {
    peer.followRetry(first);
    peer.sendHello();
  }
  return peer;
}

const outcomeOf = (peer) => peer.error ?? (peer.connection ? 'accepted' : peer.packets[0].type);
const serverWith = (transport, endpoint) => new ScriptedPeer('server', { transport, endpoint }).host;

t.test('handshakes in progress: Retry under load, then refusal', async (t) => {
  const host = serverWith({ maxHandshakes: 8 });
  t.same(
    times(4, () => outcomeOf(knock(host))),
    ['accepted', 'accepted', 'retry', 'retry'],
  );
  const proven = times(7, () => knock(host, true));
  t.same(proven.map(outcomeOf), [...times(6, () => 'accepted'), 'CONNECTION_REFUSED']);
  t.has(host.endpoint.counters, { handshakes: 8, connectionsRefused: 1 });
  proven[0].finishHandshake();
  t.equal(outcomeOf(knock(host, true)), 'accepted', 'a finished one makes room');

  const without = serverWith({ maxHandshakes: 2, retry: 'never' });
  t.same(
    times(3, () => outcomeOf(knock(without))),
    ['accepted', 'accepted', 'CONNECTION_REFUSED'],
  );
});

t.test('stalled handshakes give their places to newcomers, the oldest first', async (t) => {
  const host = serverWith({ maxHandshakes: 2 });
  const [oldest, failed] = times(2, () => knock(host, true));
  oldest.wait(limits.STALLED_HANDSHAKE_AGE - 1);
  t.equal(outcomeOf(knock(host, true)), 'CONNECTION_REFUSED');
  failed.connection.close(0);
  oldest.wait(1);
  t.equal(outcomeOf(knock(host)), 'retry', 'not for an unproven address');
  t.equal(oldest.connection.closeReason, undefined);

  const first = knock(host, true);
  t.match(oldest.connection.closeReason, { kind: 'handshake-timeout' });
  const second = knock(host, true);
  t.equal(outcomeOf(knock(host, true)), 'CONNECTION_REFUSED', 'fresh ones stay');
  t.equal(host.endpoint.connections.size, 2, 'one that had failed lingers no longer');
  for (const peer of [first, second]) peer.finishHandshake();
  t.has(host.endpoint.counters, { handshakes: 0, connections: 2, handshakesCompleted: 2 });
});

t.test('connections', async (t) => {
  const host = serverWith({ maxConnections: 2 });
  const [first] = times(2, () => ScriptedPeer.connected('server', { host }));
  t.equal(outcomeOf(knock(host)), 'CONNECTION_REFUSED', 'RFC 9000 §5.2.2');
  first.connection.close(0);
  t.equal(outcomeOf(knock(host)), 'accepted');
  t.equal(outcomeOf(knock(serverWith({}, { server: { admit: () => false } }))), 'CONNECTION_REFUSED');
});

t.test('a slow handshake ends at its timeout, however it trickles', async (t) => {
  const peer = new ScriptedPeer('server', { transport: { handshakeTimeout: 3000 } });
  const { data } = peer.hello();
  for (let offset = 0; offset < 3; offset++) {
    t.same(peer.host.failures, []);
    peer.sendPacket({ type: 'initial' }, { type: 'CRYPTO', offset, data: data.subarray(offset, offset + 1) });
    peer.wait(1000);
  }
  t.match(peer.host.failures, [{ kind: 'handshake-timeout' }]);
  t.has(peer.host.endpoint.counters, { handshakes: 0, connections: 0, handshakeFailures: { 'handshake-timeout': 1 } });
  t.equal(peer.host.endpoint.deadline, Number.POSITIVE_INFINITY);
});

t.test('CRYPTO data and its gaps', async (t) => {
  const errorAfter = (offsets) => {
    const peer = ScriptedPeer.connected('server');
    sendAll(
      peer,
      offsets.map((offset) => ({ type: 'CRYPTO', offset, data: 'x' })),
    );
    return peer.error;
  };
  t.equal(errorAfter([limits.MAX_CRYPTO_BUFFER - 1]), undefined);
  t.equal(errorAfter([limits.MAX_CRYPTO_BUFFER]), 'CRYPTO_BUFFER_EXCEEDED');
  t.equal(errorAfter(times(limits.MAX_STREAM_GAPS + 2, (i) => 2 * i + 1)), 'CRYPTO_BUFFER_EXCEEDED');
});

t.test('packets that wait for keys', async (t) => {
  const peer = new ScriptedPeer('server');
  peer.sendHello();
  times(limits.MAX_PACKETS_AWAITING_KEYS + 5, () => peer.send({ type: 'DATAGRAM' }));
  peer.sendFlight();
  t.equal(peer.heard('onDatagram').length, limits.MAX_PACKETS_AWAITING_KEYS);
});

t.test('a repeated ClientHello', async (t) => {
  const peer = new ScriptedPeer('server');
  times(10, () => peer.sendHello());
  const flights = peer.take('CRYPTO').filter((frame) => frame.packet.type === 'handshake');
  t.equal(flights.length, 1 + limits.MAX_EARLY_RETRANSMISSIONS);
});

t.test('one-byte stream fragments and gaps', async (t) => {
  const transport = { initialStreamWindow: 4096, initialConnectionWindow: 32_768 };
  const allowed = (base, window) => base + window / limits.WINDOW_BYTES_PER_GAP;
  const gaps = (id, count) => times(count, (i) => byteAt(id, 2 * i + 1));

  const peer = ScriptedPeer.connected('server', { transport });
  const perStream = allowed(limits.MAX_STREAM_GAPS, 4096);
  sendAll(peer, gaps(0, perStream));
  t.equal(peer.error, undefined);
  peer.send(byteAt(0, 4000));
  t.equal(peer.error, 'PROTOCOL_VIOLATION', 'in a stream');

  const spread = ScriptedPeer.connected('server', { transport });
  const perConnection = allowed(limits.MAX_CONNECTION_GAPS, 32_768);
  sendAll(
    spread,
    times(5, (i) => gaps(4 * i, 1000))
      .flat()
      .slice(0, perConnection),
  );
  spread.send(byteAt(0, 0), byteAt(20, 1));
  t.equal(spread.error, undefined, 'a gap that is filled makes room');
  spread.send(byteAt(24, 1));
  t.equal(spread.error, 'PROTOCOL_VIOLATION', 'in a connection');

  const slow = ScriptedPeer.connected('server', { transport });
  sendAll(
    slow,
    times(2000, (i) => byteAt(0, i)),
  );
  t.ok(slow.streams.get(0).read().length + slow.streams.get(0).read().length === 2000, 'fragments are joined');
});

t.test('ACK ranges', async (t) => {
  const peer = ScriptedPeer.connected('server');
  times(3 * limits.MAX_ACK_RANGES, (i) => peer.sendPacket({ number: 10 + 2 * i }, PING));
  t.equal(peer.take('ACK').at(-1).ranges.length, limits.MAX_ACK_RANGES);
  peer.sendPacket({ number: 10 }, { type: 'DATAGRAM' });
  t.same(peer.heard('onDatagram'), [], 'RFC 9000 §13.2.3 a forgotten number is not accepted again');
});

t.test('a flood of PATH_CHALLENGE frames', async (t) => {
  const peer = ScriptedPeer.connected('server');
  peer.send(...times(100, () => ({ type: 'PATH_CHALLENGE' })));
  t.equal(peer.take('PATH_RESPONSE').length, limits.MAX_QUEUED_PATH_RESPONSES);
  times(100, () => peer.send({ type: 'PATH_CHALLENGE' }));
  t.ok(peer.take('PATH_RESPONSE').length <= 12, 'the congestion window holds the padded answers back');
});

t.test('a flood of new addresses', async (t) => {
  const peer = ScriptedPeer.connected('server');
  times(50, () => peer.sendPacket({ from: peer.newAddress(), size: 1200 }, PING));
  const later = peer.during(() => peer.wait(2000));
  t.ok(new Set(later.map((packet) => packet.to.port)).size <= limits.MAX_PATHS);
  peer.wait(3000);
  t.same(peer.connection.remote, peer.address, 'the validated path is never given up');
});

t.test('a flood of NEW_CONNECTION_ID frames', async (t) => {
  const flood = (acknowledges) => {
    const peer = ScriptedPeer.connected('server');
    for (let i = 1; i <= 2 * limits.MAX_RETIRING_CONNECTION_IDS; i++) {
      peer.send(peer.newConnectionId(i, i));
      if (acknowledges) peer.acknowledge();
    }
    return peer.error;
  };
  t.equal(flood(false), 'CONNECTION_ID_LIMIT_ERROR');
  t.equal(flood(true), undefined);

  const generous = new ScriptedPeer('server', { parameters: { active_connection_id_limit: 1000 } });
  generous.handshake();
  t.equal(generous.take('NEW_CONNECTION_ID').length, limits.MAX_CONNECTION_IDS - 1, 'ids that we issue');
});

t.test('a flood of RETIRE_CONNECTION_ID frames', async (t) => {
  const peer = new ScriptedPeer('server');
  peer.handshake();
  const packets = times(3 * limits.MAX_RETIRED_CONNECTION_IDS, () => {
    const [{ sequence, connectionId }] = peer.take('NEW_CONNECTION_ID');
    peer.send({ type: 'RETIRE_CONNECTION_ID', sequence });
    return peer.packet({ dcid: connectionId }, PING);
  });
  t.equal(packets.filter((packet) => peer.host.endpoint.owns(packet)).length, limits.MAX_RETIRED_CONNECTION_IDS);
});

t.test('an open-and-reset flood gets one limit of streams for each round trip', async (t) => {
  const peer = ScriptedPeer.connected('server', { transport: { maxUnidirectionalStreams: 10 } });
  const openAndReset = (round) =>
    peer.send(...times(10, (i) => ({ type: 'RESET_STREAM', id: 40 * round + 4 * i + 2 })));
  const grants = () => peer.take('MAX_STREAMS_UNI').map((frame) => frame.max);
  openAndReset(0);
  t.same(grants(), [20]);
  openAndReset(1);
  t.same(grants(), [], 'none while the last is unacknowledged');
  peer.acknowledge();
  t.same(grants(), [30]);
  openAndReset(2);
  openAndReset(3);
  t.equal(peer.error, 'STREAM_LIMIT_ERROR');
});

t.test('optimistic ACKs', async (t) => {
  const peer = ScriptedPeer.connected('server');
  peer.openStream().write(Buffer.alloc(500_000));
  for (let round = 0; round < 10 && peer.error === undefined; round++) {
    peer.wait(RTT);
    peer.send({ type: 'ACK', ranges: [[0, peer.packets.at(-1).number]] });
  }
  t.equal(peer.error, 'PROTOCOL_VIOLATION');
});

t.test('a peer that never acknowledges', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const sender = peer.openStream();
  t.equal(sender.write(Buffer.alloc(limits.STREAM_SEND_BUFFER)), false, 'holds the writer back');
  times(400, (i) => peer.sendPacket({ number: 10 + 2 * i }, PING));
  const { packets } = peer.connection.spaces.application.sent;
  t.ok(packets.length < limits.MAX_TRACKED_ACK_ONLY_PACKETS + 20, 'cannot pile up packets');
  t.same(peer.heard('onWritable'), []);
  const queued = times(2 * limits.MAX_QUEUED_DATAGRAMS, () => peer.connection.sendDatagram(Buffer.alloc(1)));
  t.equal(queued.indexOf(false), limits.MAX_QUEUED_DATAGRAMS, 'nor datagrams');
  peer.send(ackOf([peer.packets.at(-1).number]));
  t.ok(peer.connection.stats().packetsLost > 0, 'an ACK of an untracked packet still shows losses');
});

t.test('a large write is copied only as it is sent, and all of it before its writer goes on', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const sender = peer.openStream();
  const bytes = Buffer.alloc(limits.STREAM_SEND_BUFFER, 1);
  sender.write(bytes);
  sender.handler = { onWritable: () => bytes.fill(0) };
  t.equal(sender.sending.buffer.store.end, 0);
  times(10, () => {
    peer.wait(RTT);
    peer.acknowledge();
  });
  const sent = Buffer.concat(peer.take('STREAM').map(({ data }) => data));
  t.same([bytes[0], sent.length, sent.indexOf(0)], [0, bytes.length, -1]);
});

t.test('nothing is sent in place of a buffer that is transferred during its write', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const sender = peer.openStream();
  const bytes = new Uint8Array(limits.STREAM_SEND_BUFFER).fill(1);
  sender.write(bytes);
  sender.write(new Uint8Array(limits.STREAM_SEND_BUFFER).fill(2));
  peer.wait(RTT);
  structuredClone(bytes, { transfer: [bytes.buffer] });
  times(5, () => {
    peer.acknowledge();
    peer.wait(RTT);
  });
  t.same(new Set(Buffer.concat(peer.take('STREAM').map(({ data }) => data))), new Set([1]));
  t.equal(peer.error, 'INTERNAL_ERROR');
  t.match(peer.connection.closeReason.cause, { message: /transferred/ });
});

t.test('a peer that acknowledges only the newest packet', async (t) => {
  const peer = ScriptedPeer.connected('server');
  times(limits.MAX_REMEMBERED_LOSSES + 10, () => {
    peer.connection.sendDatagram(Buffer.alloc(1));
    peer.wait(0);
  });
  peer.send(ackOf([peer.packets.at(-1).number]));
  const { sent } = peer.connection.spaces.application;
  t.equal(sent.recentlyLost.length, limits.MAX_REMEMBERED_LOSSES, 'cannot pile up lost packets');
});

t.test('a peer that leaves one byte unacknowledged', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const { flow } = peer.connection.streams;
  // Stands for earlier streams, so that the test need not send 32 MiB.
  flow.retained = limits.MAX_RETAINED_SEND_DATA - 20_000;
  const sender = peer.openStream();
  sender.write(Buffer.alloc(60_000));
  const rounds = (filter) =>
    times(10, () => {
      peer.wait(RTT);
      peer.acknowledge({ filter });
    });
  rounds(({ frames }) => !frames.some((frame) => frame.type === 'STREAM' && frame.offset === 0));
  t.equal(sender.bytesSent, 20_000);
  rounds();
  t.equal(sender.bytesSent, 60_000);
});

t.test('a peer that never reads', async (t) => {
  const peer = ScriptedPeer.connected('server', { parameters: { initial_max_stream_data_bidi_remote: 1000 } });
  const sender = peer.openStream();
  while (sender.write(Buffer.alloc(1000)));
  for (let i = 0; i < 5; i++) {
    peer.wait(RTT);
    peer.acknowledge();
  }
  t.same([sender.bytesSent, peer.heard('onWritable')], [1000, []]);
  t.ok(sender.bytesWritten <= limits.STREAM_SEND_BUFFER + 1000);
});

t.test('a peer that fakes a long round trip cannot make a closed connection linger', async (t) => {
  const peer = ScriptedPeer.connected('server', { parameters: { max_ack_delay: 16_000 } });
  peer.connection.close(0);
  peer.wait(limits.MAX_DRAIN_TIME);
  t.equal(peer.host.endpoint.owns(peer.packet({}, PING)), false);
});

t.test('tokens that are too long', async (t) => {
  const peer = ScriptedPeer.connected('client');
  for (const extra of [0, 1]) peer.send({ type: 'NEW_TOKEN', token: Buffer.alloc(limits.MAX_TOKEN_LENGTH + extra) });
  t.equal(peer.heard('onToken').length, 1);
});

t.test('stateless replies', async (t) => {
  const peer = new ScriptedPeer('server');
  const { network, host } = peer;
  const trigger = { bytes: concat([0x40], Buffer.alloc(40)), from: network.newAddress(), to: host.address };
  const answersTo = (count) => {
    const before = network.toClient.datagrams;
    times(count, () => network.inject(trigger));
    network.run();
    return network.toClient.datagrams - before;
  };
  const { MAX_QUEUED_STATELESS_REPLIES: queue, MAX_STATELESS_REPLIES_PER_SECOND: rate } = limits;
  t.equal(answersTo(queue + 1), queue, 'between two polls');
  t.equal(answersTo(queue), rate - queue, 'in a second');
  network.run(1000);
  t.equal(answersTo(1), 1);
});
