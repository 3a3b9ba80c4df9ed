// Each case changes one message of a good handshake, and names who gives up, with which alert.
import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import t from 'tap';
import { Writer } from '../../dist/bytes/index.js';
import { readClientHello, writeClientHello } from '../../dist/tls13/client-hello.js';
import { TicketKeys } from '../../dist/tls13/index.js';
import * as messages from '../../dist/tls13/messages.js';
import { readServerHello, writeServerHello } from '../../dist/tls13/server-hello.js';
import { clientDefaults, handshake, Link, ProtocolViolation, serverDefaults } from './link.js';

const [CH, SH, TICKET, EE, CERT, REQUEST, VERIFY, FINISHED] = [1, 2, 4, 8, 11, 13, 15, 20];
const VIOLATION = 'PROTOCOL_VIOLATION';
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
function vector(size, ...parts) {
  const body = Buffer.concat(parts);
  const length = Buffer.alloc(size);
  length.writeUIntBE(body.length, 0, size);
  return Buffer.concat([length, body]);
}
const frame = (type, ...parts) => Buffer.concat([Buffer.of(type), vector(3, ...parts)]);

function extensionsStart(message) {
  const skip = (at, size) => at + size + message.readUIntBE(at, size);
  if (message[0] === CH) return skip(skip(skip(38, 1), 2), 1);
  if (message[0] === TICKET) return skip(skip(12, 1), 2);
  return { [SH]: 42, [EE]: 4, [REQUEST]: 5 }[message[0]];
}

/** Rewrites the list of [type, data] at the end of a message. */
const extensions = (change) => (message) => {
  const start = extensionsStart(message);
  const list = [];
  for (let at = start + 2; at < message.length; at += 4 + message.readUInt16BE(at + 2)) {
    list.push([message.readUInt16BE(at), message.subarray(at + 4, at + 4 + message.readUInt16BE(at + 2))]);
  }
  const encoded = change(list).flatMap(([type, data]) => [Buffer.of(type >> 8, type), vector(2, data)]);
  return frame(message[0], message.subarray(4, start), vector(2, ...encoded));
};
const drop = (...types) => extensions((list) => list.filter(([type]) => !types.includes(type)));
const append = (type, data = '') => extensions((list) => [...list, [type, hex(data)]]);
const edit = (type, change) =>
  extensions((list) => list.map(([own, data]) => [own, own === type ? change(data) : data]));
const set = (type, data) => extensions((list) => [[type, hex(data)], ...list.filter(([own]) => own !== type)]);
const splice = (at, length, data) => (message) =>
  frame(message[0], message.subarray(4, at), hex(data), message.subarray(at + length));
const flipLast = (message) => Buffer.concat([message.subarray(0, -1), Buffer.of(message.at(-1) ^ 1)]);
const replace = (type, body) => () => frame(type, hex(body));
const precede = (type, body) => (message) => Buffer.concat([frame(type, hex(body)), message]);
const follow = (data) => (message) => Buffer.concat([message, hex(data)]);
const remove = () => Buffer.alloc(0);
const both = (first, second) => (message) => second(first(message));
const zeros = (length) => '00'.repeat(length);

const tickets = new TicketKeys([new Uint8Array(32)]);
const SETUPS = {
  plain: () => ({ server: { tickets, earlyData: true } }),
  address: () => ({ client: { host: '127.0.0.1' } }),
  hybrid: () => ({ client: { groups: undefined } }),
  retry: () => ({
    client: { groups: ['X25519', 'P-256', 'P-384'], alpn: ['h3', 'x'] },
    server: { groups: ['P-256'], alpn: ['h3', 'x'] },
  }),
  mutual: () => ({
    client: { credentials: serverDefaults.credentials },
    server: { requestCert: true, trust: clientDefaults.trust },
  }),
  resumed() {
    const { server } = SETUPS.plain();
    return {
      server,
      client: { earlyData: true, alpn: ['h3', 'x'], session: handshake({ server }).client.sessions[0] },
    };
  },
  declined: () => ({ client: SETUPS.resumed().client }),
};

/** Changes the `nth` message of `type` that `sender` sends. */
function run(sender, type, change, setup = 'plain', nth = 1) {
  let count = 0;
  const tamper = (message, from) =>
    from === sender && message[0] === type && ++count === nth ? change(message) : message;
  return handshake({ ...SETUPS[setup](), tamper });
}

