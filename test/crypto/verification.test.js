import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import tls from 'node:tls';
import { OtherName } from '@peculiar/asn1-x509';
import t from 'tap';
import { checkHostName, TrustStore } from '../../dist/crypto/index.js';
import { flatten, rewrite } from './der.js';
import { authority, issue, leaf, name, newKeys, rawExtension, revocationList, Usage } from './pki.js';

const OK = 'accepted';
const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';
const dns = (...names) => names.map((dNSName) => ({ dNSName }));
const unknownExtension = (critical) => [rawExtension('1.2.3.4', critical, [5, 0])];
const expired = { from: -9, to: -2 };

const root = authority('root');
const middle = authority('middle', root);
const good = leaf(middle);
const selfSigned = leaf(undefined);
const otherRoot = authority('other root');
const weakKeys = generateKeyPairSync('rsa', { modulusLength: 768 });

const withLeaf = (options, more) => ({ chain: [leaf(middle, options), middle], ...more });
function withMiddle(options, leafOptions, more) {
  const issuer = authority('middle', root, options);
  return { chain: [leaf(issuer, leafOptions), issuer], ...more };
}
function withRoot(options, more) {
  const anchor = authority('root', undefined, options);
  const issuer = authority('middle', anchor);
  return { chain: [leaf(issuer), issuer], ca: [anchor], ...more };
}
function trustedItself(options) {
  const certificate = leaf(undefined, options);
  return { chain: [certificate], ca: [certificate] };
}
function withTwoMiddles(pathLength, lowerName) {
  const upper = authority('upper', root, { pathLength });
  const lower = authority(lowerName, upper);
  return { chain: [leaf(lower), lower, upper] };
}
const withLists = (...crl) => ({ chain: [good, middle], crl });
const alsoNamed = (...names) => ({ altNames: [...dns('www.example.test'), ...names] });
const crossSigned = authority('root', otherRoot, { keys: root.keys, ...expired });
const oldRoot = authority('root', undefined, { keys: root.keys, ...expired });

/** Edits the bytes of a scenario's certificate at `depth`. */
function rewritten(scenario, depth, change) {
  const chain = [...scenario.chain];
  chain[depth] = rewrite(chain[depth], chain[depth + 1] ?? root, change);
  return { ...scenario, chain };
}

