// Packet protection and key updates. Sections are those of RFC 9001.
import { readFileSync } from 'node:fs';
import t from 'tap';
import { getCryptoProvider } from '../../../dist/crypto/index.js';
import { HeaderProtector, removeHeaderProtection } from '../../../dist/quic/protection/header-protection.js';
import { AEAD_LIMITS } from '../../../dist/quic/protection/key-phases.js';
import { initialKeys, PacketKeys } from '../../../dist/quic/protection/packet-keys.js';
import { PacketHeader } from '../../../dist/quic/wire/header.js';
import { hasValidRetryTag } from '../../../dist/quic/wire/stateless-packets.js';
import { VERSIONS } from '../../../dist/quic/wire/version.js';
import { CIPHER_SUITES } from '../../../dist/tls13/index.js';
import { concat, hex, PING, ROLES, RTT, ScriptedPeer } from '../../support/scripted-peer/index.js';

/** From Appendix A of RFC 9001 and of RFC 9369. */
const VECTORS = JSON.parse(readFileSync(new URL('packet-vectors.json', import.meta.url), 'utf8'));
const ORIGINAL_ID = hex('8394c8f03e515708');
const DATAGRAM = { type: 'DATAGRAM', data: 'x' };

function protect(keys, number, header, payload) {
  const packet = concat(header, payload, Buffer.alloc(16));
  keys.seal(number, packet, 0, header.length, packet.length - 16);
  const protector = new HeaderProtector();
  protector.add(keys.headerCipher, packet, 0, header.length - (header[0] & 3) - 1);
  protector.flush(packet);
  return packet.toString('hex');
}

function parse(packet) {
  const header = new PacketHeader();
  header.parse(hex(packet), 0, 0);
  return header;
}

function unprotect(keys, packet, largest) {
  const header = parse(packet);
  const number = removeHeaderProtection(keys.headerCipher, header, largest);
  return [number, Buffer.from(keys.open(number, header))];
}

for (const [rfc, version] of [
  ['RFC 9001', VERSIONS[1]],
  ['RFC 9369', VERSIONS[2]],
]) {
  for (const provider of ['node', 'noble']) {
    t.test(`${rfc} Appendix A, with the ${provider} provider`, async (t) => {
      const crypto = getCryptoProvider(provider);
      const { client, server, retry, chacha } = VECTORS[rfc];
      const [ofClient, ofServer] = [false, true].map((isServer) => initialKeys(crypto, version, ORIGINAL_ID, isServer));
      const hello = concat(hex(client.frames), Buffer.alloc(1162)).subarray(0, 1162);
      t.equal(protect(ofClient.write, 2, hex(client.header), hello), client.packet, 'A.2');
      t.same(unprotect(ofServer.read, client.packet, -1), [2, hello]);
      t.equal(protect(ofServer.write, 1, hex(server.header), hex(server.frames)), server.packet, 'A.3');
      t.same(unprotect(ofClient.read, server.packet, -1), [1, hex(server.frames)]);
      t.equal(hasValidRetryTag(crypto, parse(retry), ORIGINAL_ID), true, 'A.4');
      t.equal(hasValidRetryTag(crypto, parse(retry), Buffer.alloc(8)), false);

      const suite = CIPHER_SUITES.find(({ aead }) => aead === 'chacha20-poly1305');
      const keys = new PacketKeys(crypto, version, suite, hex(chacha.secret));
      t.equal(protect(keys, 654_360_564, hex('4200bff4'), [1]), chacha.packet, 'A.5');
      t.same(unprotect(keys, chacha.packet, 654_360_563), [654_360_564, hex('01')]);
      const next = new PacketKeys(crypto, version, suite, hex(chacha.nextSecret), keys.headerCipher);
      t.equal(protect(keys.next(), 1, hex('4200bff4'), [1]), protect(next, 1, hex('4200bff4'), [1]), 'A.5 ku');
    });
  }
}

/** The key generation of the endpoint's next packet. */
function nextGeneration(peer) {
  peer.connection.sendDatagram(Buffer.alloc(1));
  return peer.take('DATAGRAM')[0].packet.generation;
}

function arrives(peer, packet) {
  peer.clear();
  peer.sendDatagram(packet);
  return peer.heard('onDatagram').length === 1;
}

function lowerLimits(t, limits) {
  const real = AEAD_LIMITS['aes-128-gcm'];
  AEAD_LIMITS['aes-128-gcm'] = { ...real, ...limits };
  t.teardown(() => {
    AEAD_LIMITS['aes-128-gcm'] = real;
  });
}

