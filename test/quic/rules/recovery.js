// Acknowledgments, loss detection and retransmission. Sections are those of RFC 9000 unless named.
import t from 'tap';
import { ackOf, PING, ROLES, RTT, ScriptedPeer } from '../../support/scripted-peer/index.js';

const PADDING = { type: 'PADDING' };
const MAX_ACK_DELAY = 25;
const stream = (id, data, fin) => ({ type: 'STREAM', id, data, fin });
const near = (t, value, wanted, message) => t.ok(Math.abs(value - wanted) < 0.1, `${message}: ${value} ≈ ${wanted}`);

/** Makes the endpoint send `count` ack-eliciting packets, and returns their numbers. */
function sendPackets(peer, count = 1) {
  return Array.from({ length: count }, () => {
    peer.connection.sendDatagram(Buffer.alloc(1));
    return peer.take('DATAGRAM')[0].packet.number;
  });
}

function probeTimeoutOf(peer) {
  const { smoothedRtt, rttVariation } = peer.connection.stats();
  return smoothedRtt + Math.max(4 * rttVariation, 1) + MAX_ACK_DELAY;
}

/** The two ways in which the endpoint finds that it must repeat itself. */
const LOSSES = {
  loss(peer, lost) {
    sendPackets(peer, 3);
    peer.acknowledge({ filter: (packet) => packet !== lost });
  },
  'probe timeout'(peer, lost) {
    peer.acknowledge({ filter: (packet) => packet.number < lost.number });
    peer.waitForPacket();
  },
};

function write(peer, text, finish) {
  const sender = peer.openStream(false);
  sender.write(Buffer.from(text));
  finish?.(sender);
}

function receiveAndRead(peer, direction, fin) {
  const id = peer.streamId('peer', direction);
  peer.send(stream(id, Buffer.alloc(100), fin));
  while (peer.streams.get(id).read() !== null);
  return peer.streams.get(id);
}

/** For each frame of §13.3 that is repeated: how to make the endpoint send it. */
const REPEATED = {
  STREAM: { start: (peer) => write(peer, 'abc', (sender) => sender.end()) },
  RESET_STREAM: { start: (peer) => peer.openStream().reset(5) },
  RESET_STREAM_AT: { start: (peer) => write(peer, 'abc', (sender) => sender.reset(5, 2)) },
  STOP_SENDING: { start: (peer) => peer.openStream().stopSending(5) },
  MAX_DATA: { transport: { initialConnectionWindow: 100 }, start: (peer) => receiveAndRead(peer, 'uni') },
  MAX_STREAM_DATA: { transport: { initialStreamWindow: 100 }, start: (peer) => receiveAndRead(peer, 'uni') },
  MAX_STREAMS_UNI: { transport: { maxUnidirectionalStreams: 1 }, start: (peer) => receiveAndRead(peer, 'uni', true) },
  MAX_STREAMS_BIDI: {
    transport: { maxBidirectionalStreams: 1 },
    start(peer) {
      receiveAndRead(peer, 'bidi', true).end();
      peer.acknowledge();
    },
  },
  DATA_BLOCKED: { parameters: { initial_max_data: 1 }, start: (peer) => write(peer, 'abc') },
  STREAM_DATA_BLOCKED: { parameters: { initial_max_stream_data_uni: 1 }, start: (peer) => write(peer, 'abc') },
  STREAMS_BLOCKED_BIDI: { parameters: { initial_max_streams_bidi: 0 }, start: (peer) => peer.openStream(true) },
  STREAMS_BLOCKED_UNI: { parameters: { initial_max_streams_uni: 0 }, start: (peer) => peer.openStream(false) },
  NEW_CONNECTION_ID: { start: (peer) => peer.send({ type: 'RETIRE_CONNECTION_ID', sequence: 1 }) },
  RETIRE_CONNECTION_ID: { start: (peer) => peer.send(peer.newConnectionId(1, 1)) },
};