/** The verdict that both node:tls and we must reach, for each chain. */
const CASES = {
  [OK]: {
    'a chain to a root': { chain: [good, middle] },
    'with its root': { chain: [good, middle, root] },
    'out of order, with a stray': { chain: [good, otherRoot, root, middle] },
    'the intermediate in ca': { chain: [good], ca: [root, middle] },
    'self-signed and in ca': trustedItself(),
    'self-signed, for signatures only': trustedItself({ usage: Usage.digitalSignature }),
    'an expired cross-signature above a trusted root': { chain: [good, middle, crossSigned], ca: [otherRoot, root] },
    'a renewed root beside the expired one': { chain: [good, middle], ca: [oldRoot, root] },
    'a version 1 root': withRoot({ version: 0 }),
    'a root signed with SHA-1': withRoot({ hash: 'sha1' }),
    'within the path length': withTwoMiddles(1, 'lower'),
    'a self-issued intermediate does not count': withTwoMiddles(0, 'upper'),
    'serverAuth throughout': withMiddle({ purposes: [SERVER_AUTH] }, { purposes: [CLIENT_AUTH, SERVER_AUTH] }),
    'an unknown extension': withLeaf({ extra: unknownExtension(false) }),
    'a wildcard': withLeaf({ altNames: dns('*.example.test') }),
    'an IP address': withLeaf({ altNames: [{ iPAddress: '192.0.2.1' }] }, { host: '192.0.2.1' }),
    'a common name alone': withLeaf({ subject: { CN: 'www.example.test' }, altNames: undefined }),
    'an empty subject': withLeaf({ subject: {} }),
    'a permitted domain': withMiddle({ permit: dns('EXAMPLE.test') }),
    'a permitted subdomain': withMiddle({ permit: dns('.example.test') }),
    'a permitted subnet': withMiddle({ permit: [{ iPAddress: '10.0.0.0/9' }] }, alsoNamed({ iPAddress: '10.127.0.1' })),
    'a permitted mailbox': withMiddle({ permit: [{ rfc822Name: 'a.test' }] }, alsoNamed({ rfc822Name: 'me@a.test' })),
    'a permitted organisation': withMiddle(
      { permit: [{ directoryName: name({ O: 'ours' }) }] },
      { subject: { O: 'Ours', CN: 'leaf' } },
    ),
    'lists that revoke another': withLists(revocationList(root), revocationList(middle, [selfSigned])),
  },
  DEPTH_ZERO_SELF_SIGNED_CERT: {
    'self-signed': { chain: [selfSigned] },
    'named as its issuer, without key identifiers': {
      chain: [leaf(root, { subject: root.subject, usage: Usage.digitalSignature, keyIds: false })],
    },
    'self-signed, with a namesake in ca': { chain: [selfSigned], ca: [leaf(undefined)] },
  },
  SELF_SIGNED_CERT_IN_CHAIN: { 'an unknown root': { chain: [good, middle, root], ca: [otherRoot] } },
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: {
    'no intermediate': { chain: [good] },
    'only the leaf in ca': { chain: [good], ca: [good] },
  },
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: {
    'no root': { chain: [good, middle], ca: [otherRoot] },
    "a root's namesake": { chain: [good, middle], ca: [authority('root')] },
  },
  UNABLE_TO_GET_ISSUER_CERT: { 'only the intermediate in ca': { chain: [good, middle], ca: [middle] } },
  CERT_HAS_EXPIRED: {
    leaf: withLeaf(expired),
    intermediate: withMiddle(expired),
    root: withRoot(expired),
    'self-signed and unknown': { chain: [leaf(undefined, expired)] },
  },
  CERT_NOT_YET_VALID: { leaf: withLeaf({ from: 2 }), intermediate: withMiddle({ from: 2 }) },
  CERT_SIGNATURE_FAILURE: {
    leaf: withLeaf({ signWith: newKeys() }),
    intermediate: withMiddle({ signWith: newKeys() }),
  },
  INVALID_PURPOSE: {
    'issued by a leaf': withMiddle({ ca: false }),
    'an intermediate without basic constraints': withMiddle({ ca: undefined }),
    'a version 1 intermediate': withMiddle({ version: 0 }),
    'a root that is no authority': withRoot({ ca: false }),
    'a leaf for clients': withLeaf({ purposes: [CLIENT_AUTH] }),
    'a leaf for any purpose': withLeaf({ purposes: ['2.5.29.37.0'] }),
    'an intermediate for clients': withMiddle({ purposes: [CLIENT_AUTH] }),
    'a root for clients': withRoot({ purposes: [CLIENT_AUTH] }),
    'a Netscape type for clients': withLeaf({ extra: [rawExtension('2.16.840.1.113730.1.1', false, [3, 2, 7, 0x80])] }),
  },
  PATH_LENGTH_EXCEEDED: { intermediate: withTwoMiddles(0, 'lower'), root: withRoot({ pathLength: 0 }) },
  ERR_TLS_CERT_ALTNAME_INVALID: {
    'another name': { chain: [good, middle], host: 'other.example.test' },
    'a wildcard two levels up': withLeaf({ altNames: dns('*.test') }),
    'an address as a DNS name': withLeaf({ altNames: dns('192.0.2.1') }, { host: '192.0.2.1' }),
    'a common name beside DNS names': withLeaf({ subject: { CN: 'www.example.test' }, altNames: dns('a.test') }),
    'a name that imitates a list': withLeaf({ altNames: dns('a.test, DNS:www.example.test') }),
  },
  UNSPECIFIED: {
    'an unknown critical extension in the leaf': withLeaf({ extra: unknownExtension(true) }),
    'an unknown critical extension in the root': withRoot({ extra: unknownExtension(true) }),
    'a leaf signed with SHA-1': withLeaf({ hash: 'sha1' }),
    'an intermediate that may not sign certificates': withMiddle({ usage: Usage.digitalSignature }),
    'a weak key': withMiddle({ keys: weakKeys }),
    'a domain that is not permitted': withMiddle({ permit: dns('ample.test') }),
    'one name of two not permitted': withMiddle({ permit: dns('example.test') }, alsoNamed({ dNSName: 'b.test' })),
    'an excluded domain': withMiddle({ exclude: dns('example.test') }),
    'a domain that the root excludes': withRoot({ exclude: dns('test') }),
    'a common name that is not permitted': withMiddle(
      { permit: dns('a.test') },
      { subject: { CN: 'www.example.test' }, altNames: undefined },
    ),
    'another subnet': withMiddle({ permit: [{ iPAddress: '10.0.0.0/9' }] }, alsoNamed({ iPAddress: '10.128.0.1' })),
    'another family': withMiddle({ permit: [{ iPAddress: '10.0.0.0/8' }] }, alsoNamed({ iPAddress: '::1' })),
    'all of IPv6 excluded': withMiddle({ exclude: [{ iPAddress: '::/0' }] }, alsoNamed({ iPAddress: '::1' })),
    'a mailbox in the subject': withMiddle({ permit: [{ rfc822Name: 'a.test' }] }, { subject: { email: 'me@b.test' } }),
    'an excluded URI': withMiddle(
      { exclude: [{ uniformResourceIdentifier: '.a.test' }] },
      alsoNamed({ uniformResourceIdentifier: 'spiffe://x.a.test/y' }),
    ),
    'another organisation': withMiddle(
      { permit: [{ directoryName: name({ O: 'ours' }) }] },
      { subject: { O: 'theirs' } },
    ),
  },
  CERT_REVOKED: {
    leaf: withLists(revocationList(root), revocationList(middle, [good])),
    intermediate: withLists(revocationList(root, [middle]), revocationList(middle)),
    'by the newer of two lists': withLists(
      revocationList(root),
      revocationList(middle, [], { from: -3 }),
      revocationList(middle, [good]),
    ),
  },
  UNABLE_TO_GET_CRL: { 'no list of the root': withLists(revocationList(middle)) },
  CRL_HAS_EXPIRED: { list: withLists(revocationList(root), revocationList(middle, [], expired)) },
  CRL_NOT_YET_VALID: { list: withLists(revocationList(root), revocationList(middle, [], { from: 1, to: 2 })) },
  CRL_SIGNATURE_FAILURE: { list: withLists(revocationList(root), revocationList(middle, [], { signWith: newKeys() })) },
};

