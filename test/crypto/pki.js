// Makes certificates and revocation lists, good and bad.
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { AsnConvert, OctetString } from '@peculiar/asn1-schema';
import * as x509 from '@peculiar/asn1-x509';
import { encode, toPem } from './der.js';

export const DAY = 86_400_000;
const ALGORITHMS = {
  'ec sha256': '1.2.840.10045.4.3.2',
  'ec sha1': '1.2.840.10045.4.1',
  'rsa sha256': '1.2.840.113549.1.1.11',
};
const ATTRIBUTES = { CN: '2.5.4.3', O: '2.5.4.10', email: '1.2.840.113549.1.9.1' };
export const Usage = x509.KeyUsageFlags;
let serial = 0x1000;

export function name(parts) {
  const attribute = ([type, text]) => {
    const value = new x509.AttributeValue(type === 'email' ? { ia5String: text } : { utf8String: text });
    return new x509.RelativeDistinguishedName([new x509.AttributeTypeAndValue({ type: ATTRIBUTES[type], value })]);
  };
  return new x509.Name(Object.entries(parts).map(attribute));
}

export const rawExtension = (extnID, critical, bytes) =>
  new x509.Extension({ extnID, critical, extnValue: new OctetString(Uint8Array.from(bytes)) });
const extension = (id, critical, value) => rawExtension(id, critical, new Uint8Array(AsnConvert.serialize(value)));
const generalName = (value) => new x509.GeneralName(value);
const subtrees = (names) =>
  names && new x509.GeneralSubtrees(names.map((base) => new x509.GeneralSubtree({ base: generalName(base) })));
const spki = (keys) => keys.publicKey.export({ type: 'spki', format: 'der' });
const keyId = (keys) => new x509.KeyIdentifier(createHash('sha1').update(spki(keys)).digest());
const algorithmOf = (keys, hash) =>
  new x509.AlgorithmIdentifier({ algorithm: ALGORITHMS[`${keys.privateKey.asymmetricKeyType} ${hash}`] });

/** A certificate or list: its body, the algorithm and the signature. The library is slow, so it writes the body once. */
function signed(body, keys, hash) {
  const [bytes, algorithm] = [body, body.signature].map((part) => Buffer.from(AsnConvert.serialize(part)));
  const signature = encode({ tag: 3, content: Buffer.concat([Buffer.of(0), sign(hash, bytes, keys.privateKey)]) });
  return encode({ tag: 0x30, content: Buffer.concat([bytes, algorithm, signature]) });
}

export const newKeys = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });

function extensionsOf(
  { ca, pathLength, usage, purposes, altNames, permit, exclude, keyIds = true, extra = [] },
  keys,
  issuerKeys,
) {
  const constraints = { permittedSubtrees: subtrees(permit), excludedSubtrees: subtrees(exclude) };
  return [
    keyIds && extension('2.5.29.14', false, keyId(keys)),
    keyIds && extension('2.5.29.35', false, new x509.AuthorityKeyIdentifier({ keyIdentifier: keyId(issuerKeys) })),
    ca !== undefined &&
      extension('2.5.29.19', true, new x509.BasicConstraints({ cA: ca, pathLenConstraint: pathLength })),
    usage && extension('2.5.29.15', true, new x509.KeyUsage(usage)),
    purposes && extension('2.5.29.37', false, new x509.ExtendedKeyUsage(purposes)),
    altNames && extension('2.5.29.17', false, new x509.SubjectAlternativeName(altNames.map(generalName))),
    (permit || exclude) && extension('2.5.29.30', true, new x509.NameConstraints(constraints)),
    ...extra,
  ].filter(Boolean);
}

/** Self-signed without an `issuer`. `from` and `to` are days from now. */
export function issue(options) {
  const { subject, issuer, keys = newKeys(), from = -1, to = 30, hash = 'sha256', version = 2 } = options;
  const issuerKeys = issuer?.keys ?? keys;
  const serialNumber = Uint8Array.of(++serial >> 8, serial).buffer;
  const tbsCertificate = new x509.TBSCertificate({
    version,
    serialNumber,
    signature: algorithmOf(issuerKeys, hash),
    issuer: name(issuer?.subject ?? subject),
    subject: name(subject),
    validity: new x509.Validity({
      notBefore: new Date(Date.now() + from * DAY),
      notAfter: new Date(Date.now() + to * DAY),
    }),
    subjectPublicKeyInfo: AsnConvert.parse(spki(keys), x509.SubjectPublicKeyInfo),
    extensions: version === 0 ? undefined : new x509.Extensions(extensionsOf(options, keys, issuerKeys)),
  });
  const der = signed(tbsCertificate, options.signWith ?? issuerKeys, hash);
  const key = keys.privateKey.export({ type: 'pkcs8', format: 'pem' });
  return { subject, keys, serialNumber, der, key, cert: toPem('CERTIFICATE', der) };
}

export const authority = (CN, issuer, options) => issue({ subject: { CN }, issuer, ca: true, ...options });
export const leaf = (issuer, options) =>
  issue({ subject: { CN: 'leaf' }, issuer, ca: false, altNames: [{ dNSName: 'www.example.test' }], ...options });

export function revocationList(issuer, revoked = [], { from = -1, to = 1, signWith = issuer.keys, extensions } = {}) {
  const time = (days) => new x509.Time(new Date(Date.now() + days * DAY));
  const entries = revoked.map(
    ({ serialNumber }) => new x509.RevokedCertificate({ userCertificate: serialNumber, revocationDate: time(-1) }),
  );
  const tbsCertList = new x509.TBSCertList({
    version: 1,
    signature: algorithmOf(issuer.keys, 'sha256'),
    issuer: name(issuer.subject),
    thisUpdate: time(from),
    nextUpdate: time(to),
    revokedCertificates: entries.length > 0 ? entries : undefined,
    crlExtensions: extensions,
  });
  return toPem('X509 CRL', signed(tbsCertList, signWith, 'sha256'));
}