for (const [cause, lose] of Object.entries(LOSSES)) {
  t.test(`§13.3 frames that are sent again after a ${cause}`, async (t) => {
    for (const role of ROLES) {
      for (const [type, { start, ...options }] of Object.entries(REPEATED)) {
        const peer = ScriptedPeer.connected(role, options);
        start(peer);
        const [frame] = peer.take(type);
        lose(peer, frame.packet);
        const [again] = peer.take(type);
        peer.acknowledge({ filter: (packet) => packet !== frame.packet });
        peer.take(type);
        peer.wait(500);
        t.same([again, ...peer.take(type)], [frame], `${role}: ${type}, until it is acknowledged`);
      }
    }
  });

  t.test(`§13.3 HANDSHAKE_DONE and NEW_TOKEN are sent again after a ${cause}`, async (t) => {
    const peer = new ScriptedPeer('server');
    peer.sendHello();
    peer.wait(RTT);
    peer.sendFlight();
    const frames = peer.take('HANDSHAKE_DONE', 'NEW_TOKEN');
    lose(peer, frames[0].packet);
    const typesOf = (list) => [...new Set(list.map((frame) => frame.type))].sort();
    t.same(typesOf(peer.take('HANDSHAKE_DONE', 'NEW_TOKEN')), ['HANDSHAKE_DONE', 'NEW_TOKEN']);
  });

  t.test(`§13.3 what is not sent again after a ${cause}`, async (t) => {
    const cases = {
      'RFC 9221 §5.2': ['DATAGRAM', (peer) => peer.connection.sendDatagram(Buffer.alloc(1))],
      '§8.2.2': ['PATH_RESPONSE', (peer) => peer.send({ type: 'PATH_CHALLENGE' })],
      'after a reset': ['STREAM', (peer) => write(peer, 'abc'), (peer) => peer.send({ type: 'STOP_SENDING', id: 3 })],
      'once the size is known': [
        'MAX_STREAM_DATA',
        (peer) => receiveAndRead(peer, 'uni'),
        (peer) => peer.send({ type: 'STREAM', id: 2, offset: 101, fin: true }),
      ],
      'once unblocked': [
        'DATA_BLOCKED',
        (peer) => write(peer, 'abcdef'),
        (peer) => peer.send({ type: 'MAX_DATA', max: 99 }),
      ],
    };
    for (const [name, [type, start, then]] of Object.entries(cases)) {
      const options = { transport: { initialStreamWindow: 100 }, parameters: { initial_max_data: 5 } };
      const peer = ScriptedPeer.connected('server', options);
      start(peer);
      const [frame] = peer.take(type);
      then?.(peer);
      lose(peer, frame.packet);
      t.same(peer.take(type), [], `${type}, ${name}`);
    }
  });

  t.test(`RESET_STREAM_AT: only the reliable part is sent again after a ${cause}`, async (t) => {
    const peer = ScriptedPeer.connected('server');
    const sender = peer.openStream(false);
    sender.write(Buffer.from('abcdefgh'));
    const [{ packet }] = peer.take('STREAM');
    sender.reset(1, 3);
    t.match(peer.take('RESET_STREAM_AT'), [{ finalSize: 8, reliableSize: 3 }]);
    lose(peer, packet);
    t.same(peer.take('STREAM')[0], { type: 'STREAM', id: 3, offset: 0, data: Buffer.from('abc'), fin: false });
  });
}