function ourVerdict({ chain, ca = [root], crl, host = 'www.example.test', purpose = 'server', ...options }) {
  const store = new TrustStore(
    ca.map(({ cert }) => cert),
    { crl, ...options },
  );
  const result = store.verify(
    chain.map(({ der }) => der),
    purpose,
    Date.now(),
  );
  return (result.error ?? checkHostName(host, result.chain))?.code ?? OK;
}

const server = tls.createServer((socket) => socket.end());
await once(server.listen(0, '127.0.0.1'), 'listening');
t.teardown(() => server.close());

async function nodeVerdict({ chain, ca = [root], crl, host = 'www.example.test' }) {
  const cert = chain.map((certificate) => certificate.cert).join('');
  server.setSecureContext({ key: chain[0].key, cert, ciphers: 'DEFAULT:@SECLEVEL=0' });
  const socket = tls.connect({
    host: '127.0.0.1',
    port: server.address().port,
    ca: ca.map((certificate) => certificate.cert),
    crl,
    rejectUnauthorized: false,
    checkServerIdentity: (_name, peer) => tls.checkServerIdentity(host, peer),
  });
  await once(socket, 'secureConnect');
  socket.resume().end();
  return socket.authorized ? OK : socket.authorizationError;
}

for (const [verdict, cases] of Object.entries(CASES)) {
  await t.test(`as node:tls: ${verdict}`, async (t) => {
    for (const [title, scenario] of Object.entries(cases)) {
      t.same(
        { ours: ourVerdict(scenario), node: await nodeVerdict(scenario) },
        { ours: verdict, node: verdict },
        title,
      );
    }
  });
}

