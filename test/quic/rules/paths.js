// Connection ids, path validation, migration and the path's MTU. Sections are those of RFC 9000.
import t from 'tap';
import { concat, hex, PING, ROLES, RTT, ScriptedPeer, uint } from '../../support/scripted-peer/index.js';

const challenge = (text = '12345678') => ({ type: 'PATH_CHALLENGE', data: Buffer.from(text) });
const responseTo = ({ data }) => ({ type: 'PATH_RESPONSE', data });
const sequencesOf = (frames) => frames.map((frame) => frame.sequence).sort((a, b) => a - b);
const isTo = (address) => (packet) => packet.to.address === address.address && packet.to.port === address.port;
const bytesTo = (peer, address) => peer.packets.filter(isTo(address)).reduce((sum, { bytes }) => sum + bytes.length, 0);
const challengesTo = (peer, address) => peer.take('PATH_CHALLENGE').filter((frame) => isTo(address)(frame.packet));

/** The packet that carries the application's next datagram. */
function nextPacket(peer) {
  peer.connection.sendDatagram(Buffer.alloc(1));
  return peer.take('DATAGRAM').at(-1).packet;
}

/** A peer that has given the endpoint a spare id, and knows the endpoint's spare ones. */
function withSpareIds(role, options) {
  const peer = new ScriptedPeer(role, options);
  peer.handshake();
  peer.spare = peer.take('NEW_CONNECTION_ID').map((frame) => frame.connectionId);
  peer.send(peer.newConnectionId(1));
  peer.wait(50);
  peer.clear();
  return peer;
}

for (const role of ROLES) {
  t.test(`§5.1.1 a ${role} issues connection ids`, async (t) => {
    const peer = new ScriptedPeer(role, { parameters: { active_connection_id_limit: 3 } });
    peer.handshake();
    const issued = peer.take('NEW_CONNECTION_ID');
    t.same(sequencesOf(issued), [1, 2], "in order, up to the peer's limit");
    const unique = (field) => new Set(issued.map((frame) => frame[field].toString('hex'))).size;
    t.same([unique('connectionId'), unique('token')], [2, 2], '§10.3.2 each with its own token');
    const reaches = (dcid) => {
      peer.clear();
      peer.sendPacket({ dcid }, { type: 'DATAGRAM' });
      return peer.heard('onDatagram').length === 1;
    };
    t.same([issued[1].connectionId, peer.theirId].map(reaches), [true, true]);
    peer.sendPacket({ dcid: issued[0].connectionId }, ...new Array(2).fill({ type: 'RETIRE_CONNECTION_ID' }));
    t.same(sequencesOf(peer.take('NEW_CONNECTION_ID')), [3], 'a retired one is replaced, once');
    t.equal(reaches(peer.theirId), true, 'a late packet with it is no cause for a stateless reset');
  });

  t.test(`§5.1.2 a ${role} obeys Retire Prior To`, async (t) => {
    const peer = ScriptedPeer.connected(role);
    const limit = peer.theirs.active_connection_id_limit ?? 2;
    const held = Array.from({ length: limit }, (_, i) => i);
    peer.send(PING, ...held.slice(1).map((sequence) => peer.newConnectionId(sequence)));
    peer.send(peer.newConnectionId(limit + 1, limit + 1));
    const retired = peer.take('RETIRE_CONNECTION_ID');
    t.same(sequencesOf(retired), held, 'it retires before it counts');
    t.same(retired[0].packet.dcid, peer.newConnectionId(limit + 1).connectionId, '§19.16 from the new id');
    peer.send(peer.newConnectionId(limit, 0));
    t.same(sequencesOf(peer.take('RETIRE_CONNECTION_ID')), [limit], '§19.15 also an id that comes late');
    t.equal(peer.error, undefined);
  });

  t.test(`§19.16 a ${role} bears a packet that retires its own id, as Firefox sends`, async (t) => {
    const peer = ScriptedPeer.connected(role);
    peer.send({ type: 'RETIRE_CONNECTION_ID', sequence: 0 });
    t.equal(peer.take('NEW_CONNECTION_ID').length, 1);
    peer.send(challenge());
    t.equal(peer.take('PATH_RESPONSE').length, 1, 'the id still leads to the connection');
  });

  t.test(`§8.2.2 a ${role} answers PATH_CHALLENGE`, async (t) => {
    const peer = ScriptedPeer.connected(role);
    peer.send(challenge('first...'), challenge('second..'));
    const responses = peer.take('PATH_RESPONSE');
    t.same(responses.map((frame) => String(frame.data)).sort(), ['first...', 'second..']);
    t.equal(responses[0].packet.datagram.length, 1200);
  });
}

