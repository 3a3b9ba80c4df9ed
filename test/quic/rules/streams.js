import t from 'tap';
import { MAX_VARINT, PING, ROLES, ScriptedPeer } from '../../support/scripted-peer/index.js';

const stream = (id, offset, data, fin) => ({ type: 'STREAM', id, offset, data, fin });
const sizeOf = (frames) => frames.reduce((sum, frame) => sum + frame.data.length, 0);
const textOf = (frames) => frames.map((frame) => frame.data).join('');

function readAll(source) {
  let text = '';
  for (let bytes = source.read(); bytes !== null; bytes = source.read()) text += Buffer.from(bytes);
  return text;
}

/** The ids of the STREAM frames that follow, with runs of one id folded. */
function sendingOrder(peer) {
  for (let round = 0; round < 10; round++) {
    peer.wait(20);
    peer.acknowledge();
  }
  const ids = peer.take('STREAM').map((frame) => frame.id);
  return ids.filter((id, i) => id !== ids[i - 1]);
}

for (const role of ROLES) {
  t.test(`§2.1 a ${role} numbers its streams`, async (t) => {
    const peer = ScriptedPeer.connected(role);
    const ids = [true, false, true, false].map((bidirectional) => peer.openStream(bidirectional).id);
    t.same(ids, role === 'client' ? [0, 2, 4, 6] : [1, 3, 5, 7]);
  });

  t.test(`§3.2 a ${role} opens lower streams first`, async (t) => {
    const peer = ScriptedPeer.connected(role);
    const ids = [0, 1, 2].map((index) => peer.streamId('peer', 'uni', index));
    peer.send(stream(ids[2], 0, 'x'));
    t.same([...peer.streams.keys()], ids);
    t.same(peer.heard('onReadable'), [[ids[2]]]);
  });

  t.test(`§18.2 a ${role} applies each initial stream limit to its own kind`, async (t) => {
    const parameters = {
      initial_max_stream_data_bidi_local: 1,
      initial_max_stream_data_bidi_remote: 2,
      initial_max_stream_data_uni: 3,
    };
    const peer = ScriptedPeer.connected(role, { parameters });
    peer.send(stream(peer.streamId('peer', 'bidi'), 0, 'x'));
    for (const [i, each] of [...peer.streams.values(), peer.openStream(true), peer.openStream(false)].entries()) {
      each.write(Buffer.alloc(9));
      t.equal(sizeOf(peer.take('STREAM')), i + 1);
    }
  });
}

t.test('§2.2 data that overlaps, repeats and comes out of order is read in order', async (t) => {
  const peer = ScriptedPeer.connected('server');
  peer.send(stream(0, 6, 'ghij', true), stream(0, 2, 'cd'));
  t.equal(readAll(peer.streams.get(0)), '');
  peer.send(stream(0, 0, 'abc'), stream(0, 0, 'a'));
  t.equal(readAll(peer.streams.get(0)), 'abcd');
  t.equal(peer.streams.get(0).readEnded, false);
  peer.send(stream(0, 1, 'bcdefgh'));
  t.equal(readAll(peer.streams.get(0)), 'efghij');
  t.equal(peer.streams.get(0).readEnded, true);
});

t.test('§3.3 frames for a stream that is over are ignored', async (t) => {
  const peer = ScriptedPeer.connected('server');
  peer.send(stream(0, 0, 'a', true));
  readAll(peer.streams.get(0));
  peer.streams.get(0).end();
  peer.acknowledge();
  t.same(peer.heard('onFinished'), [[0]]);
  t.same(peer.heard('onClose'), [[0, undefined]]);
  peer.clear();
  peer.streams.clear();
  peer.send(stream(0, 0, 'a', true), { type: 'STOP_SENDING', id: 0 }, { type: 'RESET_STREAM', id: 0, finalSize: 1 });
  t.same([peer.error, peer.events, peer.streams.size, peer.take('RESET_STREAM')], [undefined, [], 0, []]);
});

t.test('§3.3 nothing follows RESET_STREAM, whose final size is what was sent', async (t) => {
  const peer = ScriptedPeer.connected('server', { parameters: { initial_max_stream_data_uni: 4 } });
  const sender = peer.openStream(false);
  sender.write(Buffer.from('abcdefgh'));
  peer.clear();
  sender.reset(7);
  t.same(peer.take('RESET_STREAM'), [{ type: 'RESET_STREAM', id: sender.id, code: 7, finalSize: 4 }]);
  peer.send({ type: 'MAX_STREAM_DATA', id: sender.id, max: 100 });
  peer.wait(1000);
  t.same(peer.take('STREAM', 'STREAM_DATA_BLOCKED'), []);
});

