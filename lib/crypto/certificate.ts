import { type KeyObject, X509Certificate } from 'node:crypto';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { type CertificateFields, readFields } from './certificate-fields.js';
import { type CodedError, codedError, UNSPECIFIED } from './errors.js';
import {
  MAX_CACHED_CERTIFICATE_SIZE,
  MAX_CACHED_CERTIFICATES,
  MAX_CHAIN_LENGTH,
  MAX_PUBLIC_KEY_SIZE,
} from './limits.js';

/**
 * NaN unless `der` has the time as a UTCTime or GeneralizedTime in the one form of RFC 5280 §4.1.2.5. OpenSSL prints
 * other forms but refuses them, and `Date.parse` would take the year 49 for 2049.
 */
function readTime(printed: string, der: Buffer): number {
  const time = Date.parse(printed);
  if (Number.isNaN(time)) return time;
  const digits = new Date(time).toISOString().replace(/\.\d+|[-T:]/g, '');
  return der.includes(`\x17\x0d${digits.slice(2)}`) || der.includes(`\x18\x0f${digits}`) ? time : Number.NaN;
}

/** A parsed certificate. OpenSSL checks names and signatures; the other fields are read on first use. */
export class Certificate {
  readonly x509: X509Certificate;
  /** Distinguished names as text, for look-up and for messages. Empty names are ''. */
  readonly subject: string;
  readonly issuer: string;
  readonly notBefore: number;
  readonly notAfter: number;
  private parsedFields: CertificateFields | undefined;
  private checkedKey: KeyObject | undefined;
  private knownSigner: WeakRef<Certificate> | undefined;

  constructor(der: Uint8Array) {
    this.x509 = new X509Certificate(der);
    // The parser also takes PEM, even from the middle of its input, and ignores what follows a certificate.
    if (!this.x509.raw.equals(der)) throw new Error('the certificate is not in DER');
    this.subject = this.x509.subject ?? '';
    this.issuer = this.x509.issuer ?? '';
    this.notBefore = readTime(this.x509.validFrom, this.x509.raw);
    this.notAfter = readTime(this.x509.validTo, this.x509.raw);
  }

  /** Throws if they are malformed. Hostile ASN.1 can take long to parse: read them only once a root vouches for it. */
  get fields(): CertificateFields {
    this.parsedFields ??= readFields(this.x509.raw);
    return this.parsedFields;
  }

  /**
   * Throws if it is malformed. Use no other way to a peer's key: OpenSSL reads keys that it cannot write, such as the
   * point at infinity, and Node 20 and 22 abort the process when asked for the details of one.
   */
  get publicKey(): KeyObject {
    if (this.checkedKey) return this.checkedKey;
    const key = this.x509.publicKey;
    if (key.export({ type: 'spki', format: 'der' }).length > MAX_PUBLIC_KEY_SIZE)
      throw new Error('the key is too large');
    this.checkedKey = key;
    return key;
  }

  /** By the names as they print. That is safe for any certificate, but validation needs `fields.isSelfIssued`. */
  get looksSelfIssued(): boolean {
    return this.subject === this.issuer;
  }

  /** As OpenSSL judges it, without checking the signature. Reads `fields`. */
  get isSelfSigned(): boolean {
    return this.fields.isSelfIssued && !this.fields.namesAnotherKey;
  }

  get displayName(): string {
    return JSON.stringify(this.subject.replaceAll('\n', ', ') || (this.x509.subjectAltName ?? ''));
  }

  isValidAt(now: number): boolean {
    return this.notBefore <= now && now < this.notAfter;
  }

  isSignedBy(issuer: Certificate): boolean {
    if (this.knownSigner?.deref() === issuer) return true;
    if (!this.x509.verify(issuer.publicKey)) return false;
    this.knownSigner = new WeakRef(issuer);
    return true;
  }

  equals(other: Certificate): boolean {
    return this.x509.raw.equals(other.x509.raw);
  }
}

const cache = new Map<string, Certificate>();

/** Parsing costs more than all the rest of a handshake, so recent certificates are kept. Throws if it is malformed. */
function parseCertificate(der: Uint8Array): Certificate {
  if (der.length > MAX_CACHED_CERTIFICATE_SIZE) return new Certificate(der);
  const key = Buffer.from(der.buffer, der.byteOffset, der.length).toString('latin1');
  const certificate = cache.get(key) ?? new Certificate(der);
  cache.delete(key);
  cache.set(key, certificate);
  for (const oldest of cache.keys()) {
    if (cache.size <= MAX_CACHED_CERTIFICATES) break;
    cache.delete(oldest);
  }
  return certificate;
}

/** Parses a peer's certificates. Throws, with a `code`, if there are too many or one is malformed. */
export function parseChain(certificates: readonly Uint8Array[]): Certificate[] {
  if (certificates.length > MAX_CHAIN_LENGTH) {
    throw codedError('CERT_CHAIN_TOO_LONG', `certificate chain too long: the limit is ${MAX_CHAIN_LENGTH}`);
  }
  return orMalformed(() => certificates.map(parseCertificate));
}

/** Throws as `parseChain` does, and if the key is malformed. */
export function leafKeyOf(certificates: readonly Uint8Array[]): KeyObject {
  const [leaf] = parseChain(certificates);
  return orMalformed(() => leaf.publicKey);
}

export function orMalformed<T>(read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw codedError(UNSPECIFIED, 'a certificate in the chain is malformed', cause);
  }
}

/** Whether the leaf of `chain` is for `host`, by Node's own rules and with its error. */
export function checkHostName(host: string, [leaf]: readonly X509Certificate[]): CodedError | undefined {
  return checkServerIdentity(host, leaf.toLegacyObject() as PeerCertificate);
}