t.test('§13.3 CRYPTO data is sent again at its own level', async (t) => {
  const levelsOf = (peer) => [...new Set(peer.take('CRYPTO').map((frame) => frame.packet.type))];
  const server = new ScriptedPeer('server');
  server.sendHello();
  server.clear();
  near(t, server.waitForPacket(), 300, 'RFC 9002 §6.2.2 the first probe timeout');
  t.same(levelsOf(server), ['initial', 'handshake'], 'RFC 9002 §6.2.4 a probe covers both spaces');

  const client = new ScriptedPeer('client');
  client.sendHello();
  client.sendFlight();
  client.clear();
  client.waitForPacket();
  t.same(levelsOf(client), ['handshake']);

  const lossy = new ScriptedPeer('client', { tls: { padding: 4000 } });
  const [first] = lossy.take('CRYPTO');
  lossy.wait(RTT);
  lossy.acknowledge({ type: 'initial', filter: (packet) => packet !== first.packet });
  t.match(lossy.take('CRYPTO')[0], { offset: 0, packet: { type: 'initial' } }, 'after a loss');
});

t.test('§13.2.1 when acknowledgments are sent', async (t) => {
  const peer = ScriptedPeer.connected('server');
  peer.send(PING);
  t.same(peer.take('ACK'), [], 'one packet waits for a second');
  const delay = peer.waitForPacket();
  t.ok(delay <= (peer.theirs.max_ack_delay ?? MAX_ACK_DELAY), 'at most max_ack_delay');
  const [ack] = peer.take('ACK');
  near(t, (ack.delay * 2 ** (peer.theirs.ack_delay_exponent ?? 3)) / 1000, delay, '§13.2.5 the delay is reported');
  const acksFor = (...headers) => {
    for (const header of headers) peer.sendPacket(header, header.frame ?? PING);
    return peer.take('ACK').length;
  };
  t.equal(acksFor({}, {}), 1, '§13.2.2 after two');
  t.equal(acksFor({ number: 20 }), 1, 'at once after a gap');
  t.equal(acksFor({ number: 15 }), 1, 'at once for a late packet');
  t.equal(acksFor({ ecn: 3 }), 1, 'at once for a congestion mark');
  t.equal(acksFor({ number: 15 }), 0, '§12.3 not for a duplicate');
  t.equal(acksFor({ number: 30, frame: PADDING }, { frame: ackOf([0]) }), 0, 'not for packets that elicit none');
  peer.wait(500);
  t.same(peer.take('ACK'), [], 'nor later');
  acksFor({}, {});
  t.same(
    peer.packets.at(-1).frames[0].ranges.slice(0, 3),
    [
      [30, 33],
      [20, 21],
      [15, 15],
    ],
    '§13.2.3 the ranges',
  );
});

t.test('§13.2.2 a steady flow gets fewer acknowledgments', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const acksFor = (count) => {
    for (let i = 0; i < count; i++) peer.send(PING);
    return peer.take('ACK').length;
  };
  acksFor(100);
  peer.wait(MAX_ACK_DELAY);
  peer.clear();
  t.equal(acksFor(50), 5);
  t.equal(acksFor(2), 0);
  near(t, peer.waitForPacket(), RTT / 8, 'but none waits long');
  peer.sendPacket({ number: 500 }, PING);
  peer.clear();
  t.equal(acksFor(50), 25, 'not after a gap');
});

t.test('§13.2.4 ranges are forgotten once their ACK is acknowledged, but their packets stay refused', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const datagram = { type: 'DATAGRAM', data: 'x' };
  for (const number of [10, 12, 14]) peer.sendPacket({ number }, datagram);
  peer.send(PING);
  sendPackets(peer);
  // In a bulk transfer an ACK is nearly always owed.
  peer.send(PING);
  peer.acknowledge();
  peer.clear();
  peer.sendPacket({ number: 12 }, datagram);
  t.same(peer.heard('onDatagram'), [], '§12.3');
  peer.send(PING);
  peer.send(PING);
  t.equal(peer.take('ACK').at(-1).ranges.length, 1);
});