t.test('§3.5 STOP_SENDING is answered by RESET_STREAM with its code', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const sender = peer.openStream(false);
  sender.write(Buffer.from('abc'));
  peer.clear();
  peer.send({ type: 'STOP_SENDING', id: sender.id, code: 9 }, { type: 'STOP_SENDING', id: sender.id, code: 9 });
  t.same(peer.take('RESET_STREAM'), [{ type: 'RESET_STREAM', id: sender.id, code: 9, finalSize: 3 }]);
  t.same(peer.heard('onStopSending'), [[sender.id, 9]]);

  peer.send({ type: 'STOP_SENDING', id: 0, code: MAX_VARINT });
  t.equal(peer.take('RESET_STREAM').length, 1, 'the largest code');
  t.equal(peer.error, undefined);
});

t.test('§4.1 a sender stays within both limits, says that it is blocked, and ignores lower limits', async (t) => {
  const peer = ScriptedPeer.connected('server', {
    parameters: { initial_max_stream_data_uni: 4, initial_max_data: 6 },
  });
  const sender = peer.openStream(false);
  const { id } = sender;
  sender.write(Buffer.from('abcdefghij'));
  sender.end();
  t.equal(textOf(peer.take('STREAM')), 'abcd');
  t.same(peer.take('STREAM_DATA_BLOCKED'), [{ type: 'STREAM_DATA_BLOCKED', id, max: 4 }]);
  peer.send({ type: 'MAX_STREAM_DATA', id, max: 10 }, { type: 'MAX_STREAM_DATA', id, max: 5 });
  t.equal(textOf(peer.take('STREAM')), 'ef');
  t.same(peer.take('DATA_BLOCKED'), [{ type: 'DATA_BLOCKED', max: 6 }]);
  peer.send({ type: 'MAX_DATA', max: 10 }, { type: 'MAX_DATA', max: 7 });
  t.match(peer.take('STREAM'), [{ offset: 6, data: Buffer.from('ghij'), fin: true }]);
});

t.test('§4.1 a FIN needs no credit', async (t) => {
  const peer = ScriptedPeer.connected('server', { parameters: { initial_max_data: 0 } });
  const blocked = peer.openStream(false);
  blocked.write(Buffer.from('x'));
  const empty = peer.openStream(false);
  empty.end();
  t.match(peer.take('STREAM'), [{ id: empty.id, fin: true }]);
});

t.test('§3.1 a FIN may be acknowledged before the data in front of it', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const sender = peer.openStream(false);
  sender.write(Buffer.from('abc'));
  const [{ packet: data }] = peer.take('STREAM');
  sender.end();
  peer.acknowledge({ filter: (packet) => packet !== data });
  t.same([sender.bytesAcknowledged, peer.heard('onFinished')], [0, []]);
  peer.acknowledge();
  t.same([sender.bytesAcknowledged, peer.heard('onFinished')], [3, [[sender.id]]]);
});

const SMALL_WINDOWS = {
  initialStreamWindow: 100,
  maxStreamWindow: 100,
  initialConnectionWindow: 100,
  maxConnectionWindow: 100,
};

t.test("§4.2 a stream's credit follows what is read, and the connection's what has arrived", async (t) => {
  const peer = ScriptedPeer.connected('server', { transport: SMALL_WINDOWS });
  peer.send(stream(0, 0, Buffer.alloc(100)));
  t.same(peer.take('MAX_DATA', 'MAX_STREAM_DATA'), [{ type: 'MAX_DATA', max: 200 }]);
  peer.acknowledge();
  peer.clear();
  peer.streams.get(0).read(80);
  t.same(peer.take('MAX_DATA', 'MAX_STREAM_DATA'), [{ type: 'MAX_STREAM_DATA', id: 0, max: 180 }]);
});

