import type { X509Certificate } from 'node:crypto';
import { Certificate, orMalformed, parseChain } from './certificate.js';
import { type CodedError, codedError, orNull } from './errors.js';
import { MAX_CHAIN_LENGTH } from './limits.js';
import { dateFault, type Purpose, validatePath } from './path-validation.js';
import { type PemBlock, type PemInput, readAuthorities, toList } from './pem.js';
import { RevocationLists } from './revocation.js';

export interface TrustOptions {
  /** Revocation lists. One that cannot be honoured is refused with `ERR_TLS_CRL_UNSUPPORTED`. */
  crl?: PemInput;
  /** Trusts a chain that reaches any certificate of the store, rather than only a self-signed one. */
  allowPartialTrustChain?: boolean;
}

export interface Verification {
  /** From the leaf as far towards a root as it could be built. */
  readonly chain: readonly X509Certificate[];
  /** With the `code` that node:tls gives. */
  readonly error: CodedError | undefined;
}

export interface ChainVerifier {
  /** Checks all but the peer's name. `certificates` are DER: the leaf, then any others in any order. */
  verify(certificates: readonly Uint8Array[], purpose: Purpose, now: number): Verification;
}

const lookupKey = (name: string): string => name.toLowerCase().replaceAll(' ', '');

/** `checkIssued` compares names, key identifiers and the issuer's key usage, but no signature. */
function findIssuer(path: readonly Certificate[], among: readonly Certificate[], now: number): Certificate | undefined {
  const top = path[path.length - 1];
  const unused = among.filter((candidate) => !path.some((used) => used.equals(candidate)));
  const issuers = unused.filter((candidate) => top.x509.checkIssued(candidate.x509));
  if (issuers.length > 0 || top.looksSelfIssued) return issuers.find((issuer) => issuer.isValidAt(now)) ?? issuers[0];
  // An issuer that is no authority is taken too, so that validation can name the fault.
  return unused.find((candidate) => candidate.subject === top.issuer && !candidate.x509.ca);
}

function untrustedError(path: readonly Certificate[], reachedStore: boolean): CodedError {
  const top = path[path.length - 1];
  if (top.looksSelfIssued) {
    const cure = `to trust ${top.displayName}, pass it as "ca"`;
    return path.length === 1
      ? codedError('DEPTH_ZERO_SELF_SIGNED_CERT', `self-signed certificate: ${cure}`)
      : codedError('SELF_SIGNED_CERT_IN_CHAIN', `self-signed certificate in certificate chain: ${cure}`);
  }
  const cure = `the issuer of ${top.displayName} must be in the peer's chain or in "ca"`;
  if (reachedStore) return codedError('UNABLE_TO_GET_ISSUER_CERT', `unable to get issuer certificate: ${cure}`);
  return path.length === 1
    ? codedError('UNABLE_TO_VERIFY_LEAF_SIGNATURE', `unable to verify the first certificate: ${cure}`)
    : codedError('UNABLE_TO_GET_ISSUER_CERT_LOCALLY', `unable to get local issuer certificate: ${cure}`);
}

/** A verifier for runtimes whose node:tls cannot be asked. It builds a path as OpenSSL does, and is stricter. */
export class TrustStore implements ChainVerifier {
  private readonly load: () => readonly PemBlock[];
  private bySubject: Map<string, Certificate[]> | undefined;
  private readonly revocationLists: RevocationLists | undefined;
  private readonly allowsPartialChain: boolean;

  /** Certificates are parsed once, at the first verification. A function is not called before that. */
  constructor(ca: PemInput | (() => PemInput), { crl, allowPartialTrustChain = false }: TrustOptions = {}) {
    if (typeof ca === 'function') this.load = () => readAuthorities(ca());
    else {
      const blocks = readAuthorities(ca);
      this.load = () => blocks;
    }
    this.revocationLists = crl && toList(crl).length > 0 ? new RevocationLists(crl) : undefined;
    this.allowsPartialChain = allowPartialTrustChain;
  }

  verify(certificates: readonly Uint8Array[], purpose: Purpose, now: number): Verification {
    try {
      const [leaf, ...others] = parseChain(certificates);
      return orMalformed(() => this.verifyLeaf(leaf, others, purpose, now));
    } catch (error) {
      return { chain: [], error: error as CodedError };
    }
  }

  private verifyLeaf(leaf: Certificate, others: readonly Certificate[], purpose: Purpose, now: number): Verification {
    const path = [leaf];
    const pathError = this.extend(path, others, now);
    const error = pathError
      ? (dateFault(path, now) ?? pathError)
      : validatePath(path, purpose, now, this.revocationLists);
    return { chain: path.map(({ x509 }) => x509), error };
  }

  /** Adds issuers up to a root. Trusted ones go first, and above a trusted one the peer's are not used. */
  private extend(path: Certificate[], offered: readonly Certificate[], now: number): CodedError | undefined {
    let reachedStore = false;
    for (;;) {
      const top = path[path.length - 1];
      const isTrusted = this.named(top.subject).some((trusted) => trusted.equals(top));
      if (isTrusted && (top.isSelfSigned || this.allowsPartialChain)) return undefined;
      if (top.x509.checkIssued(top.x509) || path.length === MAX_CHAIN_LENGTH) break;
      const trustedIssuer = findIssuer(path, this.named(top.issuer), now);
      reachedStore ||= trustedIssuer !== undefined;
      const issuer = reachedStore ? trustedIssuer : findIssuer(path, offered, now);
      if (!issuer) break;
      path.push(issuer);
    }
    return untrustedError(path, reachedStore);
  }

  private named(subject: string): readonly Certificate[] {
    this.bySubject ??= this.index();
    return this.bySubject.get(lookupKey(subject)) ?? [];
  }

  private index(): Map<string, Certificate[]> {
    const bySubject = new Map<string, Certificate[]>();
    for (const { der } of this.load()) {
      // A damaged entry does not spoil a bundle. One with OpenSSL's trust settings is left out too: they may reject.
      const certificate = orNull(() => new Certificate(der));
      if (!certificate) continue;
      const key = lookupKey(certificate.subject);
      bySubject.set(key, [...(bySubject.get(key) ?? []), certificate]);
    }
    return bySubject;
  }
}
