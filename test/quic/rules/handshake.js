// Packets, connection ids, address validation, versions and early data, while a connection starts.
import t from 'tap';
import {
  ackOf,
  concat,
  DEFAULT_PARAMETERS,
  PING,
  ROLES,
  ScriptedPeer,
  uint,
  V1,
  V2,
  writeParameters,
  writeRetry,
  writeVersionNegotiation,
} from '../../support/scripted-peer/index.js';

const UNKNOWN_VERSION = 0x1a2a3a4a;
const typesOf = (packets) => packets.map((packet) => packet.type);
const bytesOf = (packets) => packets.reduce((sum, packet) => sum + packet.bytes.length, 0);
const versions = (...list) => concat(...list.map((version) => uint(version, 4)));
const isIgnored = (peer, bytes, options) => peer.during(() => peer.sendDatagram(bytes, options)).length === 0;

/** A Handshake packet with two ids of 8 bytes, whose Length leaves 19 bytes. */
const cutOff = (packet) => concat(packet.subarray(0, 23), uint(0x4000 + 19, 2), packet.subarray(25, 25 + 19));

/** As a client: obeys the Retry that answers a first Initial. */
function takeRetry(peer) {
  const [retry] = peer.during(() => peer.sendHello());
  peer.followRetry(retry);
  return retry;
}

/** As a server: a Retry packet. */
function retryOf(peer, fields) {
  const packet = { version: V1, dcid: peer.theirId, scid: Buffer.from('retry-id'), token: 'token', ...fields };
  return writeRetry(packet, fields?.originalId ?? peer.originalId);
}

function sendRetry(peer) {
  peer.initialId = Buffer.from('retry-id');
  return peer.during(() => peer.sendDatagram(retryOf(peer)));
}

function negotiationOf(peer, list, fields) {
  return writeVersionNegotiation({ dcid: peer.theirId, scid: peer.originalId, versions: list, ...fields });
}