t.test('§4.5 bytes that are never read return to the connection', async (t) => {
  const cases = {
    'a reset': (peer) => peer.send({ type: 'RESET_STREAM', id: 0, finalSize: 100 }),
    'data after stopSending': (peer) => {
      peer.streams.get(0).stopSending(1);
      peer.send(stream(0, 50, Buffer.alloc(50)));
    },
    'a reset after stopSending': (peer) => {
      peer.streams.get(0).stopSending(1);
      peer.send({ type: 'RESET_STREAM', id: 0, finalSize: 100 });
    },
    'a reliable reset': (peer) => {
      peer.send({ type: 'RESET_STREAM_AT', id: 0, finalSize: 100, reliableSize: 5 });
      readAll(peer.streams.get(0));
    },
  };
  for (const [name, abandon] of Object.entries(cases)) {
    const peer = ScriptedPeer.connected('server', { transport: SMALL_WINDOWS });
    peer.send(stream(0, 0, Buffer.alloc(10)));
    abandon(peer);
    t.equal(peer.take('MAX_DATA').at(-1)?.max, 200, name);
  }
});

t.test('§4.6 streams wait for credit', async (t) => {
  const peer = ScriptedPeer.connected('server', { parameters: { initial_max_streams_bidi: 1 } });
  t.ok(peer.openStream());
  t.equal(peer.openStream(), null);
  t.same(peer.take('STREAMS_BLOCKED_BIDI'), [{ type: 'STREAMS_BLOCKED_BIDI', max: 1 }]);
  peer.send({ type: 'MAX_STREAMS_BIDI', max: 2 }, { type: 'MAX_STREAMS_BIDI', max: 0 });
  t.equal(peer.heard('onStreamCredit').length, 1);
  t.ok(peer.openStream());
  t.equal(peer.openStream(), null);
});

t.test('§4.6 stream credit returns, unasked, once the application is done with a stream', async (t) => {
  const peer = ScriptedPeer.connected('server', { transport: { maxUnidirectionalStreams: 1 } });
  peer.send(stream(2, 0, 'a', true));
  peer.wait(100);
  t.same(peer.take('MAX_STREAMS_UNI'), []);
  readAll(peer.streams.get(2));
  t.same(peer.take('MAX_STREAMS_UNI'), [{ type: 'MAX_STREAMS_UNI', max: 2 }]);
});

t.test('§4.6 an idle connection gives all of the stream limit back', async (t) => {
  const peer = ScriptedPeer.connected('server');
  peer.send(stream(2, 0, 'a', true));
  readAll(peer.streams.get(2));
  t.same(peer.take('MAX_STREAMS_UNI'), [], 'one stream is not worth a packet at once');
  peer.wait(25);
  t.same(peer.take('MAX_STREAMS_UNI'), [{ type: 'MAX_STREAMS_UNI', max: 101 }]);
  peer.send(stream(6, 0, 'a', true));
  readAll(peer.streams.get(6));
  peer.acknowledge();
  peer.openStream(false).end();
  t.same(peer.take('MAX_STREAMS_UNI'), [{ type: 'MAX_STREAMS_UNI', max: 102 }], 'or with a packet that leaves anyway');
});

t.test('§2.3 priorities', async (t) => {
  const orderWith = (...priorities) => {
    const peer = ScriptedPeer.connected('client');
    const groups = [peer.connection.createSendGroup(), peer.connection.createSendGroup()];
    for (const { group, ...priority } of priorities) {
      const sender = peer.openStream();
      sender.setPriority({ urgency: 3, incremental: true, group: groups[group], ...priority });
      sender.write(Buffer.alloc(20_000));
    }
    return sendingOrder(peer).map((id) => id / 4);
  };
  t.same(orderWith({ urgency: 5 }, { urgency: -1 }, { urgency: 3 }), [1, 2, 0], 'by urgency');
  t.same(orderWith({ incremental: false }, { incremental: false }), [0, 1], 'one by one');
  t.same(orderWith({}, {}).slice(0, 4), [0, 1, 0, 1], 'in turns');
  t.same(orderWith({ order: 1 }, { order: 2 }), [1, 0], 'by order');
  const grouped = orderWith({ group: 0, order: 1 }, { group: 0, order: 2 }, { group: 1 });
  t.same(grouped.slice(0, 4), [1, 2, 1, 2], 'groups in turns');
});

