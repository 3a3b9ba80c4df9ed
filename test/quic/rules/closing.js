// How a connection ends. Sections are those of RFC 9000.
import t from 'tap';
import { concat, PING, ROLES, ScriptedPeer } from '../../support/scripted-peer/index.js';

const bytesOf = (packets) => packets.reduce((sum, packet) => sum + packet.bytes.length, 0);
const resetWith = (token, firstByte = 0x40) => concat([firstByte], Buffer.alloc(24, 0x5a), token);

function timeToClose(peer) {
  const start = peer.network.now;
  peer.network.runUntil(() => peer.connection.closeReason);
  return peer.network.now - start;
}

t.test('§10.1 the idle timeout', async (t) => {
  const start = (idleTimeout, theirs) =>
    ScriptedPeer.connected('server', { transport: { idleTimeout }, parameters: { max_idle_timeout: theirs } });
  t.equal(timeToClose(start(2000, 3000)), 2000);
  t.equal(timeToClose(start(3000, 2000)), 2000, 'the lower of the two');
  t.equal(timeToClose(start(0, 2000)), 2000);
  t.equal(timeToClose(start(2000, 0)), 2000);
  t.ok(timeToClose(start(1, 1)) >= 3 * 45, 'at least three probe timeouts');
  t.equal(start(0, 0).host.endpoint.deadline > 3_600_000 || timeToClose(start(0, 0)), true, 'none');

  const peer = start(2000);
  peer.wait(1500);
  peer.send({ type: 'PADDING' });
  peer.wait(1500);
  peer.openStream().write(Buffer.alloc(1));
  t.equal(timeToClose(peer), 2000, 'a packet received restarts it, and so does the first one sent, but no probe');
  t.match(peer.heard('onConnectionClose'), [[{ kind: 'idle-timeout' }]]);
  t.same(peer.take('CONNECTION_CLOSE', 'APPLICATION_CLOSE'), [], 'it is silent');
  t.equal(peer.host.endpoint.counters.connections, 0);
});

t.test('§10.1.2 keep-alive', async (t) => {
  const peer = ScriptedPeer.connected('server', { parameters: { max_idle_timeout: 2000 } });
  peer.connection.keepAlive = true;
  for (let i = 0; i < 5; i++) {
    t.ok(peer.waitForPacket() < 2000);
    peer.acknowledge();
  }
  t.equal(peer.take('PING').length, 5);
  t.ok(timeToClose(peer) <= 4000, 'it does not keep a dead peer');
});

for (const role of ROLES) {
  t.test(`§10.2.1 a ${role} that closes`, async (t) => {
    const peer = ScriptedPeer.connected(role);
    const { id } = peer.openStream();
    const packets = peer.during(() => peer.connection.close(7, 'bye'));
    t.same(
      packets.map((packet) => packet.type),
      ['1rtt'],
      '§10.2.3',
    );
    t.same(peer.take('APPLICATION_CLOSE'), [{ type: 'APPLICATION_CLOSE', code: 7, reason: Buffer.from('bye') }]);
    const reason = { kind: 'application', remote: false, code: 7, reason: 'bye' };
    t.match(peer.events, [
      ['onClose', id, reason],
      ['onConnectionClose', reason],
    ]);
    const from = peer.newAddress();
    const elsewhere = peer.during(() => peer.sendPacket({ from }, PING));
    t.notOk(
      elsewhere.some((packet) => packet.to === from),
      'it sends nothing to another address',
    );
    for (let i = 0; i < 100; i++) peer.send({ type: 'DATAGRAM' });
    const repeats = peer.take('APPLICATION_CLOSE').length;
    t.ok(repeats > 0 && repeats < 20, 'it repeats the frame, less and less often');
    t.same(peer.heard('onDatagram'), []);
    const packet = peer.packet({}, PING);
    peer.wait(3 * 45);
    t.equal(peer.host.endpoint.owns(packet), true, 'for three probe timeouts');
    peer.wait(1000);
    t.equal(peer.host.endpoint.owns(packet), false);
  });

  t.test(`§10.2.2 a ${role} that drains`, async (t) => {
    const peer = ScriptedPeer.connected(role);
    peer.openStream().write(Buffer.alloc(1));
    const packets = peer.during(() => {
      peer.send({ type: 'CONNECTION_CLOSE', code: 10, reason: concat('é', [0xff]) });
      for (let i = 0; i < 5; i++) peer.sendPacket({ size: 100 }, PING);
      peer.wait(1000);
    });
    t.ok(packets.length <= 1);
    t.match(peer.heard('onConnectionClose'), [[{ kind: 'transport', remote: true, code: 10, reason: 'é\ufffd' }]]);
  });

  t.test(`§10.2.3 a ${role} that closes during the handshake`, async (t) => {
    const peer = new ScriptedPeer(role);
    peer.sendHello();
    if (role === 'client') peer.sendFlight();
    const packets = peer.during(() => peer.connection.close(7, 'secret'));
    const closes = Object.fromEntries(packets.map(({ type, frames }) => [type, frames[0]]));
    const masked = { type: 'CONNECTION_CLOSE', code: 0x0c, frameType: 0, reason: Buffer.alloc(0) };
    t.same(closes, {
      ...(role === 'server' && { initial: masked }),
      handshake: masked,
      '1rtt': { type: 'APPLICATION_CLOSE', code: 7, reason: Buffer.from('secret') },
    });
  });

  t.test(`§10.3.1 a ${role} detects a stateless reset`, async (t) => {
    const after = (act) => {
      const peer = ScriptedPeer.connected(role);
      peer.send(peer.newConnectionId(1, 1), peer.newConnectionId(2, 1));
      act(peer, (sequence, firstByte) => peer.sendDatagram(resetWith(peer.newConnectionId(sequence).token, firstByte)));
      return peer;
    };
    const kindAfter = (act) => after(act).connection.closeReason?.kind;
    t.equal(
      kindAfter((_, reset) => reset(1)),
      'stateless-reset',
    );
    t.equal(
      kindAfter((_, reset) => reset(1, 0xc0)),
      'stateless-reset',
      '§10.3 also with a long header',
    );
    const addressed = (peer) =>
      peer.sendDatagram(concat([0x40], peer.theirId, resetWith(peer.newConnectionId(1).token)));
    t.equal(kindAfter(addressed), 'stateless-reset', 'also if it names the connection');
    t.equal(
      kindAfter((_, reset) => reset(2)),
      undefined,
      'not for an unused id',
    );
    t.equal(
      kindAfter((_, reset) => reset(3)),
      undefined,
      'not for an unknown token',
    );
    const retired = (peer, reset) => {
      peer.send(peer.newConnectionId(3, 2));
      reset(1);
    };
    t.equal(kindAfter(retired), undefined, 'not for a retired id');
    const peer = after((_, reset) => reset(1));
    t.same(
      peer.during(() => peer.sendPacket({ size: 100 }, PING)),
      [],
      'then it drains',
    );
  });
}