for (const role of ROLES) {
  t.test(`a ${role} completes a handshake`, async (t) => {
    const peer = new ScriptedPeer(role);
    peer.handshake();
    t.same(peer.heard('onHandshakeComplete'), [[]]);
    t.same(peer.theirs.initial_source_connection_id, peer.packets[0].scid, '§7.3');
    t.same(peer.theirs.original_destination_connection_id, role === 'server' ? peer.originalId : undefined, '§7.3');
    t.equal(peer.take('HANDSHAKE_DONE').length, role === 'server' ? 1 : 0, '§19.20');
    const isReserved = (id) => /^\d+$/.test(id) && BigInt(id) % 31n === 27n;
    t.ok(Object.keys(peer.theirs).some(isReserved), '§18.1 a reserved transport parameter');
    const mustBePadded = (packet) =>
      packet.type === 'initial' && (role === 'client' || packet.frames.some((frame) => frame.type === 'CRYPTO'));
    const sizes = peer.packets.filter(mustBePadded).map((packet) => packet.datagram.length);
    t.equal(Math.min(...sizes), 1200, '§14.1');
    t.ok(isIgnored(peer, peer.packet({ type: 'initial' }, PING)), 'RFC 9001 §4.9.1 Initial keys are gone');
    t.ok(isIgnored(peer, peer.packet({ type: 'handshake' }, PING)), 'RFC 9001 §4.9.2 Handshake keys are gone');
  });

  t.test(`a ${role} drops packets with bad headers`, async (t) => {
    const peer = new ScriptedPeer(role);
    peer.sendHello();
    const drops = (header) => isIgnored(peer, peer.packet({ type: 'handshake', ...header }, PING));
    t.ok(drops({ type: 'initial', scid: Buffer.alloc(8) }), '§7.2 an Initial with another source id');
    t.ok(drops({ scid: Buffer.alloc(8) }), '§7.2 a Handshake packet with another source id');
    t.ok(drops({ scid: Buffer.alloc(21) }), '§17.2 an id of 21 bytes');
    t.ok(drops({ version: V2 }), '§5.2.1, RFC 9369 §4.1 another version');
    t.equal(drops({ flipBits: 0x40 }), peer.theirs.grease_quic_bit === undefined, '§17.2 the fixed bit');
    t.ok(isIgnored(peer, cutOff(peer.packet({ type: 'handshake' }, PING))), 'RFC 9001 §5.4.2 too short for a sample');
    t.notOk(drops({}), 'a good one is acknowledged at once (§13.2.1)');
    t.equal(peer.error, undefined);
  });

  t.test(`§12.2 a ${role} takes coalesced packets one by one`, async (t) => {
    const peer = new ScriptedPeer(role);
    peer.sendHello();
    peer.clear();
    const ping = (header) => peer.packet({ type: 'handshake', ...header }, PING);
    const damaged = ping({ number: 0 });
    damaged[damaged.length - 1] ^= 1;
    peer.sendDatagram(concat(damaged, ping({ number: 1 }), ping({ number: 2, dcid: Buffer.alloc(8) }), [0x40, 1]));
    t.same(peer.take('ACK').at(-1).ranges, [[1, 1]]);
  });

  t.test(`RFC 9001 §5.7 a ${role} holds 1-RTT packets until the handshake is complete`, async (t) => {
    const peer = new ScriptedPeer(role);
    peer.sendHello();
    peer.send({ type: 'DATAGRAM', data: 'early' });
    t.same(peer.heard('onDatagram'), []);
    peer.sendFlight();
    t.equal(peer.heard('onDatagram').length, 1);
  });

  t.test(`§7.5 a ${role} buffers 4,096 bytes of CRYPTO data out of order`, async (t) => {
    const peer = new ScriptedPeer(role);
    const { data } = peer.hello({ padding: 4096 });
    for (let offset = data.length - (data.length % 100); offset >= 0; offset -= 100) {
      peer.sendPacket({ type: 'initial' }, { type: 'CRYPTO', offset, data: data.subarray(offset, offset + 100) });
    }
    peer.finishHandshake();
    t.equal(peer.connection.handshakeComplete, true);
  });

  t.test(`a ${role} works with a peer without connection ids, and in version 2`, async (t) => {
    const options = { idLength: 0, version: V2, transport: { versions: [2] } };
    const peer = ScriptedPeer.connected(role, { ...options, parameters: { version_information: versions(V2, V2) } });
    peer.connection.sendDatagram(Buffer.from('x'));
    t.equal(peer.take('DATAGRAM').length, 1);
    t.same(peer.theirs.version_information.subarray(0, 4), uint(V2, 4));
  });
}

t.test('a server keeps no state for a packet that cannot start a connection', async (t) => {
  const peer = new ScriptedPeer('server');
  const hello = (header) => peer.packet({ type: 'initial', ...header }, peer.hello());
  t.ok(isIgnored(peer, hello({ size: 1199 })), '§14.1 a small datagram');
  t.ok(isIgnored(peer, hello({ type: 'handshake', size: 1200 })), '§5.2.2 a Handshake packet');
  t.ok(isIgnored(peer, hello({ type: '0rtt', size: 1200 })), '§5.2.2 a 0-RTT packet');
  t.ok(isIgnored(peer, hello({ dcid: Buffer.alloc(8) })), 'wrong keys');
  peer.initialId = Buffer.alloc(7);
  t.ok(isIgnored(peer, hello({ dcid: peer.initialId })), '§7.2 a destination id of 7 bytes');
  t.equal(peer.host.endpoint.counters.connections, 0);
});

t.test('§14.1 a server drops later Initials in small datagrams too', async (t) => {
  const peer = new ScriptedPeer('server');
  peer.sendHello();
  t.ok(isIgnored(peer, peer.packet({ type: 'initial', size: 1199 }, PING)));
  t.notOk(isIgnored(peer, peer.packet({ type: 'initial' }, PING)));
});