t.test('§9.1 a server answers a probe on its own path, and does not move', async (t) => {
  const peer = withSpareIds('server');
  const from = peer.newAddress();
  peer.sendPacket({ from, dcid: peer.spare[0], size: 1200 }, challenge());
  const [{ packet }] = peer.take('PATH_RESPONSE');
  t.same([packet.to, packet.datagram.length], [from, 1200], '§8.2.2');
  t.same(packet.dcid, peer.newConnectionId(1).connectionId, '§9.5 with another id');
  t.same(nextPacket(peer).to, peer.address);

  const small = peer.newAddress();
  peer.sendPacket({ from: small, size: 60 }, challenge());
  t.equal(peer.take('PATH_RESPONSE').length, 1);
  peer.wait(5000);
  t.ok(bytesTo(peer, small) <= 180, '§8.2.2 within the anti-amplification limit');
});

t.test('§9.3 a server follows a client that migrates', async (t) => {
  const peer = withSpareIds('server');
  const [old, from] = [peer.address, peer.newAddress()];
  const late = peer.packet({}, PING);
  Object.assign(peer, { address: from, theirId: peer.spare[0] });
  peer.sendPacket({ size: 1200 }, PING);
  const challenges = peer.take('PATH_CHALLENGE');
  const probe = challenges.find((frame) => isTo(from)(frame.packet));
  t.equal(probe.packet.datagram.length, 1200, '§8.2.1');
  t.same(probe.packet.dcid, peer.newConnectionId(1).connectionId, '§9.5');
  t.ok(
    challenges.some((frame) => isTo(old)(frame.packet)),
    '§9.3.3 the old path is validated too',
  );
  t.same(nextPacket(peer).to, from);
  peer.sendDatagram(late, { from: old });
  t.same(nextPacket(peer).to, from, 'an older packet does not move it back');
  peer.wait(5);
  peer.send(responseTo(probe));
  t.ok(peer.connection.stats().smoothedRtt !== RTT, '§9.4 the round-trip time starts afresh');
  t.equal(peer.take('NEW_TOKEN').length, 1, 'the new address gets a token');
  peer.acknowledge();
  peer.wait(10_000);
  t.same(peer.connection.remote, from);
  t.ok(peer.heard('onPathChange').length > 0);
  t.same(sequencesOf(peer.take('RETIRE_CONNECTION_ID')).slice(0, 1), [0], '§5.1.2 the old id is retired');
});

t.test('§9.3.1 a server limits what it sends to a new address, and returns if that does not answer', async (t) => {
  const peer = withSpareIds('server');
  const from = peer.newAddress();
  peer.sendPacket({ from, size: 1200 }, PING);
  peer.openStream().write(Buffer.alloc(50_000));
  const [probe] = challengesTo(peer, from);
  peer.sendPacket({}, responseTo(challenge('a guess.')));
  peer.wait(8000);
  t.ok(bytesTo(peer, from) <= 3600);
  t.ok(
    challengesTo(peer, from).every((again) => !again.data.equals(probe.data)),
    '§13.3 each challenge is new',
  );
  t.same(peer.connection.remote, peer.address, '§9.3.2');
  t.same(peer.packets.at(-1).to, peer.address);
  t.equal(peer.connection.closeReason, undefined);
});

