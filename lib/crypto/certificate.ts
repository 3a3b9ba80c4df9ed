import { type KeyObject, X509Certificate } from 'node:crypto';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { type CertificateFields, readFields } from './certificate-fields.js';
import type { CodedError } from './errors.js';
import { MAX_CACHED_CERTIFICATE_SIZE, MAX_CACHED_CERTIFICATES } from './limits.js';

/** A parsed certificate. OpenSSL checks names and signatures; the other fields are read on first use. */
export class Certificate {
  readonly x509: X509Certificate;
  /** Distinguished names as text, for look-up and for messages. Empty names are ''. */
  readonly subject: string;
  readonly issuer: string;
  readonly notBefore: number;
  readonly notAfter: number;
  private parsedFields: CertificateFields | undefined;
  private knownSigner: WeakRef<Certificate> | undefined;

  constructor(der: Uint8Array) {
    this.x509 = new X509Certificate(der);
    // The parser also takes PEM, even from the middle of its input, and ignores what follows a certificate.
    if (!this.x509.raw.equals(der)) throw new Error('the certificate is not in DER');
    this.subject = this.x509.subject ?? '';
    this.issuer = this.x509.issuer ?? '';
    this.notBefore = Date.parse(this.x509.validFrom);
    this.notAfter = Date.parse(this.x509.validTo);
  }

  /** Throws if they are malformed. Hostile ASN.1 can take long to parse: read them only once a root vouches for it. */
  get fields(): CertificateFields {
    this.parsedFields ??= readFields(this.x509.raw);
    return this.parsedFields;
  }

  get isSelfIssued(): boolean {
    return this.subject === this.issuer;
  }

  /** As OpenSSL judges it, without checking the signature. Reads `fields`. */
  get isSelfSigned(): boolean {
    return this.isSelfIssued && !this.fields.namesAnotherKey;
  }

  get displayName(): string {
    return JSON.stringify(this.subject.replaceAll('\n', ', ') || (this.x509.subjectAltName ?? ''));
  }

  isValidAt(now: number): boolean {
    return this.notBefore <= now && now < this.notAfter;
  }

  isSignedBy(issuer: Certificate): boolean {
    if (this.knownSigner?.deref() === issuer) return true;
    if (!this.x509.verify(issuer.x509.publicKey)) return false;
    this.knownSigner = new WeakRef(issuer);
    return true;
  }

  equals(other: Certificate): boolean {
    return this.x509.raw.equals(other.x509.raw);
  }
}

const cache = new Map<string, Certificate>();

/** Parsing costs more than all the rest of a handshake, so recent certificates are kept. Throws if it is malformed. */
export function parseCertificate(der: Uint8Array): Certificate {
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

/** Throws if the certificate or its key is malformed. */
export function publicKeyOf(der: Uint8Array): KeyObject {
  return parseCertificate(der).x509.publicKey;
}

/** Whether the leaf of `chain` is for `host`, by Node's own rules and with its error. */
export function checkHostName(host: string, [leaf]: readonly X509Certificate[]): CodedError | undefined {
  return checkServerIdentity(host, leaf.toLegacyObject() as PeerCertificate);
}