t.test('RFC 9001 §4.1.3 old CRYPTO data may be repeated, but not extended', async (t) => {
  const peer = new ScriptedPeer('server');
  peer.sendHello();
  peer.sendHello();
  t.equal(peer.error, undefined);
  peer.sendPacket({ type: 'initial' }, { type: 'CRYPTO', offset: 900, data: 'x' });
  t.equal(peer.error, 'PROTOCOL_VIOLATION');
});

t.test('§7.2 a client chooses 8 bytes or more, then follows the first Initial', async (t) => {
  const peer = new ScriptedPeer('client', { tls: { padding: 2000 } });
  t.ok(peer.originalId.length >= 8);
  t.same(peer.packets[1].dcid, peer.originalId);
  t.ok(isIgnored(peer, peer.packet({ type: 'initial', token: 'x' }, PING)), '§17.2.2 an Initial with a token');
  t.same(peer.during(() => peer.sendHello())[0].dcid, peer.id);
});

t.test('§8.1 a server sends at most three times what it got, until the address is validated', async (t) => {
  const peer = new ScriptedPeer('server', { tls: { padding: 9000 } });
  peer.sendHello();
  peer.wait(3000);
  t.equal(bytesOf(peer.packets), 3600, 'also at a probe timeout (RFC 9002 §6.2.2.1)');
  peer.sendDatagram(concat([0x40], peer.theirId, Buffer.alloc(391)));
  t.equal(bytesOf(peer.packets), 4800, 'packets that cannot be read count');
  peer.acknowledge({ type: 'handshake' });
  peer.wait(3000);
  t.ok(bytesOf(peer.packets) > 9000, 'a Handshake packet validates it');
});

t.test('§8.1 a client keeps probing, so that the server is never stuck at that limit', async (t) => {
  const peer = new ScriptedPeer('client');
  peer.wait(20);
  peer.acknowledge({ type: 'initial' });
  const [probe] = peer.during(() => peer.waitForPacket());
  t.same([probe.type, probe.datagram.length], ['initial', 1200]);
  peer.sendHello();
  t.ok(typesOf(peer.during(() => peer.waitForPacket())).includes('handshake'));
});

t.test('§8.1.2 a server with Retry', async (t) => {
  const options = { transport: { retry: 'always' }, tls: { padding: 9000 } };
  const peer = new ScriptedPeer('server', options);
  const retry = takeRetry(peer);
  t.same(typesOf(peer.packets), ['retry']);
  t.notSame(retry.scid, peer.originalId, '§17.2.5.1');
  t.same(retry.bytes.subarray(-16), writeRetry({ ...retry, firstByte: retry.bytes[0] }, peer.originalId).subarray(-16));
  t.equal(peer.host.endpoint.counters.connections, 0);
  peer.handshake();
  t.has(peer.theirs, { original_destination_connection_id: peer.originalId, retry_source_connection_id: retry.scid });
  t.equal(peer.connection.stats().retried, true);

  const misuses = {
    'from another address': (other) => Object.assign(other, { address: other.newAddress() }),
    'from another port': (other) => Object.assign(other, { address: other.newAddress({ ...other.address, port: 9 }) }),
    'too late': (other) => other.wait(60_000),
    'with another connection id': (other) => Object.assign(other, { theirId: peer.id, initialId: peer.id }),
  };
  for (const [name, misuse] of Object.entries(misuses)) {
    const other = new ScriptedPeer('server', options);
    takeRetry(other);
    misuse(other);
    other.sendHello();
    t.same([other.error, other.connection], ['INVALID_TOKEN', undefined], `§8.1.4 a token ${name}`);
  }
});