t.test('§9.3.3 a packet on the old path undoes a migration that a copy caused', async (t) => {
  const peer = withSpareIds('server');
  peer.sendPacket({ from: peer.newAddress() }, PING);
  peer.send(PING);
  t.same(nextPacket(peer).to, peer.address);
  t.equal(peer.connection.stats().smoothedRtt, RTT);
});

t.test('§8.2.3 a path that was validated with a small datagram is validated again with a full one', async (t) => {
  const peer = withSpareIds('server');
  peer.address = peer.newAddress({ ...peer.address, port: 9 });
  peer.send(PING);
  const [small] = challengesTo(peer, peer.address);
  t.ok(small.packet.datagram.length < 1200);
  peer.send(responseTo(small));
  t.equal(challengesTo(peer, peer.address)[0].packet.datagram.length, 1200);
  peer.send(responseTo(small));
  t.same(challengesTo(peer, peer.address), [], 'a repeated answer asks for no more');
  t.equal(peer.connection.stats().smoothedRtt, RTT, '§9.4 a new port keeps the round-trip time');
});

t.test('§9.4 packets of the old path do not count on the new one', async (t) => {
  const peer = withSpareIds('server');
  const old = [0, 1, 2, 3, 4].map(() => nextPacket(peer));
  peer.address = peer.newAddress();
  peer.sendPacket({ size: 1200 }, PING);
  peer.send(responseTo(challengesTo(peer, peer.address)[0]));
  const { smoothedRtt, congestionWindow } = peer.connection.stats();
  peer.wait(7);
  peer.acknowledge({ filter: (packet) => packet === old[4] });
  t.has(peer.connection.stats(), { smoothedRtt, congestionWindow });
});

t.test('§9 nobody moves before the handshake is confirmed', async (t) => {
  const server = new ScriptedPeer('server');
  server.sendHello();
  const from = server.newAddress();
  server.sendPacket({ type: 'handshake', from }, PING);
  t.equal(bytesTo(server, from), 0);

  const client = new ScriptedPeer('client');
  client.sendHello();
  client.sendFlight();
  client.send(client.newConnectionId(1));
  t.equal(client.connection.migrate(client.host.addSocket()), false);
});

t.test('§9 a client drops packets from another server address', async (t) => {
  const peer = withSpareIds('client');
  peer.sendPacket({ from: peer.newAddress() }, { type: 'DATAGRAM' });
  t.same(peer.heard('onDatagram'), []);
});

t.test('§9.2 a client migrates', async (t) => {
  const refuses = (peer) => !peer.connection.migrate(peer.host.addSocket());
  t.ok(refuses(withSpareIds('client', { parameters: { disable_active_migration: [] } })), 'unless it is forbidden');
  t.ok(refuses(ScriptedPeer.connected('client')), '§9.5 or it has no spare id');

  const peer = withSpareIds('client');
  const local = peer.host.addSocket();
  t.equal(peer.connection.migrate(local), true);
  const [probe] = peer.take('PATH_CHALLENGE');
  t.has(probe.packet, { from: local, dcid: peer.newConnectionId(1).connectionId });
  t.equal(probe.packet.datagram.length, 1200);
  peer.sendPacket({ to: local }, responseTo(probe));
  t.has(nextPacket(peer), { from: local, dcid: probe.packet.dcid });
  t.equal(peer.connection.local, local);
});

t.test('§9.1 a probe timeout sends more than probing frames, so that a server follows a NAT rebinding', async (t) => {
  const peer = ScriptedPeer.connected('client');
  peer.send({ type: 'RETIRE_CONNECTION_ID', sequence: 1 });
  peer.wait(25);
  const probes = peer.during(() => peer.waitForPacket());
  const typesOf = ({ frames }) => frames.map(({ type }) => type);
  t.same(probes.map(typesOf), Array(2).fill(['NEW_CONNECTION_ID', 'PING']));
});