const FROM_CLIENT = [
  ['§4 a ServerHello to a server', 10, CH, replace(SH, '')],
  ['§4 Finished in place of Certificate', 10, CERT, replace(FINISHED, zeros(32)), 'mutual'],
  ['§4 a Certificate that was not asked for', 10, FINISHED, precede(CERT, '00 000000')],
  ['§4.4.3 no CertificateVerify', 10, VERIFY, remove, 'mutual'],
  ['§4.1.1 no common cipher suite', 40, CH, splice(39, 10, '0002 1304')],
  ['§4.1.1 no common group', 40, CH, set(10, '0002 001e')],
  ['§4.1.2 compression', 47, CH, splice(49, 2, '02 0001')],
  ['§4.1.2 half a cipher suite', 50, CH, splice(39, 10, '0003 130113')],
  ['§4.1.2 a session id of 33 bytes', 50, CH, splice(38, 1, `21 ${zeros(33)}`)],
  ['§4.1.2 bytes after the extensions', 50, CH, (message) => frame(CH, message.subarray(4), hex('00'))],
  ['§4.1.2 a second hello with another random', 47, CH, splice(6, 32, zeros(32)), 'retry', 2],
  ['§4.1.2 a second hello with another name', 47, CH, drop(0), 'retry', 2],
  ['§4.1.2 a second hello with another protocol', 47, CH, set(16, '0002 0178'), 'retry', 2],
  ['§4.1.4 a second hello with another suite', 47, CH, splice(39, 10, '0002 1302'), 'retry', 2],
  ['§4.2.8 a second hello without the share', 47, CH, set(51, '0000'), 'retry', 2],
  ['§4.2.10 a second hello with early data', 47, CH, append(42), 'retry', 2],
  ['§4.2 an extension twice', 47, CH, append(57)],
  ['§4.2.1 no supported_versions', 70, CH, drop(43)],
  ['§4.2.1 only TLS 1.2', 70, CH, set(43, '02 0303')],
  ['§4.2.1 no extensions', 70, CH, (message) => frame(CH, message.subarray(4, extensionsStart(message)))],
  ['§D.5 SSL 3.0', 70, CH, splice(4, 2, '0300')],
  ['§4.2.3 no signature_algorithms', 109, CH, drop(13)],
  ['§4.2.3 no signature_algorithms, and a ticket that is declined', 109, CH, drop(13), 'declined'],
  ['§4.2.3 an empty signature_algorithms', 50, CH, set(13, '0000')],
  ['§4.4.3 only PKCS#1 and SHA-1 signatures', 40, CH, set(13, '0004 0401 0203')],
  ['§9.2 no key_share', 109, CH, drop(51)],
  ['§9.2 no supported_groups', 109, CH, drop(10)],
  ['§4.2.8 two shares for a group', 47, CH, edit(51, (data) => vector(2, data.subarray(2), data.subarray(2)))],
  ['§4.2.8.2 a short share', 47, CH, set(51, '0005 001d 0001 09')],
  ['§4.2.8.2 a point off the curve', 47, CH, edit(51, flipLast), 'retry', 2],
  ['§7.4.2 an all-zero secret', 47, CH, set(51, `0024 001d 0020 ${zeros(32)}`)],
  ['an ML-KEM key out of range', 47, CH, edit(51, (data) => Buffer.from(data).fill(0xff, 6, 30)), 'hybrid'],
  ['§4.2.9 a PSK without modes', 109, CH, drop(45), 'resumed'],
  ['§4.2.11 a PSK that is not last', 47, CH, append(999), 'resumed'],
  ['§4.2.11 a wrong binder', 51, CH, flipLast, 'resumed'],
  [
    '§4.2.11 a binder too many',
    47,
    CH,
    edit(41, (data) => Buffer.concat([data.subarray(0, -35), vector(2, data.subarray(-33), data.subarray(-33))])),
    'resumed',
  ],
  ['§4.4.2 a context that was not sent', 47, CERT, splice(4, 1, '01 00'), 'mutual'],
  ['§4.4.3 a wrong signature', 51, VERIFY, flipLast, 'mutual'],
  ['§4.4.4 a wrong Finished', 51, FINISHED, flipLast],
  ['§4.4.4 a short Finished', 50, FINISHED, replace(FINISHED, zeros(31))],
  ['RFC 6066 §3 a name with a control character', 47, CH, set(0, '0005 00 0002 610a')],
  ['RFC 6066 §3 two names', 47, CH, set(0, '0008 00 0001 61 00 0001 62')],
  ['RFC 7301 §3.1 an empty protocol', 50, CH, set(16, '0004 00 026833')],
  ['RFC 9001 §4.1.3 data after the hello', VIOLATION, CH, follow('01')],
  ['RFC 9001 §4.1.3 data after Finished', VIOLATION, FINISHED, follow('14')],
  ['RFC 9001 §8.1 no ALPN', 120, CH, drop(16)],
  ['RFC 9001 §8.2 no transport parameters', 109, CH, drop(57)],
  ['RFC 9001 §8.3 EndOfEarlyData', 10, FINISHED, precede(5, ''), 'resumed'],
  ['RFC 9001 §8.4 a session id', VIOLATION, CH, splice(38, 1, `20 ${zeros(32)}`)],
  ['a hello over the limit, at its header', 47, CH, () => hex('01 004001')],
  ['a chain over the limit, at its header', 47, CERT, () => hex('0b 019001'), 'mutual'],
];