t.test('§17.2.5.2 a client with Retry', async (t) => {
  const parameters = { retry_source_connection_id: Buffer.from('retry-id') };
  const peer = new ScriptedPeer('client', { parameters });
  const [first] = peer.packets;
  t.ok(isIgnored(peer, retryOf(peer, { originalId: peer.id })), 'a wrong tag');
  t.ok(isIgnored(peer, retryOf(peer, { token: '' })), 'no token');
  t.ok(isIgnored(peer, retryOf(peer, { scid: peer.originalId })), 'the same id');
  t.ok(isIgnored(peer, retryOf(peer, { version: V2 })), 'RFC 9369 §4.1 another version');
  const [second] = sendRetry(peer);
  t.has(second, { dcid: Buffer.from('retry-id'), scid: first.scid, token: Buffer.from('token'), version: V1 });
  t.ok(second.number > first.number, '§17.2.5.3 packet numbers go on');
  t.same(second.frames[0], first.frames[0], '§17.2.5.3 the same ClientHello');
  t.ok(isIgnored(peer, retryOf(peer, { scid: Buffer.from('second') })), 'a second Retry');
  t.ok(isIgnored(peer, negotiationOf(peer, [V2])), '§6.2 Version Negotiation after it');
  t.same(peer.during(() => peer.waitForPacket())[0].token, second.token, '§8.1.2 each Initial has the token');
  peer.handshake();
  t.equal(peer.connection.handshakeComplete, true);

  const late = new ScriptedPeer('client');
  late.acknowledge({ type: 'initial' });
  t.ok(isIgnored(late, retryOf(late)), 'a Retry after an Initial');

  for (const id of [undefined, Buffer.from('wrong')]) {
    const other = new ScriptedPeer('client', { parameters: { retry_source_connection_id: id } });
    sendRetry(other);
    other.handshake();
    t.equal(other.error, 'TRANSPORT_PARAMETER_ERROR', `§7.3 retry_source_connection_id: ${id}`);
  }
});

t.test('§8.1.3 a server with NEW_TOKEN', async (t) => {
  const first = new ScriptedPeer('server', { transport: { retry: 'always' } });
  const { host } = first;
  const freshToken = () => {
    const peer = new ScriptedPeer('server', { host });
    peer.address = peer.newAddress(first.address);
    takeRetry(peer);
    peer.handshake();
    return peer.take('NEW_TOKEN')[0].token;
  };
  const answerTo = (token, { address = { ...first.address, port: 7 }, version } = {}) => {
    const peer = new ScriptedPeer('server', { host, version });
    Object.assign(peer, { token, address: peer.newAddress(address) });
    return peer.during(() => peer.sendHello())[0].type;
  };
  const token = freshToken();
  t.notSame(freshToken(), token, 'each is unique');
  t.equal(answerTo(token), 'initial', 'it saves the Retry, from any port');
  t.equal(answerTo(token), 'retry', '§8.1.4 but only once');
  t.equal(answerTo(freshToken(), { address: first.newAddress() }), 'retry', '§8.1.4 and only for its address');
  t.equal(answerTo(freshToken(), { version: V2 }), 'retry', 'RFC 9369 §5 and only for its version');
  t.equal(answerTo(freshToken().fill(0, 20, 24)), 'retry', '§8.1.4 it cannot be changed');
  const old = freshToken();
  first.wait(30 * 86_400_000);
  t.equal(answerTo(old), 'retry', 'it expires');
});

t.test('§8.1.3 a client with NEW_TOKEN', async (t) => {
  const first = ScriptedPeer.connected('client');
  first.send({ type: 'NEW_TOKEN', token: 'for later' });
  const [[token]] = first.heard('onToken');
  const sent = (options) => String(new ScriptedPeer('client', options).packets[0].token);
  t.equal(sent({ connect: { token } }), 'for later');
  t.equal(sent({ connect: { token }, transport: { versions: [2] } }), '', 'RFC 9369 §5 only in its version');
  t.equal(sent({ connect: { token: Buffer.from('damaged') } }), '');
});