t.test('§9.6 a client moves to a preferred address', async (t) => {
  const start = () => {
    const id = Buffer.from('new home');
    const value = concat(hex('0a090909'), uint(443, 2), Buffer.alloc(18), [id.length], id, Buffer.alloc(16, 1));
    const peer = new ScriptedPeer('client', { parameters: { preferred_address: value } });
    const preferred = peer.newAddress({ address: '10.9.9.9', port: 443 });
    peer.sendHello();
    peer.sendFlight();
    t.equal(bytesTo(peer, preferred), 0, '§9.6.1 not before the handshake is confirmed');
    peer.send({ type: 'HANDSHAKE_DONE' });
    const [probe] = challengesTo(peer, preferred);
    t.same(probe.packet.dcid, id);
    t.same(nextPacket(peer).to, peer.address, '§9.6.2 not before it is validated');
    return { peer, preferred, probe };
  };
  const { peer, preferred, probe } = start();
  peer.sendPacket({ from: preferred }, responseTo(probe));
  t.has(nextPacket(peer), { to: preferred, dcid: probe.packet.dcid });

  const silent = start().peer;
  silent.acknowledge({ filter: isTo(silent.address) });
  silent.wait(10_000);
  t.same(nextPacket(silent).to, silent.address, '§9.6.1 it stays if that fails');
});

t.test('§21.5.6 a client does not move to a loopback address', async (t) => {
  const value = concat(hex('7f000001 0035'), Buffer.alloc(18), [8], Buffer.alloc(24, 1));
  const peer = new ScriptedPeer('client', { parameters: { preferred_address: value } });
  const loopback = peer.newAddress({ address: '127.0.0.1', port: 53 });
  peer.handshake();
  t.same([peer.connection.handshakeComplete, bytesTo(peer, loopback)], [true, 0]);
});

t.test('§9.6.2 a server answers from its preferred address', async (t) => {
  const ipv4 = { address: '10.9.9.9', port: 443 };
  const ipv6 = { address: '2001:db8::1', port: 444 };
  const peer = new ScriptedPeer('server', { endpoint: { server: { preferredAddress: { ipv4, ipv6 } } } });
  peer.host.addSocket(ipv4);
  peer.handshake();
  const value = peer.theirs.preferred_address;
  t.same(value.subarray(0, 24), hex('0a090909 01bb 20010db8000000000000000000000001 01bc'));
  t.same(peer.take('NEW_CONNECTION_ID'), [], '§5.1.1 its id counts toward the limit');
  peer.send(peer.newConnectionId(1));
  const path = { to: ipv4, dcid: value.subarray(25, -16), size: 1200 };
  peer.sendPacket(path, challenge());
  t.same(peer.take('PATH_RESPONSE')[0].packet.from, ipv4);
  t.same(nextPacket(peer).from, peer.host.address, 'a probe does not move it');
  peer.sendPacket(path, PING);
  t.same(nextPacket(peer).from, peer.host.address, 'nor does more, before the path is validated');
  const probe = peer.take('PATH_CHALLENGE').find((frame) => frame.packet.from === ipv4);
  peer.sendPacket(path, responseTo(probe));
  peer.sendPacket(path, PING);
  t.same(nextPacket(peer).from, ipv4);
  t.same(peer.take('PATH_CHALLENGE'), [], 'and leaves the first address alone');
});

t.test('§14.3 path MTU discovery', async (t) => {
  const discover = (mtu, parameters) => {
    const peer = ScriptedPeer.connected('server', { transport: { maxUdpPayloadSize: 1452 }, parameters });
    const { congestionWindow } = peer.connection.stats();
    for (let round = 0; round < 40; round++) {
      nextPacket(peer);
      peer.wait(RTT);
      peer.acknowledge({ filter: (packet) => packet.datagram.length <= mtu });
    }
    t.ok(peer.connection.stats().congestionWindow >= congestionWindow, '§14.4 a lost probe is not congestion');
    return peer;
  };
  t.equal(discover(1500).connection.stats().pathMtu, 1452);
  const limited = discover(1500, { max_udp_payload_size: 1300 });
  t.equal(Math.max(...limited.packets.map((packet) => packet.datagram.length)), 1300, "§18.2 the peer's limit");
});