const FROM_SERVER = [
  ['§4 no EncryptedExtensions', 10, EE, remove],
  ['§4 no Certificate', 10, CERT, remove],
  ['§4.4.3 no CertificateVerify', 10, VERIFY, remove],
  ['§4.4.2 Finished in place of Certificate', 10, CERT, replace(FINISHED, zeros(32))],
  ['§4.1.3 a session id', 47, SH, splice(38, 1, '01 00')],
  ['§4.1.3 a suite that was not offered', 47, SH, splice(39, 2, '1304')],
  ['RFC 8701 §3.1 the reserved suite', 47, SH, splice(39, 2, '5a5a')],
  ['§4.1.3 compression', 47, SH, splice(41, 1, '01')],
  ['§4.2.1 TLS 1.2 in supported_versions', 47, SH, set(43, '0303')],
  ['RFC 9001 §4.2 TLS 1.2', 70, SH, drop(43)],
  ['§4.1.4 a retry that changes nothing', 47, SH, drop(51), 'retry'],
  [
    '§4.1.4 a second retry',
    10,
    SH,
    both(set(51, '0018'), splice(6, 32, 'cf21ad74e59a6111be1d8c021e65b891c2a211167abb8c5e079e09e2c8a8339c')),
    'retry',
    2,
  ],
  ['§4.1.4 another suite after a retry', 47, SH, splice(39, 2, '1303'), 'retry', 2],
  ['§4.2.2 an empty cookie', 50, SH, append(44, '0000'), 'retry'],
  ['§4.2.8 a retry for a group that has a share', 47, SH, set(51, '001d'), 'retry'],
  ['§4.2.8 a retry for a group that was not offered', 47, SH, set(51, '11ec'), 'retry'],
  ['§4.2.8 another group after a retry', 47, SH, set(51, `001d 0020 09${zeros(31)}`), 'retry', 2],
  ['§4.2.8 no key_share', 109, SH, drop(51)],
  ['§7.4.2 an all-zero secret', 47, SH, set(51, `001d 0020 ${zeros(32)}`)],
  ['a short hybrid share', 47, SH, set(51, `11ec 0020 09${zeros(31)}`), 'hybrid'],
  ['§4.2 an unknown extension in ServerHello', 110, SH, append(999)],
  ['§4.2 ALPN in ServerHello', 47, SH, append(16, '0003 026833')],
  ['§4.2 a cookie in ServerHello', 47, SH, append(44, '0001 00')],
  ['§4.2 a PSK that was not offered', 110, SH, append(41, '0000')],
  ['§4.2.11 a PSK out of range', 47, SH, set(41, '0001'), 'resumed'],
  ['§4.2.11 a PSK with another hash', 47, SH, splice(39, 2, '1302'), 'resumed'],
  ['§4.2.11 a PSK without key_share', 47, SH, drop(51), 'resumed'],
  ['§4.2 the reserved extension', 110, EE, append(0x5a5a)],
  ['§4.2 server_name that was not sent', 110, EE, append(0), 'address'],
  ['§4.2 early_data that was not sent', 110, EE, append(42)],
  ['§4.2.10 early data without the PSK', 47, EE, append(42), 'declined'],
  ['§4.2.10 early data with another protocol', 47, EE, set(16, '0002 0178'), 'resumed'],
  ['§4.2.10 early data with another suite', 47, SH, splice(39, 2, '1303'), 'resumed'],
  ['§4.3.1 key_share in EncryptedExtensions', 47, EE, append(51)],
  ['§4.3.2 a request without signature_algorithms', 109, REQUEST, drop(13), 'mutual'],
  ['§4.3.2 a request with a context', 47, REQUEST, splice(4, 1, '01 00'), 'mutual'],
  ['§4.3.2 a request in a resumed handshake', 10, FINISHED, precede(REQUEST, '00 0000'), 'resumed'],
  ['§4.4.2 an OCSP response that was not asked for', 110, CERT, replace(CERT, '00 00000a 000001 30 0004 0005 0000')],
  ['§4.4.2.4 no certificates', 50, CERT, replace(CERT, '00 000000')],
  ['§4.4.2.4 a malformed certificate', 42, CERT, replace(CERT, '00 000006 000001 30 0000')],
  ['§4.4.3 a PKCS#1 signature', 47, VERIFY, splice(4, 2, '0401')],
  ['§4.4.3 a scheme for another curve', 47, VERIFY, splice(4, 2, '0503')],
  ['§4.4.3 a wrong signature', 51, VERIFY, flipLast],
  ['§4.4.4 a wrong Finished', 51, FINISHED, flipLast],
  ['§4.6.1 an empty ticket', 50, TICKET, replace(TICKET, '00000001 00000000 00 0000 0000')],
  ['RFC 7301 §3.1 two protocols', 50, EE, set(16, '0006 026833 026833')],
  ['RFC 9001 §4.1.3 data after the hello', VIOLATION, SH, follow('08')],
  ['RFC 9001 §4.4 a request after the handshake', VIOLATION, TICKET, replace(REQUEST, '00 0000')],
  ['RFC 9001 §4.6.1 another max_early_data_size', VIOLATION, TICKET, set(42, '00004000')],
  ['RFC 9001 §6 KeyUpdate', 10, TICKET, replace(24, '00')],
  ['RFC 9001 §8.1 no ALPN', 120, EE, drop(16)],
  ['RFC 9001 §8.1 a protocol that was not offered', 120, EE, set(16, '0003 026832')],
  ['RFC 9001 §8.2 no transport parameters', 109, EE, drop(57)],
];