for (const role of ROLES) {
  t.test(`§6.2 a ${role} follows key updates`, async (t) => {
    const peer = ScriptedPeer.connected(role);
    const [late, tooLate] = [peer.packet({}, DATAGRAM), peer.packet({}, DATAGRAM)];
    peer.generation = 1;
    peer.send(PING);
    peer.wait(25);
    t.equal(peer.take('ACK')[0].packet.generation, 1, 'before it acknowledges');
    t.ok(arrives(peer, late), '§6.5 a late packet with the old keys');
    t.notOk(arrives(peer, peer.packet({ generation: 0 }, DATAGRAM)), '§6.4 not a newer packet with the old keys');
    peer.wait(1000);
    t.notOk(arrives(peer, tooLate), '§6.5 the old keys are dropped');
    peer.generation = 2;
    t.ok(arrives(peer, peer.packet({}, DATAGRAM)));
    t.equal(nextGeneration(peer), 2);
    t.equal(peer.connection.stats().keyUpdates, 2);
  });

  t.test(`§6.1 a ${role} starts key updates`, async (t) => {
    const peer = new ScriptedPeer(role);
    peer.sendHello();
    if (role === 'client') peer.sendFlight();
    peer.connection.updateKeys();
    t.equal(nextGeneration(peer), 0, 'not before the handshake is confirmed');
    if (role === 'client') peer.send({ type: 'HANDSHAKE_DONE' });
    else peer.sendFlight();
    t.equal(nextGeneration(peer), role === 'server' ? 0 : 1, 'a server waits until the client knows that too');
    peer.wait(RTT);
    peer.acknowledge();
    t.equal(nextGeneration(peer), 1);
    peer.connection.updateKeys();
    peer.wait(1000);
    t.ok(arrives(peer, peer.packet({}, DATAGRAM)), 'it keeps the old keys until the peer follows');
    t.equal(nextGeneration(peer), 1, 'no second update before the first is acknowledged');
    peer.generation = 1;
    peer.acknowledge();
    t.equal(nextGeneration(peer), 1, '§6.5 nor right after');
    peer.acknowledge();
    peer.wait(5000);
    t.equal(nextGeneration(peer), 2);
  });
}

t.test('§6.3 a forged Key Phase bit changes nothing', async (t) => {
  const peer = ScriptedPeer.connected('server');
  t.notOk(arrives(peer, peer.packet({ flipBits: 0x04 }, DATAGRAM)));
  t.equal(nextGeneration(peer), 0);
});

t.test('KEY_UPDATE_ERROR', async (t) => {
  const hasty = ScriptedPeer.connected('server');
  hasty.sendPacket({ generation: 1 }, { type: 'PADDING' });
  hasty.sendPacket({ generation: 2 }, PING);
  t.equal(hasty.error, 'KEY_UPDATE_ERROR', '§6.2 a second update before the first is acknowledged');

  const backward = ScriptedPeer.connected('server');
  backward.sendPacket({ generation: 0, number: 20 }, PING);
  backward.sendPacket({ generation: 1, number: 10 }, PING);
  t.equal(backward.error, 'KEY_UPDATE_ERROR', '§6.4 newer keys on an older packet');
});

t.test('§6.6 the confidentiality limit', async (t) => {
  lowerLimits(t, { confidentiality: 100 });
  const sendMany = (follows) => {
    const peer = ScriptedPeer.connected('server');
    for (let i = 0; i < 250; i++) {
      peer.connection.sendDatagram(Buffer.alloc(1));
      peer.wait(RTT);
      if (!follows) continue;
      peer.generation = peer.packets.at(-1).generation;
      peer.acknowledge();
    }
    const counts = [];
    for (const { type, generation } of peer.packets)
      if (type === '1rtt') counts[generation] = (counts[generation] ?? 0) + 1;
    t.ok(Math.max(...counts) <= 100);
    return peer.error ?? counts.length;
  };
  t.ok(sendMany(true) >= 3, 'keys are updated in time');
  t.equal(sendMany(false), 'AEAD_LIMIT_REACHED', 'or the connection ends');
});

t.test('§6.6 the integrity limit counts across keys', async (t) => {
  lowerLimits(t, { integrity: 10 });
  const peer = ScriptedPeer.connected('server');
  const forge = (count) => {
    for (let i = 0; i < count; i++) peer.sendPacket({ generation: 5 }, PING);
  };
  forge(5);
  peer.sendPacket({ generation: 1 }, PING);
  forge(5);
  t.equal(peer.error, undefined);
  forge(1);
  t.equal(peer.error, 'AEAD_LIMIT_REACHED');
});
