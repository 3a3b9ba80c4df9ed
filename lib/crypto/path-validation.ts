import { Oid } from './asn1.js';
import type { Certificate } from './certificate.js';
import { KeyUsage } from './certificate-fields.js';
import { type CodedError, codedError, UNSPECIFIED } from './errors.js';
import { MIN_RSA_BITS } from './limits.js';
import { checkNameConstraints } from './name-constraints.js';
import type { RevocationLists } from './revocation.js';

// The checks of RFC 5280 §6.1 on a path, which runs from the leaf upwards. Node lets OpenSSL go on after a fault and
// reports the last one, so faults are yielded in OpenSSL's order. Messages start with OpenSSL's words.

export type Purpose = 'server' | 'client';
type Faults = Generator<CodedError, void>;

const PURPOSES = {
  server: {
    oid: Oid.serverAuth,
    keyUsage: KeyUsage.digitalSignature | KeyUsage.keyEncipherment | KeyUsage.keyAgreement,
    netscapeType: 0x40,
  },
  client: { oid: Oid.clientAuth, keyUsage: KeyUsage.digitalSignature | KeyUsage.keyAgreement, netscapeType: 0x80 },
};

const STRONG_CURVES = /^(prime256v1|secp(256k|384r|521r)1|brainpoolP(256|384|512)r1)$/;

function fault(code: string, problem: string, certificate: Certificate, detail: string): CodedError {
  return codedError(code, `${problem}: ${certificate.displayName} ${detail}`);
}

/** A usage extension that is absent allows everything. */
const allows = (flags: number | undefined, wanted: number): boolean => flags === undefined || (flags & wanted) !== 0;

function suitsPurpose({ fields }: Certificate, purpose: Purpose, isLeaf: boolean): boolean {
  const wanted = PURPOSES[purpose];
  if (fields.extendedKeyUsage && !fields.extendedKeyUsage.includes(wanted.oid)) return false;
  return !isLeaf || (allows(fields.keyUsage, wanted.keyUsage) && allows(fields.netscapeType, wanted.netscapeType));
}

function* extensionFaults(path: readonly Certificate[], purpose: Purpose): Faults {
  let authoritiesBelow = 0;
  for (const [depth, certificate] of path.entries()) {
    const { unhandledExtension, pathLength } = certificate.fields;
    if (unhandledExtension) {
      yield fault(UNSPECIFIED, 'unhandled critical extension', certificate, `has ${unhandledExtension}`);
    }
    if (!suitsPurpose(certificate, purpose, depth === 0)) {
      yield fault('INVALID_PURPOSE', 'unsuitable certificate purpose', certificate, `is not for a TLS ${purpose}`);
    }
    if (pathLength !== undefined && authoritiesBelow > pathLength) {
      const detail = `allows ${pathLength} authorities below it`;
      yield fault('PATH_LENGTH_EXCEEDED', 'path length constraint exceeded', certificate, detail);
    }
    if (depth > 0 && !certificate.fields.isSelfIssued) authoritiesBelow++;
  }
}

/** As in OpenSSL, a certificate that is trusted by itself may spell its curve out, as macOS's openssl does. */
function hasStrongKey({ publicKey, fields }: Certificate, isAlone: boolean): boolean {
  const { modulusLength, namedCurve } = publicKey.asymmetricKeyDetails ?? {};
  if (publicKey.asymmetricKeyType === 'ec')
    return STRONG_CURVES.test(namedCurve ?? '') && (isAlone || !fields.hasExplicitCurve);
  return modulusLength === undefined || modulusLength >= MIN_RSA_BITS;
}

function* strengthFaults(path: readonly Certificate[]): Faults {
  for (const [depth, certificate] of path.entries()) {
    if (!hasStrongKey(certificate, path.length === 1)) {
      yield fault(
        UNSPECIFIED,
        'certificate key too weak',
        certificate,
        `needs ${MIN_RSA_BITS}-bit RSA, or P-256 by name`,
      );
    }
    if (depth < path.length - 1 && !certificate.fields.hasStrongSignature) {
      yield fault(UNSPECIFIED, 'CA signature digest algorithm too weak', certificate, 'needs SHA-256 or better');
    }
  }
}