for (const [sender, receiver, cases] of [
  ['client', 'server', FROM_CLIENT],
  ['server', 'client', FROM_SERVER],
]) {
  t.test(`the ${receiver} refuses (a bare section is of RFC 8446)`, async (t) => {
    for (const [title, alert, ...tampering] of cases)
      t.equal(run(sender, ...tampering).outcome, `${receiver}: ${alert}`, title);
  });
}

t.test('after the handshake', async (t) => {
  const { server } = handshake();
  t.throws(() => server.tls.receive(3, frame(24, hex('00'))), { alert: 10 }, 'RFC 9001 §6 KeyUpdate');
  t.throws(() => server.tls.receive(3, frame(TICKET)), { alert: 10 }, 'a ticket to a server');
  for (const level of [0, 1, 2])
    t.throws(() => server.tls.receive(level, hex('01')), ProtocolViolation, `level ${level}`);
});

t.test('a handshake that has failed takes nothing more', async (t) => {
  let finished;
  const { client } = run('server', FINISHED, (message) => {
    finished = message;
    return flipLast(message);
  });
  t.throws(() => client.tls.receive(2, finished), { alert: 10 });
  t.notOk(client.complete);
});

t.test('a server tries only the first four tickets', async (t) => {
  const behind = (count) => (message) => {
    const hello = readClientHello(message);
    const junk = Array(count).fill({ ...hello.psks[0], ticket: hex('00') });
    const writer = new Writer();
    writeClientHello(writer, { ...hello, psks: [...junk, ...hello.psks] });
    return writer.finish();
  };
  t.equal(run('client', CH, behind(3), 'resumed').outcome, 'server: 51', 'the fourth gets as far as its stale binder');
  t.ok(run('client', CH, behind(4), 'resumed').server.sentTypes.includes(CERT), 'the fifth is not looked at');
});

