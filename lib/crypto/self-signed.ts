import { type KeyPairKeyObjectResult, sign } from 'node:crypto';
import type { Extension } from '@peculiar/asn1-x509';
import { asn1, Oid } from './asn1.js';
import { isIpAddress } from './names.js';
import { toPem } from './pem.js';
import { randomBytes, secureRandom } from './random.js';

const MAX_COMMON_NAME_LENGTH = 64;

const SIGNATURES = {
  ec: { algorithm: '1.2.840.10045.4.3.2', parameters: undefined, hash: 'sha256' },
  rsa: { algorithm: '1.2.840.113549.1.1.11', parameters: null, hash: 'sha256' },
  ed25519: { algorithm: '1.3.101.112', parameters: undefined, hash: null },
};

/** Positive, and without a leading zero (RFC 5280 §4.1.2.2). */
function randomSerialNumber(): ArrayBuffer {
  return Uint8Array.of(0x40, ...randomBytes(secureRandom, 15)).buffer;
}

function extensionsFor(hosts: readonly string[]): Extension[] {
  const x509 = asn1();
  const extension = (extnID: string, critical: boolean, value: object): Extension =>
    new x509.Extension({ extnID, critical, extnValue: new x509.OctetString(x509.AsnConvert.serialize(value)) });
  const names = hosts.map((host) => new x509.GeneralName(isIpAddress(host) ? { iPAddress: host } : { dNSName: host }));
  return [
    extension(Oid.basicConstraints, true, new x509.BasicConstraints({ cA: false })),
    extension(Oid.keyUsage, true, new x509.KeyUsage(x509.KeyUsageFlags.digitalSignature)),
    extension(Oid.extendedKeyUsage, false, new x509.ExtendedKeyUsage([Oid.serverAuth, Oid.clientAuth])),
    extension(Oid.subjectAltName, false, new x509.SubjectAlternativeName(names)),
  ];
}

/** A certificate for `hosts`, which are in ASCII, and its key. The keys are on P-256, RSA or Ed25519. */
export function selfSign(
  { publicKey, privateKey }: KeyPairKeyObjectResult,
  hosts: readonly string[],
  [notBefore, notAfter]: readonly [Date, Date],
): { key: string; cert: string; der: Uint8Array } {
  const x509 = asn1();
  const { hash, ...signature } = SIGNATURES[privateKey.asymmetricKeyType as keyof typeof SIGNATURES];
  const signatureAlgorithm = new x509.AlgorithmIdentifier(signature);
  const value = new x509.AttributeValue({ utf8String: hosts[0].slice(0, MAX_COMMON_NAME_LENGTH) });
  const commonName = new x509.AttributeTypeAndValue({ type: Oid.commonName, value });
  const name = new x509.Name([new x509.RelativeDistinguishedName([commonName])]);
  // RFC 5280 §4.1.2.5.2 allows no fraction of a second.
  const inSeconds = (date: Date): Date => new Date(Math.floor(date.getTime() / 1000) * 1000);
  const spki = publicKey.export({ type: 'spki', format: 'der' });
  const tbsCertificate = new x509.TBSCertificate({
    version: x509.Version.v3,
    serialNumber: randomSerialNumber(),
    signature: signatureAlgorithm,
    issuer: name,
    subject: name,
    validity: new x509.Validity({ notBefore: inSeconds(notBefore), notAfter: inSeconds(notAfter) }),
    subjectPublicKeyInfo: x509.AsnConvert.parse(spki, x509.SubjectPublicKeyInfo),
    extensions: new x509.Extensions(extensionsFor(hosts)),
  });
  const signed = new Uint8Array(x509.AsnConvert.serialize(tbsCertificate));
  const signatureValue = Uint8Array.from(sign(hash, signed, privateKey)).buffer;
  const certificate = new x509.Certificate({ tbsCertificate, signatureAlgorithm, signatureValue });
  const der = new Uint8Array(x509.AsnConvert.serialize(certificate));
  return { key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(), cert: toPem('CERTIFICATE', der), der };
}
