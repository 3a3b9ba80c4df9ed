import { createHash, createPrivateKey } from 'node:crypto';
import { domainToASCII } from 'node:url';
import { toHex } from '../bytes/index.js';
import { Oid } from './asn1.js';
import { invalidOption } from './errors.js';
import libraries from './libraries.cjs';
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

/** In WebCrypto's terms, for making a key and for signing with it. */
const ALGORITHMS = {
  ec: { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' },
  rsa: {
    name: 'RSASSA-PKCS1-v1_5',
    modulusLength: MIN_RSA_BITS,
    publicExponent: Uint8Array.of(1, 0, 1),
    hash: 'SHA-256',
  },
  ed25519: { name: 'EdDSA', namedCurve: 'Ed25519' },
};

/** A host as a certificate holds it: an address in its usual form, or a name in ASCII. */
function normalizeHost(host: unknown): string {
  if (typeof host === 'string' && !/[\s/?#@\\]/.test(host)) {
    const ascii = domainToASCII(host.includes(':') && !host.startsWith('[') ? `[${host}]` : host);
    if (ascii.startsWith('[')) return ascii.slice(1, -1);
    if (/^(\*\.)?[\w-]+(\.[\w-]+)*$/.test(ascii)) return ascii;
  }
  throw invalidOption('hosts', `has ${JSON.stringify(host)}, which is neither a DNS name nor an IP address.`);
}

/** Positive, and without a leading zero (RFC 5280 §4.1.2.2). */
function randomSerialNumber(): string {
  return `40${toHex(randomBytes(secureRandom, 15))}`;
}

function validityOf({ days = 13, validFrom }: CertificateOptions): [Date, Date] {
  if (typeof days !== 'number' || !(days > 0 && days <= 36_500)) {
    throw invalidOption('days', 'must be a number above 0 and up to 36500.');
  }
  const start = validFrom ?? new Date(Date.now() - HOUR * Math.min(1, days));
  if (!(start instanceof Date && start.getUTCFullYear() >= 1950 && start.getUTCFullYear() < 9000)) {
    throw invalidOption('validFrom', 'must be a Date from the year 1950 on.');
  }
  return [start, new Date(start.getTime() + days * DAY)];
}

/** Makes a self-signed certificate. With the defaults, browsers accept it by its hash for WebTransport. */
export async function generateCertificate(options: CertificateOptions = {}): Promise<GeneratedCertificate> {
  const { hosts = ['localhost', '127.0.0.1', '::1'], keyType = 'ec' } = options;
  if (!Array.isArray(hosts) || hosts.length === 0)
    throw invalidOption('hosts', 'must be an array of one or more names.');
  if (!Object.hasOwn(ALGORITHMS, keyType)) throw invalidOption('keyType', "must be 'ec', 'rsa' or 'ed25519'.");
  const names = hosts.map(normalizeHost);
  const [notBefore, notAfter] = validityOf(options);

  const x509 = libraries.x509();
  const { Crypto } = libraries.webcrypto();
  const crypto = new Crypto();

  const signingAlgorithm = ALGORITHMS[keyType];
  const keys = await crypto.subtle.generateKey(signingAlgorithm, true, ['sign', 'verify']);
  const extensions = [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([Oid.serverAuth, Oid.clientAuth]),
    new x509.SubjectAlternativeNameExtension(
      names.map((value) => ({ type: isIpAddress(value) ? 'ip' : 'dns', value })),
    ),
  ];
  const name = [{ CN: [names[0].slice(0, MAX_COMMON_NAME_LENGTH)] }];
  const certificate = await x509.X509CertificateGenerator.createSelfSigned(
    { serialNumber: randomSerialNumber(), name, notBefore, notAfter, keys, signingAlgorithm, extensions },
    crypto,
  );
  const pkcs8 = Buffer.from(await crypto.subtle.exportKey('pkcs8', keys.privateKey));
  return {
    key: createPrivateKey({ key: pkcs8, format: 'der', type: 'pkcs8' })
      .export({ format: 'pem', type: 'pkcs8' })
      .toString(),
    cert: `${certificate.toString('pem')}\n`,
    hash: new Uint8Array(createHash('sha256').update(new Uint8Array(certificate.rawData)).digest()),
  };
}