t.test('§17.1 packet numbers', async (t) => {
  const peer = ScriptedPeer.connected('server');
  for (const [number, numberLength] of [
    [0x7fff_0000, 4],
    [0xfffe_0000, 4],
    [0x1_0000_0001, 3],
    [0x1_0000_0070, 1],
  ]) {
    peer.sendPacket({ number, numberLength }, PING, PING, PING);
    t.equal(peer.take('ACK')[0].ranges[0][1], number, `${number} is recovered from ${numberLength} bytes`);
  }
  const largestAcked = peer.packets.findLast((packet) => packet.time < peer.network.now).number;
  for (let i = 0; i < 600; i++) peer.send(PING);
  const isLongEnough = (packet) => 256 ** packet.numberLength > 2 * (packet.number - largestAcked);
  t.ok(peer.packets.filter((packet) => packet.type === '1rtt').every(isLongEnough));
});

t.test('RFC 9002 §5 the round-trip time', async (t) => {
  const peer = ScriptedPeer.connected('server', { parameters: { ack_delay_exponent: 0, max_ack_delay: 40 } });
  const adjustedSample = (rtt, delay) => {
    const before = peer.connection.stats().smoothedRtt;
    const numbers = sendPackets(peer);
    peer.wait(rtt);
    peer.send(ackOf(numbers, { delay: delay * 1000 }));
    return 8 * peer.connection.stats().smoothedRtt - 7 * before;
  };
  t.equal(peer.connection.stats().minRtt, RTT);
  near(t, adjustedSample(30, 6), 24, '§5.3 the ACK delay is taken off');
  near(t, adjustedSample(30, 11), 30, '§5.3 but not below min_rtt');
  near(t, adjustedSample(70, 45), 30, '§5.3 and no more than max_ack_delay');
  near(t, adjustedSample(10, 5), 10, '§5.2 a new minimum');
  t.equal(peer.connection.stats().minRtt, 10);

  const [first, second] = sendPackets(peer, 2);
  peer.wait(RTT);
  peer.send(ackOf([second]));
  const { smoothedRtt } = peer.connection.stats();
  peer.wait(1);
  peer.send(ackOf([first, second]));
  t.equal(peer.connection.stats().smoothedRtt, smoothedRtt, '§5.1 no sample unless the largest is new');
  peer.sendPacket({ number: 100 }, PING);
  peer.wait(5);
  peer.acknowledge();
  t.equal(peer.connection.stats().smoothedRtt, smoothedRtt, '§5.1 nor from packets that elicit no ACK');
});

t.test('RFC 9002 §6.1 loss by packet and by time threshold', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const { congestionWindow } = peer.connection.stats();
  const numbers = sendPackets(peer, 4);
  peer.wait(RTT);
  peer.send(ackOf([numbers[3]]));
  t.equal(peer.connection.stats().packetsLost, 1);
  peer.wait(RTT / 8 - 0.1);
  t.equal(peer.connection.stats().packetsLost, 1);
  peer.wait(0.2);
  t.has(peer.connection.stats(), { packetsLost: 3, bytesInFlight: 0 });
  t.ok(Math.abs(peer.connection.stats().congestionWindow - 0.7 * congestionWindow) <= 1, '§7.3.2 one reduction');
});

/** Sends five packets, and acknowledges all but the first after a round trip. Returns the first one's number. */
function overtake(peer) {
  const [first, ...others] = sendPackets(peer, 5);
  peer.wait(RTT);
  peer.send(ackOf(others));
  return first;
}

/** How long after it is overtaken a packet is declared lost. */
function patienceOf(peer) {
  const { packetsLost } = peer.connection.stats();
  overtake(peer);
  let waited = 0;
  for (; peer.connection.stats().packetsLost === packetsLost; waited++) peer.wait(1);
  return waited;
}

