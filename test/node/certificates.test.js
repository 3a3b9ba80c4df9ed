// Certificates as people have them. Each verdict is held against that of node:https on this version of Node.
import { execFile } from 'node:child_process';
import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import nodeHttps from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { promisify } from 'node:util';
import t from 'tap';
import { loadCredentials, TrustStore } from '../../dist/crypto/index.js';
import quillon from '../../dist/node/index.js';
import { encode, flatten, rewrite, toPem } from '../crypto/der.js';
import { authority, leaf, rawExtension, revocationList } from '../crypto/pki.js';

const OK = 'served';
const LOCAL = { altNames: [{ dNSName: 'localhost' }] };
const root = authority('root');
const middle = authority('middle', root);
const good = leaf(middle, LOCAL);
const pemOf = (...chain) => ({ key: chain[0].key, cert: chain.map(({ cert }) => cert).join('') });
const fixture = (name) => readFileSync(new URL(`../crypto/fixtures/${name}`, import.meta.url));

async function serve(t, options, handler = (_req, res) => res.end(OK)) {
  const server = quillon.createServer(options, handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return server;
}

const ask = (https, server, options) =>
  new Promise((resolve) => {
    const target = { host: '127.0.0.1', port: server.address().port, servername: 'localhost', agent: false };
    https
      .get({ ...target, tcp: false, ...options }, (res) => resolve(text(res)))
      .on('error', (error) => resolve(error.code));
  });

/** A certificate with OpenSSL's trust settings, which accept or reject it for TLS servers. */
function withTrust(certificate, tag) {
  const serverAuth = { tag: 6, content: Buffer.from('2b06010505070301', 'hex') };
  const settings = encode({ tag: 0x30, content: [{ tag, content: [serverAuth] }] });
  return toPem('TRUSTED CERTIFICATE', Buffer.concat([certificate.der, settings]));
}
const [TRUSTED, REJECTED] = [0x30, 0xa0];

const explicit = leaf(undefined, {
  ...LOCAL,
  keys: generateKeyPairSync('ec', { namedCurve: 'P-256', paramEncoding: 'explicit' }),
});
const gapped = rewrite(authority('gap', root, { exclude: [{ iPAddress: '10.0.0.0/16' }] }), root, (body) => {
  flatten(body).find(({ tag }) => tag === 0x87).content = Buffer.of(10, 0, 0, 0, 255, 0, 255, 0);
});
const inGap = leaf(gapped, { altNames: [...LOCAL.altNames, { iPAddress: '10.1.0.3' }] });

t.test('a server gets the verdict that node:https gives it', async (t) => {
  const forUsers = [rawExtension('2.5.29.28', true, [48, 3, 0x81, 1, 255])];
  const small = authority('small', root, { keys: generateKeyPairSync('rsa', { modulusLength: 1024 }) });
  const manyNames = Array.from({ length: 90 }, (_, i) => ({ dNSName: `${'a'.repeat(200)}.${i}.test` }));
  const lists = [revocationList(root), revocationList(middle)];
  const chain = [good, middle];
  const server = await serve(t, {});
  // Without a verdict, the case differs between versions of Node.
  for (const [title, certificates, options, verdict] of [
    ['a curve that is spelled out', [explicit], { ca: explicit.cert }, OK],
    ['a subnet mask with a gap', [inGap, gapped], {}, 'UNSPECIFIED'],
    ['a TRUSTED CERTIFICATE', chain, { ca: withTrust(root, TRUSTED) }, OK],
    ['an intermediate that is marked as trusted', chain, { ca: withTrust(middle, TRUSTED) }, OK],
    ['a root that is marked as rejected', chain, { ca: withTrust(root, REJECTED) }, 'INVALID_PURPOSE'],
    ['a bundle whose end is cut off', chain, { ca: root.cert + middle.cert.slice(0, 99) }, OK],
    ['a root behind a damaged one', chain, { ca: middle.cert.replace('MII', 'MAA') + root.cert }],
    ['a root in DER', chain, { ca: root.der }, 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY'],
    ['no roots', chain, { ca: [] }, 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY'],
    ['a partial chain', chain, { ca: middle.cert, allowPartialTrustChain: true }, OK],
    ['RSA-1024', [leaf(small, LOCAL), small], {}],
    ['RSA-1024 at level 2', [leaf(small, LOCAL), small], { ciphers: 'DEFAULT:@SECLEVEL=2' }, 'UNSPECIFIED'],
    ['SHA-1', [leaf(root, { ...LOCAL, hash: 'sha1' })], {}, 'UNSPECIFIED'],
    ['SHA-1 at level 0', [leaf(root, { ...LOCAL, hash: 'sha1' })], { ciphers: 'DEFAULT:@SECLEVEL=0' }, OK],
    ['a chain over 16 KiB', [leaf(root, { altNames: [...LOCAL.altNames, ...manyNames] })], {}, OK],
    ['revocation lists', chain, { crl: lists }, OK],
    ['revocation lists in one file', chain, { crl: lists.join('') }],
    [
      'a partitioned list',
      chain,
      { crl: [lists[0], revocationList(middle, [good], { extensions: forUsers })] },
      'CERT_REVOKED',
    ],
  ]) {
    server.setSecureContext({ ...pemOf(...certificates), ciphers: 'DEFAULT:@SECLEVEL=0' });
    const [node, ours] = await Promise.all(
      [nodeHttps, quillon].map((it) => ask(it, server, { ca: root.cert, ...options })),
    );
    t.same({ ours, node }, { ours: node, node: verdict ?? node }, title);
  }
});

t.test('the verifier of other runtimes', async (t) => {
  const verify = (ca, ...chain) =>
    new TrustStore(ca.cert).verify(
      chain.map(({ der }) => der),
      'server',
      Date.now(),
    ).error?.code;
  t.equal(verify(explicit, explicit), undefined);
  t.equal(verify(root, inGap, gapped), 'UNSPECIFIED');
});

t.test('a client gets one verdict on both transports', async (t) => {
  const report = (req, res) => res.end(`${req.socket.authorized} ${req.socket.authorizationError}`);
  for (const [options, client, verdict] of [
    [{ ca: root.cert }, pemOf(good, middle), 'true null'],
    [{ ca: middle.cert, allowPartialTrustChain: true }, pemOf(good), 'false UNABLE_TO_GET_ISSUER_CERT'],
    [{ ca: explicit.cert }, pemOf(explicit), 'true null'],
    [{ ca: root.cert }, pemOf(leaf(root, { purposes: ['1.3.6.1.5.5.7.3.1'] })), 'false INVALID_PURPOSE'],
    [{ ca: root.cert, crl: revocationList(root, [middle]) }, pemOf(middle), 'false CERT_REVOKED'],
  ]) {
    const server = await serve(t, { ...pemOf(good), requestCert: true, rejectUnauthorized: false, ...options }, report);
    for (const https of [nodeHttps, quillon])
      t.equal(await ask(https, server, { ...client, rejectUnauthorized: false }), verdict);
  }
});

t.test('roots that are added while the program runs', async (t) => {
  const server = await serve(t, pemOf(good, middle));
  const secureContext = quillon.createSecureContext();
  t.equal(await ask(quillon, server, { secureContext }), 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
  secureContext.context.addCACert(root.cert);
  t.equal(await ask(quillon, server, { secureContext }), OK);

  const skip = !tls.setDefaultCACertificates && 'this Node has no tls.setDefaultCACertificates';
  await t.test('setDefaultCACertificates', { skip }, async (t) => {
    const agent = new quillon.Agent();
    t.teardown(() => agent.destroy());
    t.equal(await ask(quillon, server, { agent }), 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
    tls.setDefaultCACertificates([root.cert]);
    t.equal(await ask(quillon, server, { agent }), OK);
    tls.setDefaultCACertificates([]);
    t.equal(await ask(quillon, server, {}), 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
  });
});

t.test("the roots are Node's, read when Node reads them, and no global is added", async (t) => {
  const server = await serve(t, pemOf(good, middle));
  const cwd = t.testdir({ 'root.pem': root.cert + middle.cert.slice(0, 99), 'trusted.pem': root.cert });
  const program = `
    const names = () => [globalThis, Reflect].flatMap(Object.keys).length + Reflect.ownKeys(Reflect).length;
    const before = names();
    process.env.NODE_EXTRA_CA_CERTS = ${JSON.stringify(join(cwd, 'root.pem'))};
    process.chdir('..');
    const { get, generateCertificate } = await import(${JSON.stringify(import.meta.resolve('../../dist/node/index.js'))});
    await generateCertificate();
    const options = { host: '127.0.0.1', port: ${server.address().port}, servername: 'localhost', tcp: false };
    const ask = (get) => new Promise((end) => get(options, () => end('served')).on('error', ({ code }) => end(code)));
    const verdicts = [await ask(get), await ask((await import('node:https')).get)];
    process.stdout.write(JSON.stringify([...verdicts, names() - before]), () => process.exit());`;
  const { NODE_EXTRA_CA_CERTS: _, ...inherited } = process.env;
  const run = async (env, ...flags) => {
    const args = [...flags, '--input-type=module', '-e', program];
    const { stdout } = await promisify(execFile)(process.execPath, args, { cwd, env: { ...inherited, ...env } });
    return JSON.parse(stdout);
  };
  const [late, relative, fromOpenSsl] = await Promise.all([
    run({}),
    run({ NODE_EXTRA_CA_CERTS: 'root.pem' }),
    run({ SSL_CERT_FILE: join(cwd, 'trusted.pem') }, '--use-openssl-ca'),
  ]);
  t.same(late, ['UNABLE_TO_GET_ISSUER_CERT_LOCALLY', 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY', 0]);
  t.same(relative, [relative[1], relative[1], 0], 'Node 20 reads the file at launch, and later versions at first use');
  t.same(fromOpenSsl, [OK, OK, 0]);
});

t.test('a client reads an untidy ca over TCP too', async (t) => {
  const server = nodeHttps.createServer(pemOf(good, middle), (_req, res) => res.end(OK));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  const ca = Buffer.from(`\ufeff${root.cert}`, 'utf16le');
  t.equal(await ask(quillon, server, { ca, tcp: true, fallbackDelay: 0 }), OK);
  t.equal(await ask(quillon, server, { agent: new quillon.Agent({ ca }), tcp: true, fallbackDelay: 0 }), OK);
});

t.test('a pfx gives the certificate that Node gives, with any key and cipher', async (t) => {
  for (const [name, type] of [
    ['pss-signed', 'rsa'],
    ['pss-key', 'rsa-pss'],
    ['ed25519-3des', 'ed25519'],
    ['ed448-aes128', 'ed448'],
  ]) {
    const options = { pfx: fixture(`${name}.pfx`), passphrase: 'sécret' };
    const [{ chain, privateKey }] = loadCredentials(options);
    t.same(chain[0], tls.createSecureContext(options).context.getCertificate(), name);
    t.equal(privateKey.asymmetricKeyType, type);
    t.equal(await ask(quillon, await serve(t, options), { ca: new X509Certificate(chain[0]).toString() }), OK);
    t.throws(() => loadCredentials({ ...options, passphrase: 'no' }), { message: /"passphrase" is wrong/ });
  }
});

t.test('a wrong file is named, with its cure', async (t) => {
  const { key, cert } = good;
  const keyIn = (options) => createPrivateKey(key).export({ format: 'der', type: 'pkcs8', ...options });
  const pkcs7 = fixture('chain.p7b');
  const request = fixture('request.der');
  const pfx = fixture('ec-aes.pfx');
  const list = Buffer.from(revocationList(root).replace(/-----.*-----/g, ''), 'base64');
  for (const [options, message] of [
    [{ key, cert: good.der }, /"cert".*certificate in DER.*openssl x509 -inform DER/],
    [{ key: keyIn(), cert }, /"key".*private key in DER.*openssl pkey/],
    [{ key: keyIn({ type: 'sec1' }), cert }, /private key in DER/],
    [{ key: keyIn({ cipher: 'aes-128-cbc', passphrase: 'a' }), cert }, /private key in DER/],
    [{ key, cert: pkcs7 }, /PKCS#7.*-inform DER/],
    [{ key, cert: toPem('PKCS7', pkcs7) }, /PKCS#7.*-inform PEM/],
    [{ key, cert: toPem('CERTIFICATE', pkcs7) }, /PKCS#7/],
    [{ key, cert: request }, /certificate request/],
    [{ key, cert: toPem('NEW CERTIFICATE REQUEST', request) }, /certificate request/],
    [{ key: cert, cert: key }, /swapped/],
    [{ key, cert: key }, /private key in PEM.*swapped/],
    [{ key: good.keys.publicKey.export({ type: 'spki', format: 'pem' }), cert }, /public key/],
    [{ key, cert: Buffer.alloc(0) }, /empty/],
    [{ key: '\ufeff\r\n', cert }, /empty/],
    [{ key: '', cert }, /empty/],
    [{ key: btoa(key), cert }, /base64 of a private key in PEM/],
    [{ key, cert: good.der.toString('base64') }, /BEGIN and END lines/],
    [{ key: pfx, cert: pfx }, /PKCS#12.*as "pfx"/],
    [{ pfx: key + cert }, /as "key" and "cert"/],
    [{ pfx: pfx.toString() }, /read as text/],
    [{ pfx: pfx.subarray(0, 200) }, /cut off/],
    [{ pfx: fixture('rsa-rc2.pfx'), passphrase: 'secret' }, /legacy.*openssl pkcs12 -legacy/],
    [{ key, cert: middle.cert + cert }, /must start with the certificate of "key"/],
    [{ key, cert, crl: list }, /revocation list in DER/],
  ]) {
    t.throws(() => quillon.createServer(options), { message }, String(message));
  }
  t.doesNotThrow(() => quillon.createServer({ key: JSON.stringify(key), cert }), 'line ends that are spelled out');

  const { port } = (await serve(t, pemOf(good, middle))).address();
  const [error] = await once(quillon.get({ host: '127.0.0.1', port, ca: root.der, tcp: false }), 'error');
  t.match(error.message, /"ca" has an entry.*certificate in DER/);
});
