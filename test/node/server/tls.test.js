// Each TLS option is tried over both transports, so that node:tls is the reference for what it means.

import { execFile } from 'node:child_process';
import { constants, generateKeyPairSync, randomBytes, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import tls from 'node:tls';
import { promisify } from 'node:util';
import t from 'tap';
import { createSecureContext, createServer } from '../../../dist/node/index.js';
import { peerCertificate } from '../../../dist/node/tls/index.js';
import { authority, leaf, revocationList } from '../../crypto/pki.js';
import { connect, identity, serve, until } from './clients.js';

const root = authority('root');
const intermediate = authority('intermediate', root);
const named = (CN, issuer = root, more = {}) =>
  leaf(issuer, { subject: { CN }, altNames: [{ dNSName: 'localhost' }], ...more });
const pem = ({ key, cert }) => ({ key, cert });
const ec = named('ec');
const rsa = named('rsa', root, { keys: generateKeyPairSync('rsa', { modulusLength: 2048 }) });
const other = named('other');
const third = named('third');
const exported = ({ keys }, options) => keys.privateKey.export({ format: 'pem', ...options });

const serveWith = (t, options, handler = (req, res) => res.end(req.socket.getCertificate().subject?.CN)) =>
  serve(t, { key: undefined, cert: undefined, ...options }, handler);

/** What a request gets over TCP and over QUIC: the handler's answer, or `refused`. */
async function answers(t, { port }, options = {}) {
  const over = async (protocol) => {
    const client = await connect(t, protocol, port, { ca: root.cert, ...options });
    const call = await client.fetch();
    client.close();
    return call.aborted ? 'refused' : call.text;
  };
  return [await over('h1'), await over('h3').catch(() => 'refused')];
}
const both = (answer) => [answer, answer];

t.test('keys and certificates in every form', async (t) => {
  const chained = named('ec', intermediate);
  const secret = { cipher: 'aes-128-cbc', passphrase: 'secret' };
  const everything = `Bag Attributes\n${chained.cert}${intermediate.cert}text between\n${chained.key}the end`;
  const rewritten = (change) => ({ key: change(chained.key), cert: change(chained.cert) + change(intermediate.cert) });
  const forms = {
    Buffers: { key: Buffer.from(ec.key), cert: new Uint8Array(Buffer.from(ec.cert)) },
    arrays: { key: [ec.key], cert: [Buffer.from(ec.cert)] },
    SEC1: { key: exported(ec, { type: 'sec1' }), cert: ec.cert },
    'encrypted PKCS#8': { key: exported(ec, { type: 'pkcs8', ...secret }), cert: ec.cert, passphrase: 'secret' },
    'encrypted SEC1': {
      key: [{ pem: exported(ec, { type: 'sec1', ...secret }), passphrase: 'secret' }],
      cert: ec.cert,
    },
    'one PEM with everything': { key: everything, cert: everything },
    'a chain completed from ca': { ...pem(chained), ca: intermediate.cert },
    CRLF: rewritten((text) => text.replaceAll('\n', '\r\n')),
    'a byte-order mark in each joined file': rewritten((text) => `\ufeff${text}`),
    'no last line end': rewritten((text) => text.trimEnd()),
    indented: rewritten((text) => text.replace(/^/gm, '  ')),
    'UTF-16': { key: Buffer.from(`\ufeff${ec.key}`, 'utf16le'), cert: Buffer.from(`\ufeff${ec.cert}`, 'utf16le') },
  };
  for (const [form, options] of Object.entries(forms)) {
    t.strictSame(await answers(t, await serveWith(t, options)), both('ec'), form);
  }
  const pfx = readFileSync(new URL('../../crypto/fixtures/ec-aes.pfx', import.meta.url));
  const bundled = await serveWith(t, { pfx, passphrase: 'secret' });
  t.strictSame(await answers(t, bundled, { rejectUnauthorized: false }), both('ec'), 'pfx');
});

t.test('RSA and ECDSA together', async (t) => {
  const server = await serveWith(t, { key: [exported(rsa, { type: 'pkcs1' }), ec.key], cert: [rsa.cert, ec.cert] });
  t.strictSame(await answers(t, server), both('ec'));
  t.strictSame(await answers(t, server, { sigalgs: 'RSA-PSS+SHA256:RSA+SHA256' }), both('rsa'));
});

t.test('what cannot work fails at start', async (t) => {
  const mismatch = { code: 'ERR_OSSL_X509_KEY_VALUES_MISMATCH' };
  t.throws(() => createServer({ key: other.key, cert: ec.cert }), mismatch);
  t.throws(() => createServer({ key: rsa.key, cert: ec.cert }), mismatch, 'even where Node would start');
  for (const options of [
    { maxVersion: 'TLSv1.2' },
    { secureProtocol: 'TLSv1_2_method' },
    { secureOptions: constants.SSL_OP_NO_TLSv1_3 },
    { ciphers: 'TLS_AES_128_CCM_SHA256' },
    { ciphers: 'DEFAULT:@SECLEVEL=3' },
    { ecdhCurve: 'secp521r1' },
    { sigalgs: 'DSA+SHA256' },
    { pskCallback: () => null },
  ]) {
    const message = new RegExp(`"${Object.keys(options)[0]}"`);
    t.throws(() => createServer({ ...pem(ec), ...options }), { code: 'ERR_QUIC_UNSUPPORTED_TLS_OPTION', message });
  }
  for (const options of [{ secret: 'short' }, { secret: [] }, { secret: 7 }, { crypto: 'rot13' }, { earlyData: 1 }]) {
    t.throws(() => createServer(options), { code: /^ERR_INVALID_ARG/, message: new RegExp(Object.keys(options)[0]) });
  }
});

t.test('ciphers, ecdhCurve and crypto', async (t) => {
  const ciphers = 'ECDHE-ECDSA-AES128-GCM-SHA256:TLS_AES_128_CCM_SHA256:TLS_CHACHA20_POLY1305_SHA256';
  const options = { ...pem(ec), ciphers, ecdhCurve: 'P-521:prime256v1', crypto: 'noble' };
  const server = await serveWith(t, options, (req, res) => res.end(req.socket.getCipher().standardName));
  t.strictSame(await answers(t, server, { ecdhCurve: 'auto' }), both('TLS_CHACHA20_POLY1305_SHA256'));
  t.strictSame(await answers(t, server, { ecdhCurve: 'X25519' }), both('refused'));
  t.strictSame(await answers(t, server, { ecdhCurve: 'auto', ciphers: 'TLS_AES_128_GCM_SHA256' }), both('refused'));
});

t.test('addContext', async (t) => {
  const server = await serveWith(t, pem(ec));
  server.addContext('*.example.test', pem(other));
  server.addContext('late.example.test', createSecureContext(pem(third)));
  for (const [servername, expected] of [
    ['www.example.test', 'other'],
    ['late.example.test', 'third'],
    ['a.b.example.test', 'ec'],
    ['www.examplextest', 'ec'],
  ]) {
    t.strictSame(await answers(t, server, { servername, rejectUnauthorized: false }), both(expected), servername);
  }
  const shouted = await answers(t, server, { servername: 'WWW.Example.test', rejectUnauthorized: false });
  t.equal(shouted[1], 'other', 'case does not matter');
  const foreign = tls.createSecureContext(pem(ec));
  t.throws(() => server.addContext('a', foreign), { code: 'ERR_TLS_INVALID_CONTEXT', message: /from 'quillon'/ });
  t.throws(() => server.addContext('', pem(ec)), { code: 'ERR_TLS_REQUIRED_SERVER_NAME' });
});

t.test('SNICallback', async (t) => {
  const replies = {
    now: (callback) => callback(null, createSecureContext(pem(other))),
    later: (callback) => setTimeout(callback, 10, null, createSecureContext(pem(third))),
    none: (callback) => callback(null),
    error: (callback) => callback(new Error('unknown host')),
    foreign: (callback) => callback(null, tls.createSecureContext(pem(other))),
  };
  const server = await serveWith(t, { ...pem(ec), SNICallback: (name, callback) => replies[name](callback) });
  const errors = [];
  server.on('tlsClientError', (error, socket) => errors.push({ error, from: socket.remoteAddress }));
  const ask = (servername) => answers(t, server, { servername, rejectUnauthorized: false });
  t.strictSame([await ask('now'), await ask('later'), await ask('none')], ['other', 'third', 'ec'].map(both));
  t.strictSame(await ask('error'), both('refused'));
  process.removeAllListeners('warning');
  const warned = once(process, 'warning');
  t.strictSame(await ask('foreign'), ['other', 'refused']);
  t.match(await warned, [{ code: 'ERR_TLS_INVALID_CONTEXT' }]);
  await until(() => errors.length === 3);
  t.match(errors.slice(1), [
    { error: { cause: { message: 'unknown host' } }, from: '127.0.0.1' },
    { error: { code: 'ERR_TLS_INVALID_CONTEXT' } },
  ]);
});

t.test('ALPNCallback can refuse a name', async (t) => {
  const ALPNCallback = ({ servername }) => (servername === 'localhost' ? 'http/1.1' : undefined);
  const server = await serveWith(t, { ...pem(ec), ALPNCallback });
  const offer = { ALPNProtocols: ['http/1.1'], rejectUnauthorized: false };
  t.strictSame(await answers(t, server, offer), both('ec'));
  t.strictSame(await answers(t, server, { ...offer, servername: 'closed.test' }), both('refused'));
});

t.test('setSecureContext drops no connection', async (t) => {
  const server = await serveWith(t, {});
  t.strictSame(await answers(t, server), both('refused'), 'a server may start without a certificate');
  server.setSecureContext(pem(ec));
  const open = await connect(t, 'h3', server.port, { ca: root.cert });
  server.setSecureContext(pem(other));
  t.throws(() => server.setSecureContext({ key: ec.key, cert: rsa.cert }));
  t.throws(() => server.setSecureContext({ ...pem(ec), minVersion: 'TLSv9' }));
  t.strictSame(await answers(t, server), both('other'));
  t.equal((await open.fetch()).text, 'ec');
});

t.test('client certificates', async (t) => {
  const report = ({ socket }, res) => {
    const { subject, issuerCertificate } = socket.getPeerCertificate(true);
    const issuer = socket.authorized && issuerCertificate.subject.CN;
    res.end(`${socket.authorized} ${socket.authorizationError} ${subject?.CN} ${issuer}`);
  };
  const options = { ...pem(ec), ca: root.cert, requestCert: true };
  const stranger = pem(named('stranger', authority('elsewhere')));
  const strict = await serveWith(t, { ...options, crl: revocationList(root, [rsa]) }, report);
  t.strictSame(await answers(t, strict, pem(other)), both('true null other root'));
  for (const client of [{}, stranger, pem(rsa)]) t.strictSame(await answers(t, strict, client), both('refused'));
  const lenient = await serveWith(t, { ...options, rejectUnauthorized: false }, report);
  t.strictSame(await answers(t, lenient), both('false UNABLE_TO_GET_ISSUER_CERT undefined false'));
  t.strictSame(await answers(t, lenient, stranger), both('false UNABLE_TO_VERIFY_LEAF_SIGNATURE stranger false'));
});

t.test("the client's options", async (t) => {
  const chained = named('ec', intermediate);
  const server = await serveWith(t, { key: chained.key, cert: chained.cert + intermediate.cert });
  t.strictSame(await answers(t, server, { ca: undefined }), both('refused'));
  t.strictSame(await answers(t, server, { ca: undefined, rejectUnauthorized: 0 }), both('refused'));
  t.strictSame(await answers(t, server, { servername: 'wrong.test' }), both('refused'));
  const secureContext = createSecureContext({ ca: root.cert });
  t.strictSame(await answers(t, server, { ca: undefined, secureContext }), both('ec'));
  t.strictSame(await answers(t, server, { checkServerIdentity: () => new Error('not pinned') }), both('refused'));

  const calls = [];
  const checkServerIdentity = (host, cert) => void calls.push([host, cert]);
  t.strictSame(await answers(t, server, { servername: 'any.test', checkServerIdentity }), both('ec'));
  t.same(calls[1], calls[0], 'checkServerIdentity gets what node:tls gives it');
  const { quic } = await connect(t, 'h3', server.port, { ca: root.cert });
  t.same(peerCertificate(quic.tls, true), calls[0][1]);
  t.same(peerCertificate(quic.tls).raw, new X509Certificate(chained.cert).raw);
});

t.test('NODE_EXTRA_CA_CERTS', async (t) => {
  const { port } = await serveWith(t, pem(ec));
  const program = `
    import { connect } from ${JSON.stringify(import.meta.resolve('./clients.js'))};
    const client = await connect({ teardown() {} }, 'h3', ${port}, { ca: undefined });
    console.log(client.quic.tls.peerChain.length);
    client.close();`;
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: join(t.testdir({ 'root.pem': root.cert }), 'root.pem') };
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], { env });
  t.equal(stdout, '2\n');
});