t.test('RFC 9002 §6.1 the thresholds follow the reordering that is seen', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const arriveLate = (delay) => {
    const number = overtake(peer);
    peer.wait(delay);
    peer.send(ackOf([number]));
  };
  t.equal(patienceOf(peer), 0);
  arriveLate(0);
  t.equal(patienceOf(peer), Math.ceil(RTT / 8), 'only time counts now');
  arriveLate(RTT / 2);
  t.equal(patienceOf(peer), Math.ceil((9 / 8) * 1.5 * RTT - RTT), 'an eighth more than was needed');
  arriveLate(2 * RTT);
  const waits = Array.from({ length: 17 }, () => {
    peer.wait(1);
    return patienceOf(peer);
  });
  t.same(waits.slice(0, 16), Array(16).fill(RTT), 'at most a round trip');
  t.equal(waits[16], 0, 'until 16 round trips had loss and no reordering');
});

t.test('RFC 9438 §4.9.2 the window returns when a lost packet is acknowledged', async (t) => {
  const isUndoneAfter = (between) => {
    const peer = ScriptedPeer.connected('server');
    const { congestionWindow } = peer.connection.stats();
    const number = overtake(peer);
    t.ok(peer.connection.stats().congestionWindow < congestionWindow);
    between(peer);
    peer.send(ackOf([number]));
    return peer.connection.stats().congestionWindow >= congestionWindow;
  };
  t.ok(isUndoneAfter((peer) => peer.wait(RTT)));
  t.notOk(
    isUndoneAfter((peer) => {
      peer.wait(1);
      overtake(peer);
    }),
    'not after a later loss',
  );
  t.notOk(
    isUndoneAfter((peer) => {
      peer.wait(1000);
      peer.send(ackOf([0]));
    }),
    'losses are forgotten after a while',
  );
});

t.test('RFC 9002 §6.2 probes back off, pass a full window, and declare nothing lost', async (t) => {
  const peer = ScriptedPeer.connected('server');
  peer.openStream().write(Buffer.alloc(50_000));
  peer.wait(RTT);
  const full = peer.connection.stats();
  t.ok(full.bytesInFlight <= full.congestionWindow && full.bytesInFlight > full.congestionWindow - 1200, '§7');
  const timeout = probeTimeoutOf(peer);
  const lastSent = peer.packets.at(-1).time;
  const probes = peer.during(() => peer.waitForPacket());
  near(t, peer.network.now - lastSent, timeout, '§6.2.1');
  t.ok(probes.length <= 2, '§6.2.4');
  t.ok(peer.connection.stats().bytesInFlight > full.congestionWindow, '§7.5 probes count as in flight');
  near(t, peer.waitForPacket(), 2 * timeout, 'doubled');
  near(t, peer.waitForPacket(), 4 * timeout, 'doubled again');
  t.equal(peer.connection.stats().packetsLost, 0);
});

t.test('RFC 9002 §6.2.1 no 1-RTT probe before the handshake is confirmed', async (t) => {
  const peer = new ScriptedPeer('server');
  peer.sendHello();
  peer.wait(RTT);
  peer.acknowledge({ type: 'handshake' });
  sendPackets(peer);
  t.same(
    peer.during(() => peer.wait(5000)),
    [],
  );
});

t.test('a handshake recovers from a loss while application data fills the window', async (t) => {
  const peer = new ScriptedPeer('server', { tls: { padding: 3000 } });
  peer.sendHello();
  peer.sendPacket({ type: 'handshake' }, PING);
  peer.openStream().write(Buffer.alloc(50_000));
  peer.wait(RTT);
  peer.clear();
  peer.acknowledge({ type: 'handshake', filter: (packet) => packet.number > 0 });
  peer.wait(RTT);
  t.match(peer.take('CRYPTO')[0], { offset: 0 });
});

t.test('RFC 9002 §6.4 packets leave the flight with their keys', async (t) => {
  const peer = new ScriptedPeer('server');
  peer.sendHello();
  peer.sendPacket({ type: 'handshake' }, peer.flight());
  peer.acknowledge();
  t.has(peer.connection.stats(), { bytesInFlight: 0, packetsLost: 0 });
});