await t.test('odd encodings that node:tls refuses', async (t) => {
  const [ISSUER, VALIDITY, SUBJECT] = [3, 4, 5];
  const [NUMERIC_STRING, TELETEX_STRING, UTC_TIME, GENERALIZED_TIME, SET] = [0x12, 0x14, 0x17, 0x18, 0x31];
  const plain = { chain: [good, middle] };
  const endingAt = (tag, content) =>
    rewritten(plain, 0, (body) => body.content[VALIDITY].content.splice(1, 1, { tag, content }));
  const retagged = (scenario, depth, tag) =>
    rewritten(scenario, depth, (body) => Object.assign(flatten(body.content[SUBJECT]).at(-1), { tag }));
  const notOurs = withMiddle({ exclude: [{ directoryName: name({ O: 'ours' }) }] }, { subject: { O: 'ours' } });
  const hostInSubject = { subject: { CN: 'www.example.test' }, altNames: undefined };
  const utf8Mailbox = {
    otherName: new OtherName({
      typeId: '1.3.6.1.5.5.7.8.9',
      value: Uint8Array.from(Buffer.from('\x0c\x09me@b.test')).buffer,
    }),
  };
  const explicit = generateKeyPairSync('ec', { namedCurve: 'P-256', paramEncoding: 'explicit' });
  const forOneReason = rawExtension('2.5.29.31', false, Buffer.from('3010300ea008a0068604613a2f6281020640', 'hex'));

  for (const [title, scenario] of Object.entries({
    'an end in the year 49': endingAt(GENERALIZED_TIME, '00490101000000Z'),
    'a time without seconds': endingAt(UTC_TIME, '4901010000Z'),
    'a time with a fraction': endingAt(GENERALIZED_TIME, '20600101000000.5Z'),
    'a time with an offset': endingAt(UTC_TIME, '490101000000+0100'),
    'an excluded name behind an empty part': rewritten(notOurs, 0, (body) =>
      body.content[SUBJECT].content.unshift({ tag: SET, content: [] }),
    ),
    'an excluded host as a NumericString': retagged(
      withMiddle({ exclude: dns('example.test') }, hostInSubject),
      0,
      NUMERIC_STRING,
    ),
    'a mailbox in UTF-8 that is not permitted': withMiddle(
      { permit: [{ rfc822Name: 'a.test' }] },
      alsoNamed(utf8Mailbox),
    ),
    'a mailbox in the subject as a TeletexString': retagged(
      withMiddle({ permit: [{ rfc822Name: 'a.test' }] }, { subject: { email: 'me@a.test' } }),
      0,
      TELETEX_STRING,
    ),
    'a common name with a zero byte': withMiddle(
      { exclude: dns('a.test') },
      { subject: { CN: 'www.a.test\0.b' }, altNames: [{ iPAddress: '192.0.2.1' }] },
      { host: '192.0.2.1' },
    ),
    'a curve given by its parameters': withMiddle({ keys: explicit }),
    'a name that only prints as its issuer': (() => {
      const upper = authority('upper', root, { pathLength: 0 });
      const retag = (field) => (body) => Object.assign(flatten(body.content[field]).at(-1), { tag: NUMERIC_STRING });
      const lower = rewrite(authority('upper', upper), upper, retag(SUBJECT));
      return { chain: [rewrite(leaf(lower), lower, retag(ISSUER)), lower, upper] };
    })(),
    'a distribution point for some reasons only': withLeaf(
      { extra: [forOneReason] },
      { crl: [revocationList(root), revocationList(middle)] },
    ),
  })) {
    // From OpenSSL 3.5 on, some of these cannot even be loaded.
    const node = await nodeVerdict(scenario).catch(({ code }) => code);
    t.same({ ours: ourVerdict(scenario) === OK, node: node === OK }, { ours: false, node: false }, title);
  }
});

t.test('stricter than some versions of node:tls', async (t) => {
  const wildcard = withMiddle({ exclude: dns('www.example.test') }, { altNames: dns('*.example.test') });
  t.equal(ourVerdict(wildcard), 'UNSPECIFIED', 'a wildcard that covers an excluded host');
  const finalDot = withMiddle({ exclude: dns('example.test') }, { altNames: dns('www.example.test.') });
  t.equal(ourVerdict(finalDot), 'UNSPECIFIED', 'an excluded host with a final dot');
  t.equal(
    ourVerdict(withLeaf({ keys: generateKeyPairSync('rsa', { modulusLength: 1024 }) })),
    'UNSPECIFIED',
    'RSA-1024',
  );
  const oddScheme = alsoNamed({ uniformResourceIdentifier: 's_://a.test/' });
  t.equal(
    ourVerdict(withMiddle({ permit: [{ uniformResourceIdentifier: 'a.test' }] }, oddScheme)),
    'UNSPECIFIED',
    'a URI without a valid scheme',
  );
  const twice = [...unknownExtension(false), ...unknownExtension(false)];
  t.equal(ourVerdict(withLeaf({ extra: twice })), 'UNSPECIFIED', 'an extension twice');
});

t.test('usages', async (t) => {
  t.equal(ourVerdict(withLeaf({ usage: Usage.cRLSign })), 'INVALID_PURPOSE');
  t.equal(ourVerdict(withLeaf({ purposes: [CLIENT_AUTH] }, { purpose: 'client' })), OK);
  t.equal(ourVerdict(withLeaf({ purposes: [SERVER_AUTH] }, { purpose: 'client' })), 'INVALID_PURPOSE');
  t.equal(ourVerdict(withLeaf({ usage: Usage.keyEncipherment }, { purpose: 'client' })), 'INVALID_PURPOSE');
});

t.test('allowPartialTrustChain', async (t) => {
  t.equal(ourVerdict({ chain: [good], ca: [middle], allowPartialTrustChain: true }), OK);
  const forged = leaf(middle, { signWith: newKeys() });
  t.equal(ourVerdict({ chain: [forged], ca: [middle], allowPartialTrustChain: true }), 'CERT_SIGNATURE_FAILURE');
});