t.test('which servers resume a session', async (t) => {
  const handler = (req, res) => res.end(`${req.socket.isSessionReused()} ${req.headers['early-data']}`);
  async function resume(first, second, options = {}) {
    const session = await (await connect(t, 'h3', first.port, options)).session;
    return (await (await connect(t, 'h3', second.port, { session, ...options })).fetch()).text;
  }
  const start = (options) => serve(t, options, handler);
  const [secret, next, ticketKeys] = [randomBytes(32), randomBytes(32), randomBytes(48)];
  const [plain, shared, rotated] = [await start({}), await start({ secret }), await start({ secret: [next, secret] })];
  t.equal(await resume(plain, plain), 'true undefined');
  t.equal(await resume(plain, shared), 'false undefined');
  t.equal(await resume(shared, rotated), 'true undefined');
  rotated.setSecret(next);
  t.equal(await resume(shared, rotated), 'false undefined');
  const keyed = await start({ ticketKeys });
  t.equal(await resume(keyed, await start({ ticketKeys })), 'true undefined');
  const renewed = [await start({ ticketKeys }), await start({ ticketKeys })];
  for (const server of renewed) server.setSecureContext(identity);
  t.equal(await resume(keyed, renewed[0]), 'false undefined', 'a new context ends old sessions');
  t.equal(await resume(...renewed), 'true undefined', 'and servers that agreed still do');
  keyed.setSecret(secret);
  t.equal(await resume(shared, keyed), 'true undefined', 'a secret replaces ticketKeys');
  t.equal(await resume(shared, await start({ secret, secureOptions: constants.SSL_OP_NO_TICKET })), 'false undefined');
  const demanding = await start({ secret, requestCert: true, ca: identity.cert });
  t.equal(await resume(shared, demanding), '', 'a ticket does not stand in for a client certificate');

  const early = await start({ secret, earlyData: true });
  t.equal(await resume(early, shared, { earlyData: true }), 'true undefined', '0-RTT is off by default');
  t.equal(await resume(early, early, { earlyData: true }), 'true 1');
});

t.test('keylog', async (t) => {
  const server = await serveWith(t, pem(ec));
  const labels = [];
  server.on('keylog', (line, socket) => {
    t.match(`${socket.remoteAddress} ${line}`, /^127.0.0.1 [A-Z_0]+ [0-9a-f]{64} [0-9a-f]{64,96}\n$/);
    labels.push(line.toString().split(' ')[0]);
  });
  await answers(t, server);
  t.strictSame(labels.slice(5).sort(), labels.slice(0, 5).sort(), 'QUIC logs the secrets that TCP does');
});