t.test('RFC 9002 §7.6 persistent congestion', async (t) => {
  const windowAfter = (duration, acknowledgeOne) => {
    const peer = ScriptedPeer.connected('server');
    const numbers = [];
    for (let i = 0; i <= 10; i++) {
      numbers.push(...sendPackets(peer));
      peer.wait((duration * probeTimeoutOf(peer)) / 10);
    }
    const last = sendPackets(peer);
    peer.wait(RTT);
    peer.send(ackOf(acknowledgeOne ? [numbers[5], ...last] : last));
    return peer.connection.stats().congestionWindow;
  };
  t.ok(windowAfter(3.2) < 3 * 1200);
  t.ok(windowAfter(2.5) > 6 * 1200, 'not within three probe timeouts');
  t.ok(windowAfter(3.2, true) > 6 * 1200, 'not if a packet in between arrived');
});

t.test('RFC 9002 §7.8 an unused window does not grow', async (t) => {
  for (const congestionControl of ['cubic', 'newreno']) {
    const peer = ScriptedPeer.connected('server', { transport: { congestionControl } });
    const { congestionWindow } = peer.connection.stats();
    for (let i = 0; i < 20; i++) {
      peer.connection.sendDatagram(Buffer.alloc(1000));
      peer.wait(RTT);
      peer.acknowledge();
    }
    t.equal(peer.connection.stats().congestionWindow, congestionWindow, congestionControl);
  }
});

t.test('§13.4 ECN', async (t) => {
  const ECT0 = 2;
  const start = () => {
    const peer = new ScriptedPeer('server', { endpoint: { ecn: true } });
    const counts = (type) => [
      peer.packets.filter((packet) => packet.type === type && packet.ecn === ECT0).length,
      0,
      0,
    ];
    peer.sendHello();
    peer.wait(RTT);
    peer.acknowledge({ type: 'handshake', ecn: counts('handshake') });
    peer.sendFlight();
    peer.wait(RTT);
    peer.acknowledge({ ecn: counts('1rtt') });
    sendPackets(peer, 2);
    peer.wait(RTT);
    return [peer, counts('1rtt')[0]];
  };
  const markAfter = (report) => {
    const [peer, marked] = start();
    report(peer, marked);
    sendPackets(peer);
    return peer.packets.at(-1).ecn;
  };
  const reporting = (counts) => markAfter((peer, marked) => peer.acknowledge({ ecn: counts(marked) }));
  t.equal(
    reporting((marked) => [marked, 0, 0]),
    ECT0,
    'packets are marked while the counts agree',
  );
  t.equal(
    reporting(() => undefined),
    0,
    '§13.4.2.1 no counts',
  );
  t.equal(
    reporting((marked) => [marked - 1, 0, 0]),
    0,
    '§13.4.2.1 too few',
  );
  t.equal(
    reporting((marked) => [marked + 1, 0, 0]),
    0,
    '§13.4.2.1 too many',
  );
  t.equal(
    reporting((marked) => [marked, 1, 0]),
    0,
    '§13.4.2.1 a mark that was never sent',
  );
  const reordered = (peer, marked) => {
    const [first, last] = peer.packets.slice(-2);
    peer.send(ackOf([last.number], { ecn: [marked, 0, 0] }));
    peer.send(ackOf([first.number], { ecn: [marked - 1, 0, 0] }));
  };
  t.equal(markAfter(reordered), ECT0, '§13.4.2.1 a late ACK does not fail it');

  const [peer, marked] = start();
  const { congestionWindow } = peer.connection.stats();
  peer.acknowledge({ ecn: [marked - 1, 0, 1] });
  t.ok(peer.connection.stats().congestionWindow < congestionWindow, 'RFC 9002 §7.1 a mark is congestion');
  for (const ecn of [2, 2, 1, 3]) peer.sendPacket({ ecn }, PING);
  t.same(peer.take('ACK').at(-1).ecn, [2, 1, 1], '§13.4.1 marks are reported');
});
