import { createHash, generateKeyPair, type KeyPairKeyObjectResult } from 'node:crypto';
import { domainToASCII } from 'node:url';
import { promisify } from 'node:util';
import { invalidOption } from './errors.js';
import { MIN_RSA_BITS } from './limits.js';
import { selfSign } from './self-signed.js';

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

const generateKeys = promisify(generateKeyPair);
const KEY_MAKERS: Record<string, () => Promise<KeyPairKeyObjectResult>> = {
  ec: () => generateKeys('ec', { namedCurve: 'P-256' }),
  rsa: () => generateKeys('rsa', { modulusLength: MIN_RSA_BITS }),
  ed25519: () => generateKeys('ed25519', {}),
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

export function normalizeHosts(hosts: unknown = ['localhost', '127.0.0.1', '::1']): string[] {
  if (Array.isArray(hosts) && hosts.length > 0) return hosts.map(normalizeHost);
  throw invalidOption('hosts', 'must be an array of one or more names.');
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
  const { keyType = 'ec' } = options;
  if (!Object.hasOwn(KEY_MAKERS, keyType)) throw invalidOption('keyType', "must be 'ec', 'rsa' or 'ed25519'.");
  const names = normalizeHosts(options.hosts);
  const validity = validityOf(options);
  const { key, cert, der } = selfSign(await KEY_MAKERS[keyType](), names, validity);
  return { key, cert, hash: new Uint8Array(createHash('sha256').update(der).digest()) };
}