t.test('what must be tolerated', async (t) => {
  const answers = (change, setup) => run('client', CH, change, setup).server.sentTypes;
  const FULL = [SH, EE, CERT, VERIFY, FINISHED];
  t.same(answers(both(set(43, '06 7a7a 0304 0303'), append(0xfe0d, 'ff'))), FULL, 'unknown versions and extensions');
  t.same(answers(set(51, '0000')).slice(0, 1), [SH], '§4.2.8 no shares');
  t.same(answers(set(45, '01 00'), 'resumed'), FULL, '§4.2.9 psk_ke alone leads to a full handshake');
  t.equal(run('server', TICKET, append(999)).client.sessions.length, 1, '§4.6.1 an unknown extension in a ticket');
  t.same(run('server', TICKET, splice(4, 4, zeros(4))).client.sessions, [], '§4.6.1 a lifetime of zero');
  t.ok(run('server', REQUEST, append(999), 'mutual').client.error.message.includes('signature'), '§4.3.2 read on');

  const link = new Link();
  const first = readClientHello(link.client.outbox.shift().message);
  const writer = new Writer();
  writeServerHello(writer, { isRetry: true, cipherSuite: 0x1301, cookie: hex('c00c1e') });
  link.client.tls.receive(0, writer.finish());
  t.same(readClientHello(link.client.outbox[0].message), { ...first, cookie: hex('c00c1e') }, '§4.2.2 a cookie alone');
});

t.test('no change to a handshake message goes unnoticed, or throws anything but an alert', async (t) => {
  const setups = fc.constantFrom('hybrid', 'retry', 'mutual', 'resumed');
  const property = fc.property(
    setups,
    fc.nat(4),
    fc.nat(400),
    fc.integer({ min: 0, max: 255 }),
    (setup, nth, at, mask) => {
      let count = 0;
      const tamper = (message) => {
        if (count++ !== nth) return message;
        const offset = at % (message.length - 4);
        if (mask === 0) return frame(message[0], message.subarray(4, 4 + offset));
        return Buffer.from(message).fill(message[offset + 4] ^ mask, offset + 4, offset + 5);
      };
      return /^(client|server): /.test(handshake({ ...SETUPS[setup](), tamper }).outcome);
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 120 }));
});

t.test('each message reads back as it was written', async (t) => {
  const bytes = (minLength, maxLength = 300) => fc.uint8Array({ minLength, maxLength });
  const list = (item, minLength = 1) => fc.array(item, { minLength, maxLength: 4 });
  const maybe = (item) => fc.option(item, { nil: undefined });
  const record = (fields) => fc.record(fields, { noNullPrototype: true });
  const [code, uint32, flag] = [fc.nat(0xffff), fc.integer({ min: 0, max: 2 ** 32 - 1 }), fc.boolean()];
  const protocol = fc.string({ minLength: 1, unit: 'grapheme' });
  const keyShare = record({ group: code, publicKey: bytes(1) });
  const clientHello = record({
    random: bytes(32, 32),
    sessionId: bytes(0, 32),
    cipherSuites: list(code),
    servername: maybe(fc.domain()),
    protocols: list(protocol),
    groups: list(code),
    keyShares: list(keyShare, 0),
    signatureSchemes: list(code),
    transportParameters: bytes(0),
    cookie: maybe(bytes(1)),
    canResume: fc.constant(true),
    earlyData: flag,
    psks: list(record({ ticket: bytes(1), obfuscatedAge: uint32, binder: bytes(32, 48) }), 0),
  });
  const serverHello = fc.oneof(
    record({
      isRetry: fc.constant(false),
      random: bytes(32, 32),
      cipherSuite: code,
      keyShare,
      selectedPsk: maybe(code),
    }),
    record({ isRetry: fc.constant(true), cipherSuite: code, group: maybe(code), cookie: maybe(bytes(1)) }),
  );
  const codecs = { ...messages, readClientHello, writeClientHello, readServerHello, writeServerHello };
  for (const [name, arbitrary] of Object.entries({
    ClientHello: clientHello,
    ServerHello: serverHello,
    EncryptedExtensions: record({
      usedServerName: flag,
      protocol: maybe(protocol),
      transportParameters: bytes(0),
      earlyData: flag,
    }),
    CertificateRequest: list(code),
    Certificate: list(bytes(1), 0),
    CertificateVerify: record({ scheme: code, signature: bytes(0) }),
    NewSessionTicket: record({
      lifetime: uint32,
      ageAdd: uint32,
      nonce: bytes(0, 255),
      ticket: bytes(1),
      maxEarlyData: maybe(uint32),
    }),
  })) {
    const property = fc.property(arbitrary, (message) => {
      const writer = new Writer();
      codecs[`write${name}`](writer, message);
      deepStrictEqual(codecs[`read${name}`](writer.finish()), message);
    });
    t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 50 }), name);
  }
});
