import { createHash, createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import t from 'tap';
import { checkHostName, generateCertificate, loadCredentials, TrustStore } from '../../dist/crypto/index.js';
import { authority, DAY, leaf } from './pki.js';

const root = authority('root');
const middle = authority('middle', root);
const ec = leaf(middle);
const rsa = await generateCertificate({ keyType: 'rsa', hosts: ['rsa.test'] });
const fixture = (name) => readFileSync(new URL(`fixtures/${name}.pfx`, import.meta.url));
const reexport = (pem, options) => createPrivateKey(pem).export({ format: 'pem', ...options });
const locked = (pem, type, passphrase) => reexport(pem, { type, passphrase, cipher: 'aes-128-cbc' });

/** The subjects of each credential's chain. */
const load = (options) =>
  loadCredentials(options).map(({ chain }) =>
    chain.map((der) => new X509Certificate(der).subject.slice(3)).join(' < '),
  );

t.test('keys in every format', async (t) => {
  for (const [{ key, cert }, types, name] of [
    [ec, ['pkcs8', 'sec1'], 'leaf'],
    [rsa, ['pkcs8', 'pkcs1'], 'rsa.test'],
  ]) {
    for (const type of types) {
      t.same(load({ key: reexport(key, { type }), cert }), [name], type);
      const encrypted = locked(key, type, 'sécret');
      t.same(load({ key: encrypted, cert, passphrase: 'sécret' }), [name], `encrypted ${type}`);
      t.throws(() => load({ key: encrypted, cert }), { code: 'ERR_OSSL_BAD_DECRYPT', message: /missing/ });
      t.throws(() => load({ key: encrypted, cert, passphrase: 'no' }), {
        code: 'ERR_OSSL_BAD_DECRYPT',
        message: /wrong/,
      });
    }
  }
  const parameters = '-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n';
  t.same(
    load({ key: parameters + reexport(ec.key, { type: 'sec1' }), cert: ec.cert }),
    ['leaf'],
    'as ecparam writes it',
  );
});

t.test('one PEM with everything, however it was saved', async (t) => {
  const all = ec.key + ec.cert + middle.cert;
  const forms = {
    string: all,
    Buffer: Buffer.from(all),
    'a view': new DataView(new TextEncoder().encode(`xx${all}`).buffer, 2),
    'an array': [all],
    'the key last': ec.cert + middle.cert + ec.key,
    'the leaf last': middle.cert + ec.key + ec.cert,
    'the leaf twice': all + ec.cert,
    CRLF: all.replaceAll('\n', '\r\n'),
    CR: all.replaceAll('\n', '\r'),
    BOM: Buffer.from(`\ufeff${all}`),
    'UTF-16': Buffer.from(`\ufeff${all}`, 'utf16le'),
    'text around': `Bag Attributes: é\n${ec.key}subject=leaf\n${ec.cert}\n\n# issuer\n${middle.cert}the end`,
    indented: all.replace(/^/gm, '  '),
    'files joined without a newline': ec.key.trim() + ec.cert.trim() + middle.cert.trim(),
  };
  for (const [title, pem] of Object.entries(forms)) t.same(load({ key: pem, cert: pem }), ['leaf < middle'], title);
});

t.test('RSA and ECDSA together, in any order, each with its passphrase', async (t) => {
  const key = [{ pem: locked(rsa.key, 'pkcs8', 'own'), passphrase: 'own' }, { pem: locked(ec.key, 'pkcs8', 'shared') }];
  t.same(load({ key, cert: [ec.cert + middle.cert, rsa.cert], passphrase: 'shared' }), ['leaf < middle', 'rsa.test']);
});

t.test('ca completes a certificate that comes alone', async (t) => {
  t.same(load({ ...ec, ca: [rsa.cert, root.cert + middle.cert] }), ['leaf < middle < root']);
  t.same(load({ key: ec.key, cert: ec.cert + middle.cert, ca: root.cert }), ['leaf < middle']);
});

t.test('mistakes fail at once, by name', async (t) => {
  t.same(load({}), []);
  const mismatch = { code: 'ERR_OSSL_X509_KEY_VALUES_MISMATCH' };
  t.throws(() => createSecureContext({ key: root.key, cert: ec.cert }), mismatch, "Node's code");
  t.throws(() => load({ key: root.key, cert: ec.cert }), mismatch);
  t.throws(() => load({ key: rsa.key, cert: ec.cert }), mismatch);
  t.throws(() => load({ key: [ec.key, rsa.key], cert: ec.cert }), mismatch);
  t.throws(() => load({ key: ec.key }), { message: /"cert" is needed/ });
  t.throws(() => load({ cert: ec.cert }), { message: /"key" is needed/ });
  t.throws(() => load({ key: 'key.pem', cert: ec.cert }), { message: /"key".*not its path/ });
  t.throws(() => load({ key: ec.key, cert: 'cert.pem' }), { code: 'ERR_OSSL_PEM_NO_START_LINE' });
  t.throws(() => load({ key: ec.key, cert: ec.cert.replace('MII', 'MAA') }), { message: /"cert" has a damaged/ });
  t.throws(() => load({ key: ec.key, cert: ec.cert + middle.cert.slice(0, 200) }), { message: /"cert" is cut off/ });
  t.throws(() => load({ key: 1, cert: ec.cert }), { code: 'ERR_INVALID_ARG_TYPE', message: /"key"/ });
});

t.test('pfx files that OpenSSL wrote', async (t) => {
  t.same(load({ pfx: fixture('ec-aes'), passphrase: 'secret' }), ['ec < pfx-ca']);
  t.same(load({ pfx: fixture('ec-unicode'), passphrase: 'sécret€' }), ['ec']);
  t.same(load({ pfx: fixture('ec-plain') }), ['ec']);
  const pfx = [fixture('rsa-empty'), { buf: fixture('rsa-rc2'), passphrase: 'secret' }];
  t.same(load({ pfx }), ['self', 'rsa < pfx-ca']);
  const [self, issued] = loadCredentials({ pfx });
  t.ok(self.leaf.verify(self.leaf.publicKey), 'the certificate is unchanged');
  t.ok(issued.leaf.verify(new X509Certificate(issued.bundledAuthorities[0]).publicKey), 'its authority is at hand');
  for (const options of [
    { pfx: fixture('ec-aes') },
    { pfx: fixture('ec-unicode'), passphrase: 'é' },
    { pfx: 'a.pfx' },
  ]) {
    t.throws(() => load(options), { code: 'ERR_TLS_PFX_UNREADABLE' });
  }
});

t.test('generateCertificate: by default, one that browsers pin', async (t) => {
  const { key, cert, hash } = await generateCertificate();
  const parsed = new X509Certificate(cert);
  t.same(Buffer.from(hash), createHash('sha256').update(parsed.raw).digest());
  t.equal(parsed.publicKey.asymmetricKeyDetails.namedCurve, 'prime256v1');
  t.equal(Date.parse(parsed.validTo) - Date.parse(parsed.validFrom), 13 * DAY);
  t.ok(parsed.verify(parsed.publicKey) && parsed.checkPrivateKey(createPrivateKey(key)));
  const { chain, error } = new TrustStore(cert).verify([parsed.raw], 'server', Date.now());
  t.same([error, ...['localhost', '127.0.0.1', '::1'].map((host) => checkHostName(host, chain))].filter(Boolean), []);
});

t.test('generateCertificate: options', async (t) => {
  const hosts = ['Bücher.test', '*.a.test', '[2001:db8::1]', '::ffff:1.2.3.4', '10.0.0.1'];
  const validFrom = new Date('2049-12-31T00:00:00Z');
  const parsed = new X509Certificate(
    (await generateCertificate({ hosts, days: 2, keyType: 'ed25519', validFrom })).cert,
  );
  t.equal(
    parsed.subjectAltName.replaceAll('IP Address:', ''),
    'DNS:xn--bcher-kva.test, DNS:*.a.test, 2001:DB8:0:0:0:0:0:1, 0:0:0:0:0:FFFF:102:304, 10.0.0.1',
  );
  t.equal(Date.parse(parsed.validTo), Date.parse('2050-01-02T00:00:00Z'));
  t.ok(parsed.verify(parsed.publicKey));
  for (const options of [
    ...[[], 'a.test', ['a b'], ['a.test:443'], ['https://a.test'], ['1.2.3.999'], ['']].map((list) => ({
      hosts: list,
    })),
    { days: 0 },
    { days: '3' },
    { keyType: 'dsa' },
    { validFrom: new Date(Number.NaN) },
  ]) {
    await t.rejects(generateCertificate(options), { code: 'ERR_INVALID_ARG_VALUE', message: Object.keys(options)[0] });
  }
});

t.test('a key that can be broken is refused at start, as in node:tls', async (t) => {
  const { key, cert } = leaf(undefined, { keys: generateKeyPairSync('rsa', { modulusLength: 768 }) });
  for (const load of [createSecureContext, loadCredentials])
    t.throws(() => load({ key, cert }), { code: 'ERR_SSL_EE_KEY_TOO_SMALL' });
});