t.test('RESET_STREAM_AT: receiving', async (t) => {
  const resetAt = (reliableSize) => ({ type: 'RESET_STREAM_AT', id: 0, code: 3, finalSize: 9, reliableSize });
  const peer = ScriptedPeer.connected('server');
  t.same(peer.theirs.reset_stream_at, Buffer.alloc(0));
  peer.send(resetAt(6), resetAt(4), resetAt(8), stream(0, 0, 'ab'));
  t.equal(readAll(peer.streams.get(0)), 'ab');
  t.same(peer.heard('onReset'), [], 'the reset waits for the reliable part');
  peer.send(stream(0, 2, 'cd'));
  t.equal(readAll(peer.streams.get(0)), 'cd');
  t.same(peer.heard('onReset'), [[0, 3]], 'a lower size counts, and a higher one is ignored');
  t.equal(peer.streams.get(0).readEnded, false);
});

t.test('RESET_STREAM_AT: sending', async (t) => {
  const resetWith = (parameters) => {
    const peer = ScriptedPeer.connected('server', { parameters });
    const sender = peer.openStream(false);
    sender.write(Buffer.from('abcdefgh'));
    sender.reset(3, 4);
    return peer;
  };
  const peer = resetWith({});
  t.equal(textOf(peer.take('STREAM')), 'abcd');
  t.same(peer.take('RESET_STREAM_AT'), [{ type: 'RESET_STREAM_AT', id: 3, code: 3, finalSize: 4, reliableSize: 4 }]);
  peer.acknowledge();
  t.same(peer.heard('onClose'), [[3, undefined]]);

  const plain = resetWith({ reset_stream_at: undefined });
  t.match(plain.take('RESET_STREAM', 'RESET_STREAM_AT'), [{ type: 'RESET_STREAM', code: 3 }], 'only where supported');

  for (const [limit, raise] of [
    ['initial_max_stream_data_uni', { type: 'MAX_STREAM_DATA', id: 3, max: 4 }],
    ['initial_max_data', { type: 'MAX_DATA', max: 4 }],
  ]) {
    const blocked = resetWith({ [limit]: 2 });
    t.same(blocked.take('RESET_STREAM_AT'), [], `it waits for ${raise.type}`);
    blocked.send(raise);
    t.match(blocked.take('RESET_STREAM_AT'), [{ finalSize: 4, reliableSize: 4 }]);
  }
});

t.test('RFC 9221 §4 datagrams arrive, with and without a length, and are acknowledged', async (t) => {
  const peer = ScriptedPeer.connected('server');
  peer.send({ type: 'DATAGRAM', data: 'one' }, { type: 'DATAGRAM', data: '' }, Buffer.from('\x30two'));
  const received = peer.heard('onDatagram').map(([bytes]) => Buffer.from(bytes).toString());
  t.same(received, ['one', '', 'two']);
  peer.wait(25);
  t.equal(peer.take('ACK').length, 1);
});

t.test('RFC 9221 §3 datagrams stay within what the peer takes', async (t) => {
  for (const limit of [undefined, 0]) {
    const { connection } = ScriptedPeer.connected('server', { parameters: { max_datagram_frame_size: limit } });
    t.same([connection.maxDatagramSize, connection.sendDatagram(Buffer.alloc(0))], [0, false]);
  }
  for (const limit of [50, 100, 65_535]) {
    const peer = ScriptedPeer.connected('server', { idLength: 20, parameters: { max_datagram_frame_size: limit } });
    const size = peer.connection.maxDatagramSize;
    t.equal(peer.connection.sendDatagram(Buffer.alloc(size + 1)), false);
    peer.send(PING);
    t.equal(peer.connection.sendDatagram(Buffer.alloc(size - 1), Buffer.alloc(1)), true);
    const [{ data, packet }] = peer.take('DATAGRAM');
    t.equal(data.length, size, 'one of exactly maxDatagramSize is sent');
    t.ok(size + (size < 64 ? 2 : 3) <= limit && packet.datagram.length <= 1200);
  }
});

t.test('RFC 9221 §5.4 datagrams wait for the congestion window, and expire', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const fates = { sent: 0, lost: 0, expired: 0, dropped: 0 };
  const source = { maxAge: 10, onDatagramFate: (fate) => fates[fate]++ };
  for (let i = 0; i < 20; i++) peer.connection.sendDatagram(Buffer.alloc(1100), undefined, source);
  peer.wait(20);
  const sent = peer.take('DATAGRAM').length;
  t.ok(sent >= 10 && sent <= 12);
  peer.acknowledge();
  peer.wait(20);
  t.same(fates, { sent, lost: 0, expired: 20 - sent, dropped: 0 });
});
