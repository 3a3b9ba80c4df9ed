import { generateKeyPairSync } from 'node:crypto';
import { setImmediate as tick } from 'node:timers/promises';
import t from 'tap';
import { toHex } from '../../dist/bytes/index.js';
import { generateCertificate, getCryptoProvider, loadCredentials, TrustStore } from '../../dist/crypto/index.js';
import { readClientHello } from '../../dist/tls13/client-hello.js';
import { CIPHER_SUITE_NAMES, clientTls, GROUP_NAMES, serverTls } from '../../dist/tls13/index.js';
import { authority, leaf } from '../crypto/pki.js';
import { clientDefaults, handshake, identity, Link, serverDefaults } from './link.js';

const root = authority('root');
const middle = authority('middle', root);
const trust = new TrustStore(root.cert);
const issued = (options) => {
  const { key, cert } = leaf(middle, { altNames: [{ dNSName: 'localhost' }], ...options });
  return loadCredentials({ key, cert: cert + middle.cert });
};
const rsaKeys = generateKeyPairSync('rsa', { modulusLength: 2048 });
const [ecdsa, rsa] = [issued(), issued({ keys: rsaKeys })];
const stranger = loadCredentials(leaf(undefined));

function agrees(t, link, title) {
  const { client, server, outcome } = link;
  t.same([outcome, client.read, client.write], ['complete', server.write, server.read], title);
}
const retried = ({ server }) => server.sentTypes[1] === 2;

t.test('a full handshake', async (t) => {
  const link = handshake({ client: { groups: undefined } });
  agrees(t, link);
  const settled = { alpn: 'h3', servername: 'localhost', group: 'X25519MLKEM768', resumed: false };
  t.has(link.client.tls, settled);
  t.has(link.server.tls, settled);
  t.same([link.client.events, link.server.events], [['parameters of server'], ['parameters of client']]);
  t.equal(toHex(link.client.tls.peerCertificates[0]), toHex(link.server.tls.localCertificate));
  t.same(link.server.tls.peerCertificates, []);
  t.equal(link.server.tls.handler, undefined, "the server drops the handshake's state");
});

t.test('each suite and group, between the two providers', async (t) => {
  for (const [i, group] of GROUP_NAMES.entries()) {
    const suite = CIPHER_SUITE_NAMES[i % 3];
    for (const side of ['client', 'server']) {
      const options = { client: { cipherSuites: [suite], groups: [group] }, server: {} };
      options[side].crypto = getCryptoProvider('noble');
      const link = handshake(options);
      agrees(t, link, `${suite}, ${group}, noble as ${side}`);
      t.same([link.server.tls.cipherSuite.name, link.server.tls.group], [suite, group]);
    }
  }
});

t.test('messages may be cut anywhere', async (t) => {
  for (const chunkSize of [1, 3, 100])
    agrees(t, handshake({ chunkSize, server: { groups: ['P-256'] }, client: { groups: undefined } }));

  const link = new Link();
  link.server.tls.receive(0, link.client.outbox.shift().message);
  const [hello, ...rest] = link.server.outbox.splice(0);
  link.client.tls.receive(0, hello.message);
  const flight = Buffer.concat(rest.map(({ message }) => message));
  for (let at = 0; at < flight.length; at += 101) link.client.tls.receive(2, flight.subarray(at, at + 101));
  agrees(t, link.run(), 'and several may share a chunk');
});

t.test('HelloRetryRequest only where no share will do', async (t) => {
  const client = { groups: undefined };
  const shares = readClientHello(new Link({ client }).client.outbox[0].message).keyShares.map(({ group }) => group);
  t.same(shares, [0x11ec, 0x1d]);
  const spared = handshake({ client, server: { groups: ['P-256', 'X25519'] } });
  t.same([spared.outcome, spared.server.tls.group, retried(spared)], ['complete', 'X25519', false]);
  const link = handshake({ client, server: { groups: ['secp384r1'], cipherSuites: ['TLS_AES_256_GCM_SHA384'] } });
  agrees(t, link);
  t.same([link.client.tls.group, retried(link), link.server.events.length], ['P-384', true, 1]);
});

t.test('each kind of key, with a chain', async (t) => {
  const kinds = [['ec', { namedCurve: 'P-384' }], ['ec', { namedCurve: 'P-521' }], ['ed25519'], ['ed448']];
  kinds.push(['rsa-pss', { modulusLength: 2048, hashAlgorithm: 'sha384' }]);
  for (const credentials of [ecdsa, rsa, ...kinds.map((kind) => issued({ keys: generateKeyPairSync(...kind) }))]) {
    const link = handshake({ client: { trust }, server: { credentials } });
    agrees(t, link, credentials[0].privateKey.asymmetricKeyType);
    t.same([link.client.tls.peerCertificates.length, link.client.tls.peerChain.length], [2, 3]);
  }
});

