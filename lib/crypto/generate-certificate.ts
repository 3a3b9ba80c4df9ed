import { createHash, generateKeyPair, type KeyObject, sign, X509Certificate } from 'node:crypto';
import { domainToASCII } from 'node:url';
import { promisify } from 'node:util';
import type { AlgorithmIdentifier, Extension, GeneralName, TBSCertificate } from '@peculiar/asn1-x509';
import { asn1, Oid } from './asn1.js';
import { optionError } from './errors.js';
import { MIN_RSA_BITS } from './limits.js';
import { isIpAddress } from './names.js';
import { randomBytes, secureRandom } from './random.js';

export interface CertificateOptions {
  /** DNS names and IP addresses. Default: `localhost`, `127.0.0.1` and `::1`. */
  hosts?: readonly string[];
  /** Default: 13. Browsers pin only certificates that last 14 days or less. */
  days?: number;
  /** Default: `'ec'`, on P-256, the one kind that every browser pins. */
  keyType?: 'ec' | 'rsa' | 'ed25519';
  /** Default: an hour ago, for clocks that run late; less for a certificate that lasts under a day. */
  validFrom?: Date;
}

export interface GeneratedCertificate {
  /** The private key, as PKCS#8 in PEM. */
  key: string;
  /** The certificate, in PEM. */
  cert: string;
  /** SHA-256 of the certificate, for `serverCertificateHashes`. */
  hash: Uint8Array<ArrayBuffer>;
}

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const MAX_COMMON_NAME_LENGTH = 64;
const generate = promisify(generateKeyPair);

interface KeyType {
  generate(): Promise<{ publicKey: KeyObject; privateKey: KeyObject }>;
  readonly signature: Partial<AlgorithmIdentifier>;
  readonly hash: string | null;
}

const KEY_TYPES: Record<string, KeyType> = {
  ec: {
    generate: () => generate('ec', { namedCurve: 'P-256' }),
    signature: { algorithm: Oid.ecdsaWithSha256 },
    hash: 'sha256',
  },
  rsa: {
    generate: () => generate('rsa', { modulusLength: MIN_RSA_BITS }),
    signature: { algorithm: Oid.sha256WithRsa, parameters: null },
    hash: 'sha256',
  },
  ed25519: { generate: () => generate('ed25519'), signature: { algorithm: Oid.ed25519 }, hash: null },
};

/** A host as a certificate holds it: an address in its usual form, or a name in ASCII. */
function normalizeHost(host: unknown): string {
  if (typeof host === 'string' && !/[\s/?#@\\]/.test(host)) {
    const ascii = domainToASCII(host.includes(':') && !host.startsWith('[') ? `[${host}]` : host);
    if (ascii.startsWith('[')) return ascii.slice(1, -1);
    if (/^(\*\.)?[\w-]+(\.[\w-]+)*$/.test(ascii)) return ascii;
  }
  throw optionError('hosts', `has ${JSON.stringify(host)}, which is neither a DNS name nor an IP address.`);
}

function extensionsFor(hosts: readonly string[]): Extension[] {
  const x509 = asn1();
  const extension = (extnID: string, critical: boolean, value: object): Extension =>
    new x509.Extension({ extnID, critical, extnValue: new x509.OctetString(x509.AsnConvert.serialize(value)) });
  const altName = (host: string): GeneralName =>
    new x509.GeneralName(isIpAddress(host) ? { iPAddress: host } : { dNSName: host });
  return [
    extension(Oid.basicConstraints, true, new x509.BasicConstraints({ cA: false })),
    extension(Oid.keyUsage, true, new x509.KeyUsage(x509.KeyUsageFlags.digitalSignature)),
    extension(Oid.extendedKeyUsage, false, new x509.ExtendedKeyUsage([Oid.serverAuth, Oid.clientAuth])),
    extension(Oid.subjectAltName, false, new x509.SubjectAlternativeName(hosts.map(altName))),
  ];
}

function describe(hosts: string[], notBefore: Date, notAfter: Date, type: KeyType, key: KeyObject): TBSCertificate {
  const x509 = asn1();
  const value = new x509.AttributeValue({ utf8String: hosts[0].slice(0, MAX_COMMON_NAME_LENGTH) });
  const attribute = new x509.AttributeTypeAndValue({ type: Oid.commonName, value });
  const name = new x509.Name([new x509.RelativeDistinguishedName([attribute])]);
  const serialNumber = new Uint8Array(randomBytes(secureRandom, 16));
  // Positive, and without a leading zero (RFC 5280 §4.1.2.2).
  serialNumber[0] = 0x40 | (serialNumber[0] & 0x3f);
  return new x509.TBSCertificate({
    version: x509.Version.v3,
    serialNumber: serialNumber.buffer,
    signature: new x509.AlgorithmIdentifier(type.signature),
    issuer: name,
    subject: name,
    validity: new x509.Validity({ notBefore, notAfter }),
    subjectPublicKeyInfo: x509.AsnConvert.parse(key.export({ format: 'der', type: 'spki' }), x509.SubjectPublicKeyInfo),
    extensions: new x509.Extensions(extensionsFor(hosts)),
  });
}

function validityOf({ days = 13, validFrom }: CertificateOptions): [Date, Date] {
  if (typeof days !== 'number' || !(days > 0 && days <= 36_500)) {
    throw optionError('days', 'must be a number above 0 and up to 36500.');
  }
  const start = validFrom ?? new Date(Date.now() - HOUR * Math.min(1, days));
  if (!(start instanceof Date && start.getUTCFullYear() >= 1950 && start.getUTCFullYear() < 9000)) {
    throw optionError('validFrom', 'must be a Date from the year 1950 on.');
  }
  return [start, new Date(start.getTime() + days * DAY)];
}

/** Makes a self-signed certificate. With the defaults, browsers accept it by its hash for WebTransport. */
export async function generateCertificate(options: CertificateOptions = {}): Promise<GeneratedCertificate> {
  const { hosts = ['localhost', '127.0.0.1', '::1'], keyType = 'ec' } = options;
  if (!Array.isArray(hosts) || hosts.length === 0) throw optionError('hosts', 'must be an array of one or more names.');
  if (!Object.hasOwn(KEY_TYPES, keyType)) throw optionError('keyType', "must be 'ec', 'rsa' or 'ed25519'.");
  const names = hosts.map(normalizeHost);
  const [notBefore, notAfter] = validityOf(options);
  const type = KEY_TYPES[keyType];
  const { publicKey, privateKey } = await type.generate();

  const { AsnConvert, Certificate } = asn1();
  const tbsCertificate = describe(names, notBefore, notAfter, type, publicKey);
  const signature = sign(type.hash, new Uint8Array(AsnConvert.serialize(tbsCertificate)), privateKey);
  const signatureValue = new Uint8Array(signature).buffer;
  const certificate = new Certificate({ tbsCertificate, signatureAlgorithm: tbsCertificate.signature, signatureValue });
  const der = new Uint8Array(AsnConvert.serialize(certificate));
  return {
    key: privateKey.export({ format: 'pem', type: 'pkcs8' }).toString(),
    cert: new X509Certificate(der).toString(),
    hash: new Uint8Array(createHash('sha256').update(der).digest()),
  };
}