t.test('§6.1 a server sends Version Negotiation', async (t) => {
  const peer = new ScriptedPeer('server');
  const header = { type: 'initial', version: UNKNOWN_VERSION, dcid: Buffer.alloc(255, 1), scid: Buffer.alloc(21, 2) };
  const answers = peer.during(() => peer.sendPacket(header, PING));
  t.match(answers, [{ type: 'version-negotiation', dcid: header.scid, scid: header.dcid }], '§17.2.1');
  const isReserved = (version) => (version & 0x0f0f0f0f) === 0x0a0a0a0a;
  t.same(
    answers[0].versions.filter((version) => !isReserved(version)),
    [V1, V2],
  );
  t.ok(answers[0].versions.some(isReserved), '§6.3 with a reserved version');
  t.ok(isIgnored(peer, peer.packet({ ...header, size: 1199 }, PING)), '§5.2.2 not for a small datagram');
  t.ok(isIgnored(peer, negotiationOf(peer, new Array(300).fill(7))), 'not for Version Negotiation');
});

t.test('§6.2 a client takes Version Negotiation', async (t) => {
  const peer = new ScriptedPeer('client');
  t.ok(isIgnored(peer, negotiationOf(peer, [V2, V1])), 'not with its own version');
  t.ok(isIgnored(peer, negotiationOf(peer, [V2], { scid: peer.id })), '§17.2.1 not with other ids');
  t.equal(peer.connection.closeReason, undefined);
  t.ok(isIgnored(peer, negotiationOf(peer, [UNKNOWN_VERSION])));
  t.match(peer.heard('onConnectionClose'), [[{ kind: 'version-negotiation' }]], 'no version in common');

  const late = new ScriptedPeer('client');
  late.acknowledge({ type: 'initial' });
  t.ok(isIgnored(late, negotiationOf(late, [V2])), 'not after another packet');
  t.equal(late.connection.closeReason, undefined);
});

t.test('RFC 9368 §4 a client that changed versions checks for a downgrade', async (t) => {
  const after = (information) => {
    const peer = new ScriptedPeer('client', { version: V2, parameters: { version_information: information } });
    const negotiation = negotiationOf(peer, [V2]);
    peer.restart();
    peer.sendDatagram(negotiation);
    t.ok(isIgnored(peer, negotiationOf(peer, [V1])), 'a second one is ignored');
    peer.handshake();
    return peer.error ?? peer.connection.handshakeComplete;
  };
  t.equal(after(versions(V2, V2)), true);
  t.equal(after(versions(V2, V1, V2)), 'VERSION_NEGOTIATION_ERROR', 'the server has the first version after all');
  t.equal(after(versions(V2)), 'VERSION_NEGOTIATION_ERROR', 'no Available Versions');
  t.equal(after(undefined), 'VERSION_NEGOTIATION_ERROR', 'no version_information');
});

t.test('RFC 9369 §4.1 a server switches to a compatible version', async (t) => {
  const options = { transport: { versions: [2, 1] } };
  const peer = new ScriptedPeer('server', { ...options, parameters: { version_information: versions(V1, V1, V2) } });
  peer.sendHello();
  t.same([...new Set(peer.take('CRYPTO').map((frame) => frame.packet.version))], [V2]);
  t.same(peer.theirs.version_information.subarray(0, 4), uint(V2, 4));
  t.notOk(isIgnored(peer, peer.packet({ type: 'initial' }, PING)), 'it still reads Initials of the first version');
  t.ok(isIgnored(peer, peer.packet({ type: 'handshake' }, PING)), 'but no other packets');
  peer.version = V2;
  peer.finishHandshake();
  t.has(peer.connection, { handshakeComplete: true });
  t.equal(ScriptedPeer.connected('server', options).packets[0].version, V1, 'not if the client does not offer it');
});

t.test('RFC 9369 §4.1 a client follows the switch', async (t) => {
  const options = { version: V2, parameters: { version_information: versions(V2, V2, V1) } };
  const peer = ScriptedPeer.connected('client', options);
  t.equal(peer.packets[0].version, V1);
  t.equal(peer.packets.findLast((packet) => packet.type === 'handshake').version, V2);

  const unwilling = new ScriptedPeer('client', { ...options, transport: { versions: [1] } });
  t.same(
    unwilling.during(() => unwilling.sendHello()),
    [],
    'not to a version that it did not offer',
  );

  const unconfirmed = new ScriptedPeer('client', { version: V2 });
  unconfirmed.handshake();
  t.equal(unconfirmed.error, 'VERSION_NEGOTIATION_ERROR', 'not without version_information');
});