t.test('with RSA and ECDSA, each client gets one that it takes', async (t) => {
  const server = { credentials: [...rsa, ...ecdsa] };
  const used = (signatureSchemes) =>
    handshake({ client: { trust, signatureSchemes }, server }).server.tls.localCertificate;
  t.equal(used(undefined), ecdsa[0].chain[0]);
  t.equal(used(['RSA-PSS+SHA512']), rsa[0].chain[0]);
  t.equal(handshake({ client: { signatureSchemes: ['ed25519'] }, server }).outcome, 'server: 40');
});

t.test('server names', async (t) => {
  const seen = (client) => handshake({ client: { rejectUnauthorized: false, ...client } }).server.tls.servername;
  t.same(
    [
      { host: '127.0.0.1' },
      { host: '::1' },
      { servername: '' },
      { host: 'a.test.' },
      { servername: 'bücher.test' },
    ].map(seen),
    [undefined, undefined, undefined, 'a.test', 'xn--bcher-kva.test'],
  );
  t.equal(handshake({ client: { host: '::1' } }).outcome, 'complete');
  t.equal(handshake({ client: { host: '192.0.2.1', servername: 'localhost' } }).outcome, 'complete');
  t.equal(handshake({ server: { credentials: [] } }).outcome, 'server: 112');
});

t.test('a credentials callback may answer later, or fail', async (t) => {
  const asked = [];
  const credentials = async (name) => {
    asked.push(name);
    return ecdsa;
  };
  const link = handshake({ client: { trust, groups: undefined }, server: { credentials, groups: ['P-256'] } });
  t.equal(link.outcome, 'stalled');
  await tick();
  agrees(t, link.run());
  t.same(asked, ['localhost']);

  const cause = new Error('no database');
  const throwing = () => {
    throw cause;
  };
  for (const failing of [throwing, async () => throwing()]) {
    const failed = handshake({ server: { credentials: failing } });
    await tick();
    t.same([failed.outcome, failed.server.error.cause], ['server: 80', cause]);
  }
  const waiting = handshake({ server: { credentials: () => new Promise(() => {}) } });
  t.throws(() => waiting.server.tls.receive(0, Uint8Array.of(1)), /after the hello/, 'nothing is buffered meanwhile');
});

t.test("ALPN follows the server's order, and a failure names both sides' protocols", async (t) => {
  t.equal(handshake({ client: { alpn: ['a', 'é'] }, server: { alpn: ['c', 'é', 'a'] } }).client.tls.alpn, 'é');
  const link = handshake({ client: { alpn: ['a', 'b\n'] } });
  t.equal(link.outcome, 'server: 120');
  t.match(link.server.error.message, 'the client offered "a", "b\\n"; the server offered "h3"');
});

t.test('the client verifies the server', async (t) => {
  const refusal = (client) => {
    const link = handshake({ client });
    return [link.outcome, link.client.error?.cause.code];
  };
  t.same(refusal({ trust: undefined }), ['client: 48', 'DEPTH_ZERO_SELF_SIGNED_CERT']);
  t.same(refusal({ host: 'other.test' }), ['client: 42', 'ERR_TLS_CERT_ALTNAME_INVALID']);
  t.same(refusal({ now: () => Date.now() + 14 * 86_400_000 }), ['client: 45', 'CERT_HAS_EXPIRED']);
  t.equal(refusal({ trust, rejectUnauthorized: 0 })[0], 'client: 48', 'only false turns that off');
  const lenient = handshake({ client: { trust, rejectUnauthorized: false } });
  t.same([lenient.outcome, lenient.client.tls.authorizationError.code], ['complete', 'DEPTH_ZERO_SELF_SIGNED_CERT']);

  const mine = Object.assign(new Error('no'), { code: 'MINE' });
  t.same(refusal({ host: 'other.test', checkIdentity: () => undefined }), ['complete', undefined]);
  t.same(refusal({ checkIdentity: () => mine }), ['client: 42', 'MINE']);
  t.equal(refusal({ trust, checkIdentity: () => undefined })[0], 'client: 48', 'checkIdentity replaces only the name');
  t.same(refusal({ trust, host: 'other.test', verifyPeer: () => undefined }), ['complete', undefined]);
  const verifyPeer = () => {
    throw mine;
  };
  t.same(refusal({ verifyPeer }), ['client: 42', 'MINE']);
});