function* revocationFaults(path: readonly Certificate[], lists: RevocationLists, now: number): Faults {
  for (const [depth, certificate] of path.entries()) {
    const error = lists.check(certificate, path[depth + 1] ?? certificate, now);
    if (error) yield error;
  }
}

function authorityFault(issuer: Certificate, isTop: boolean): CodedError | undefined {
  const { keyUsage, isAuthority, isVersion1 } = issuer.fields;
  if (!allows(keyUsage, KeyUsage.keyCertSign)) {
    return fault(UNSPECIFIED, 'key usage does not include certificate signing', issuer, 'is not an authority');
  }
  // Old roots have no basic constraints.
  if (isAuthority ?? (isTop && ((isVersion1 && issuer.isSelfSigned) || keyUsage !== undefined))) return undefined;
  return fault('INVALID_PURPOSE', 'unsuitable certificate purpose', issuer, 'is not an authority');
}

/** From the top down, so that a key is used, and fields are read, only once an authority vouches for them. */
function vouchingFault(path: readonly Certificate[]): CodedError | undefined {
  for (let depth = path.length - 1; depth > 0; depth--) {
    const [certificate, issuer] = [path[depth - 1], path[depth]];
    if (!certificate.isSignedBy(issuer)) {
      const detail = `was not signed by ${issuer.displayName}`;
      return fault('CERT_SIGNATURE_FAILURE', 'certificate signature failure', certificate, detail);
    }
    const error = authorityFault(issuer, depth === path.length - 1);
    if (error) return error;
  }
  return undefined;
}

function* issuerFaults(path: readonly Certificate[]): Faults {
  for (const [depth, issuer] of path.slice(1).entries()) {
    const certificate = path[depth];
    if (certificate.isSelfSigned) {
      yield fault('DEPTH_ZERO_SELF_SIGNED_CERT', 'self-signed certificate', certificate, 'has the name of its issuer');
    } else if (!certificate.x509.checkIssued(issuer.x509)) {
      yield fault(UNSPECIFIED, 'invalid issuer', certificate, `is malformed, or not from ${issuer.displayName}`);
    }
  }
}

/** Safe on a path that nobody vouches for. */
export function dateFault(path: readonly Certificate[], now: number): CodedError | undefined {
  const certificate = path.find((candidate) => !candidate.isValidAt(now));
  if (!certificate) return undefined;
  const { validFrom, validTo } = certificate.x509;
  if (Number.isNaN(certificate.notBefore + certificate.notAfter)) {
    const code = `ERROR_IN_CERT_NOT_${Number.isNaN(certificate.notBefore) ? 'BEFORE' : 'AFTER'}_FIELD`;
    return fault(code, "format error in certificate's dates", certificate, 'must be issued again');
  }
  return now < certificate.notBefore
    ? fault('CERT_NOT_YET_VALID', 'certificate is not yet valid', certificate, `starts ${validFrom}; check the clock`)
    : fault('CERT_HAS_EXPIRED', 'certificate has expired', certificate, `ended ${validTo}; renew it`);
}

function* nameFaults(path: readonly Certificate[], purpose: Purpose): Faults {
  for (const [depth, certificate] of path.entries()) {
    if (depth > 0 && certificate.fields.isSelfIssued) continue;
    for (const authority of path.slice(depth + 1)) {
      const { nameConstraints } = authority.fields;
      const role = depth === 0 ? purpose : 'authority';
      const problem = nameConstraints && checkNameConstraints(nameConstraints, certificate.fields, role);
      if (problem) yield fault(UNSPECIFIED, problem, certificate, `has a name that ${authority.displayName} forbids`);
    }
  }
}

/** What is wrong with a path that ends at a trusted certificate. Throws if a certificate is malformed. */
export function validatePath(
  path: readonly Certificate[],
  purpose: Purpose,
  now: number,
  revocationLists: RevocationLists | undefined,
): CodedError | undefined {
  // This goes first, so that a forged path cannot buy any of the work below.
  const forgery = vouchingFault(path);
  if (forgery) return forgery;
  return [
    ...extensionFaults(path, purpose),
    ...strengthFaults(path),
    ...(revocationLists ? revocationFaults(path, revocationLists, now) : []),
    ...issuerFaults(path),
    dateFault(path, now),
    ...nameFaults(path, purpose),
  ].findLast(Boolean);
}