t.test('RFC 9001 §4.6 a server with early data', async (t) => {
  const start = (earlyData) => {
    const peer = new ScriptedPeer('server', { tls: { earlyData } });
    const early = peer.packet({ type: '0rtt' }, { type: 'STREAM', id: 0, data: 'early' });
    peer.sendDatagram(concat(peer.packet({ type: 'initial' }, peer.hello({ early: true })), early));
    return peer;
  };
  const peer = start(true);
  t.equal(peer.streams.get(0).early, true);
  peer.streams.get(0).write(Buffer.from('answer'));
  t.equal(peer.take('STREAM')[0].packet.type, '1rtt', 'it answers before the handshake is complete');
  peer.finishHandshake();
  t.notOk(typesOf(peer.packets).includes('0rtt'), '§5.6');
  peer.wait(1000);
  peer.sendPacket({ type: '0rtt' }, { type: 'STREAM', id: 4, data: 'late' });
  t.notOk(peer.streams.has(4), '§4.9.3 its keys are dropped');

  const refusing = start(false);
  refusing.finishHandshake();
  t.equal(refusing.streams.size, 0, '§4.6.2 refused data is not read');
});

function earlyClient(parameters, remembered = DEFAULT_PARAMETERS) {
  const peer = new ScriptedPeer('client', { parameters, tls: { remembered: writeParameters(remembered) } });
  peer.openStream().write(Buffer.from('early'));
  return peer;
}

t.test('RFC 9001 §4.6 a client with early data', async (t) => {
  const peer = earlyClient({}, { ...DEFAULT_PARAMETERS, initial_max_data: 3 });
  const sent = (of) => of.take('STREAM').map((frame) => `${frame.packet.type} ${frame.data}`);
  t.same(sent(peer), ['0rtt ear'], 'RFC 9000 §7.4.1 within the remembered limits');
  t.ok(isIgnored(peer, peer.packet({ type: '0rtt' }, PING, PING)), '§5.6 it reads no 0-RTT packets');
  peer.sendHello();
  peer.sendFlight({ early: true });
  t.same(sent(peer), ['1rtt ly']);

  const refused = earlyClient({ initial_max_stream_data_bidi_remote: 2 });
  const [{ packet }] = refused.take('STREAM');
  refused.sendHello();
  refused.sendFlight({ early: false });
  t.same(sent(refused), ['1rtt ea'], '§4.6.2 refused data is sent again, within the new limits');
  t.equal(refused.connection.stats().packetsLost, 0);
  refused.send(ackOf([packet.number]));
  t.equal(refused.error, 'PROTOCOL_VIOLATION', '§4.6.2 an ACK for a refused packet');

  const retried = earlyClient({});
  const [before] = retried.take('STREAM');
  sendRetry(retried);
  const [again] = retried.take('STREAM');
  t.same(again, before, 'RFC 9000 §17.2.3 after a Retry it is sent again');
  t.ok(again.packet.type === '0rtt' && again.packet.number > before.packet.number);

  const narrow = earlyClient({ initial_max_streams_bidi: 0 });
  narrow.clear();
  narrow.handshake();
  t.same(sent(narrow), [], 'a stream over the new limit waits');
  narrow.send({ type: 'MAX_STREAMS_BIDI', max: 1 });
  t.same(sent(narrow), ['1rtt early']);
});

t.test('§7.4.1, RFC 9221 §3 a server that accepts early data may not lower its limits', async (t) => {
  const remembered = { ...DEFAULT_PARAMETERS, active_connection_id_limit: 4 };
  for (const [name, value] of Object.entries(remembered)) {
    const peer = earlyClient({ ...remembered, [name]: typeof value === 'number' ? value - 1 : undefined }, remembered);
    peer.sendHello();
    peer.sendFlight({ early: true });
    t.equal(peer.error, 'PROTOCOL_VIOLATION', name);
  }
});