t.test('a certificate is worth nothing without its key, even where any is accepted', async (t) => {
  const stolen = [{ ...ecdsa[0], privateKey: stranger[0].privateKey }];
  const lenient = { verifyPeer: () => undefined, rejectUnauthorized: false };
  t.equal(handshake({ client: lenient, server: { credentials: stolen } }).outcome, 'client: 51');
  const link = handshake({ client: { credentials: stolen }, server: { ...lenient, requestCert: true } });
  t.same([link.outcome, link.server.tls.peerCertificates], ['server: 51', []]);
});

t.test('client certificates', async (t) => {
  const run = (credentials, server) =>
    handshake({ client: { credentials }, server: { requestCert: true, trust, ...server } });
  const link = run(rsa);
  agrees(t, link);
  t.same(
    [link.server.tls.peerCertificates.map(toHex), link.server.tls.authorizationError],
    [rsa[0].chain.map(toHex), undefined],
  );
  t.equal(run(undefined).outcome, 'server: 116');
  t.equal(run(stranger).outcome, 'server: 48');
  t.equal(run(issued({ purposes: ['1.3.6.1.5.5.7.3.1'] })).outcome, 'server: 43');
  const context = { credentials: serverDefaults.credentials, trust: new TrustStore(identity.cert) };
  t.equal(
    run(ecdsa, { credentials: () => context }).outcome,
    'server: 48',
    "a name's own authorities replace the others",
  );
  const lenient = (credentials) => run(credentials, { rejectUnauthorized: false }).server.tls.authorizationError.code;
  t.same([undefined, stranger].map(lenient), ['UNABLE_TO_GET_ISSUER_CERT', 'DEPTH_ZERO_SELF_SIGNED_CERT']);
  t.same(run(ecdsa, { requestCert: false }).client.sentTypes, [1, 20], 'none is sent unasked');
});

t.test('the key log and the exporter', async (t) => {
  const logs = { client: [], server: [] };
  const to = (side) => ({ keylog: (line) => logs[side].push(line) });
  const link = new Link({ client: to('client'), server: to('server') });
  const random = link.client.outbox[0].message.toString('hex', 6, 38);
  const exported = ({ tls }, label = 'label', length = 40) =>
    toHex(tls.exportKeyingMaterial(length, Buffer.from(label), Buffer.of(1)));
  t.throws(() => exported(link.client), { code: 'ERR_TLS_INVALID_STATE' });
  const { client, server } = link.run();
  t.same(logs.client, logs.server);
  t.equal(logs.client.length, 5);
  for (const [label, installed] of Object.entries({
    CLIENT_HANDSHAKE_TRAFFIC_SECRET: client.write[2],
    SERVER_HANDSHAKE_TRAFFIC_SECRET: client.read[2],
    CLIENT_TRAFFIC_SECRET_0: client.write[3],
    SERVER_TRAFFIC_SECRET_0: client.read[3],
  })) {
    t.ok(logs.client.includes(`${label} ${random} ${installed.split(' ')[1]}\n`), label);
  }
  t.equal(exported(client), exported(server));
  t.throws(() => exported(client, 'x'.repeat(250)), { code: 'ERR_OUT_OF_RANGE' });
  t.throws(() => exported(client, 'label', 8161), { code: 'ERR_OUT_OF_RANGE' });
});

t.test('with the same randomness, a handshake repeats exactly', async (t) => {
  const ed25519 = await generateCertificate({ keyType: 'ed25519' });
  const run = () => {
    let counter = 0;
    const random = (target) => target.fill(++counter);
    const client = { random, groups: undefined, trust: new TrustStore(ed25519.cert) };
    return handshake({ client, server: { random, credentials: loadCredentials(ed25519) } }).client.write[3];
  };
  t.type(run(), 'string');
  t.equal(run(), run());
});

t.test('bad options are refused by name', async (t) => {
  for (const bad of [{ alpn: [] }, { alpn: ['x'.repeat(256)] }, { groups: ['X448'] }, { cipherSuites: [] }]) {
    t.throws(() => serverTls({ ...serverDefaults, ...bad }), {
      code: 'ERR_INVALID_ARG_VALUE',
      message: Object.keys(bad)[0],
    });
  }
  t.throws(() => clientTls({ ...clientDefaults, host: 'a b' }), { message: '"host"' });
});