t.test('§10.2.3 a close that does not fit in a packet is cut at a character', async (t) => {
  const peer = ScriptedPeer.connected('server');
  peer.connection.close(2 ** 53 - 1, `a${'€'.repeat(2000)}`);
  const [{ code, reason, packet }] = peer.take('APPLICATION_CLOSE');
  t.equal(code, 2 ** 53 - 1);
  t.match(String(reason), /^a€+$/);
  t.ok(packet.datagram.length <= 1200);
});

t.test('§10.2.1 a closing server keeps to the anti-amplification limit', async (t) => {
  const peer = new ScriptedPeer('server', { tls: { padding: 9000 } });
  peer.sendHello();
  peer.connection.close(1, 'x'.repeat(900));
  for (let i = 0; i < 20; i++) peer.sendDatagram(concat([0x40], peer.theirId, Buffer.alloc(21)));
  t.ok(bytesOf(peer.packets) <= 3 * (1200 + 20 * 30));
});

t.test("§14.1 a client's closing Initial is padded", async (t) => {
  const peer = new ScriptedPeer('client');
  peer.connection.close(1);
  t.equal(peer.take('CONNECTION_CLOSE')[0].packet.datagram.length, 1200);
});

t.test("§10.3 a client honours the token in the server's parameters", async (t) => {
  const token = Buffer.alloc(16, 7);
  const peer = ScriptedPeer.connected('client', { parameters: { stateless_reset_token: token } });
  peer.sendDatagram(resetWith(token));
  t.match(peer.heard('onConnectionClose'), [[{ kind: 'stateless-reset', remote: true }]]);
});

t.test('§10.3 a server sends stateless resets', async (t) => {
  const peer = ScriptedPeer.connected('server');
  const answerTo = (size) => {
    const trigger = concat([0x40], peer.theirId, Buffer.alloc(size - 9));
    return peer.during(() => peer.sendDatagram(trigger))[0]?.datagram;
  };
  t.equal(answerTo(100), undefined, '§11 not while it has the connection');
  peer.wait(60_000);
  t.same(answerTo(100).subarray(-16), peer.theirs.stateless_reset_token);
  t.equal(answerTo(100)[0] & 0xc0, 0x40, 'as a short header');
  t.notSame(answerTo(100), answerTo(100), 'that looks random');
  for (const size of [22, 43]) t.equal(answerTo(size).length, size - 1, '§10.3.3 one byte smaller');
  t.ok(answerTo(1200).length < 1200);
  t.equal(answerTo(21), undefined, 'but never below 21 bytes');
});