t.test('IPv6 addresses match in any spelling', async (t) => {
  const chain = [new X509Certificate(leaf(middle, { altNames: [{ iPAddress: '2001:db8::1' }] }).der)];
  t.equal(checkHostName('2001:DB8:0:0::1', chain), undefined);
  t.equal(checkHostName('2001:db8::2', chain).code, 'ERR_TLS_CERT_ALTNAME_INVALID');
});

t.test('hostile chains are refused', async (t) => {
  t.equal(ourVerdict({ chain: [{ der: Buffer.from('junk') }] }), 'UNSPECIFIED');
  t.equal(ourVerdict({ chain: [{ der: Buffer.from(good.cert) }, middle] }), 'UNSPECIFIED', 'PEM in place of DER');
  t.equal(ourVerdict({ chain: [{ der: Buffer.concat([good.der, Buffer.of(0)]) }, middle] }), 'UNSPECIFIED', 'a tail');
  t.equal(ourVerdict({ chain: [good, ...Array(32).fill(middle)] }), 'CERT_CHAIN_TOO_LONG');
  const first = authority('a', { subject: { CN: 'b' }, keys: root.keys });
  const second = authority('b', first, { keys: root.keys });
  t.equal(ourVerdict({ chain: [leaf(first), first, second] }), 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY', 'a loop');
  const many = dns(...Array.from({ length: 130 }, (_, i) => `${i}.test`));
  t.equal(
    ourVerdict(withMiddle({ permit: many }, { altNames: many }, { host: '1.test' })),
    'UNSPECIFIED',
    'many names',
  );
});

t.test('only certificates that a root vouches for reach the ASN.1 library', async (t) => {
  // The library finds the repeated extension, so another verdict shows that it never saw the certificate.
  const extra = [...unknownExtension(false), ...unknownExtension(false)];
  t.equal(ourVerdict({ chain: [leaf(undefined, { extra })] }), 'DEPTH_ZERO_SELF_SIGNED_CERT');
  t.equal(ourVerdict(withMiddle({ extra }, { extra }, { ca: [otherRoot] })), 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
  t.equal(ourVerdict(withMiddle({ ca: false }, { extra })), 'INVALID_PURPOSE', 'nor does a leaf vouch for any');
  t.equal(ourVerdict(withMiddle({ extra, signWith: newKeys() }, { extra })), 'CERT_SIGNATURE_FAILURE');
});

t.test('a flipped bit anywhere in a certificate is refused', async (t) => {
  const store = new TrustStore(root.cert);
  const accepted = [];
  const direct = issue({ subject: { CN: 'leaf' }, issuer: root });
  for (let at = 0; at < direct.der.length; at += 3) {
    const der = Buffer.from(direct.der);
    der[at] ^= 1 << (at % 8);
    if (!store.verify([der], 'server', Date.now()).error) accepted.push(at);
  }
  t.same(accepted, []);
  t.equal(store.verify([direct.der], 'server', Date.now()).error, undefined);
});

t.test("Node's roots are loaded once, on first use, and each can be read", async (t) => {
  let loads = 0;
  const store = new TrustStore(() => {
    loads++;
    return tls.rootCertificates;
  });
  t.equal(loads, 0);
  const errors = tls.rootCertificates.map(
    (pem) => store.verify([new X509Certificate(pem).raw], 'server', Date.now()).error,
  );
  // A root is no server certificate, and some have expired, but none may be unreadable, unknown or too weak.
  t.same(
    errors.filter((error) => error && !['INVALID_PURPOSE', 'CERT_HAS_EXPIRED'].includes(error.code)),
    [],
  );
  t.equal(loads, 1);
});

t.test('a long revocation list', async (t) => {
  const others = Array.from({ length: 3500 }, (_, i) => ({ serialNumber: Uint8Array.of(1, i >> 8, i).buffer }));
  t.equal(ourVerdict(withLists(revocationList(root), revocationList(middle, [...others, good]))), 'CERT_REVOKED');
});

t.test('a crl that cannot be honoured is refused at once', async (t) => {
  const delta = revocationList(root, [], { extensions: [rawExtension('2.5.29.27', true, [2, 1, 1])] });
  const forAuthorities = revocationList(root, [], {
    extensions: [rawExtension('2.5.29.28', false, [48, 3, 0x82, 1, 255])],
  });
  for (const crl of [delta, forAuthorities, 'crl.pem', '-----BEGIN X509 CRL-----\nAAAA\n-----END X509 CRL-----']) {
    t.throws(() => new TrustStore(root.cert, { crl }), { code: 'ERR_TLS_CRL_UNSUPPORTED' });
  }
});
