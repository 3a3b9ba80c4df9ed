import type { AlgorithmIdentifier, GeneralName, Name, NameConstraints } from '@peculiar/asn1-x509';
import { toHex } from '../bytes/index.js';
import { asn1, Oid, SIGNATURE_HASHES } from './asn1.js';
import { canonicalName } from './names.js';

/** The first byte of KeyUsage (RFC 5280 §4.2.1.3). */
export const KeyUsage = {
  digitalSignature: 0x80,
  keyEncipherment: 0x20,
  keyAgreement: 0x08,
  keyCertSign: 0x04,
  crlSign: 0x02,
} as const;

/** What path validation needs and node:crypto does not tell. */
export interface CertificateFields {
  readonly isVersion1: boolean;
  readonly serialNumber: string;
  readonly subject: Name;
  readonly issuer: Name;
  readonly isSelfIssued: boolean;
  readonly hasStrongSignature: boolean;
  /** Whether its key spells out a curve, rather than naming one (RFC 5480 §2.1.1). */
  readonly hasExplicitCurve: boolean;
  /** Whether the key identifiers say that another key signed it. */
  readonly namesAnotherKey: boolean;
  /** Undefined without the basic constraints extension. */
  readonly isAuthority: boolean | undefined;
  readonly pathLength: number | undefined;
  readonly keyUsage: number | undefined;
  readonly extendedKeyUsage: readonly string[] | undefined;
  readonly netscapeType: number | undefined;
  readonly altNames: readonly GeneralName[];
  readonly nameConstraints: NameConstraints | undefined;
  /** The extension's value, which is parsed only where lists are checked. */
  readonly distributionPoints: ArrayBuffer | undefined;
  readonly unhandledExtension: string | undefined;
}

/** As in Node, any policy is acceptable, and revocation is checked only against lists that are passed in. */
const MAY_BE_CRITICAL: readonly string[] = [
  Oid.keyUsage,
  Oid.subjectAltName,
  Oid.basicConstraints,
  Oid.nameConstraints,
  Oid.extendedKeyUsage,
  Oid.netscapeCertType,
  Oid.crlDistributionPoints,
  Oid.certificatePolicies,
  Oid.policyMappings,
  Oid.policyConstraints,
  Oid.inhibitAnyPolicy,
];

/** OpenSSL enforces these even where they are not critical. */
const NEVER_IGNORED: readonly string[] = [Oid.proxyCertInfo, Oid.ipAddressBlocks, Oid.autonomousSystemIds];

/** RSASSA-PSS-params whose first field, the hash, is SHA-256, SHA-384 or SHA-512. It is absent for SHA-1. */
const PSS_WITH_SHA2 = /^30..a0..30..06096086480165030402(01|02|03)/;

const OBJECT_IDENTIFIER_TAG = 6;

const hexOf = (bytes: ArrayBuffer): string => toHex(new Uint8Array(bytes));

function isStrong({ algorithm, parameters }: AlgorithmIdentifier): boolean {
  if (algorithm === Oid.rsaPss) return parameters ? PSS_WITH_SHA2.test(hexOf(parameters)) : false;
  return SIGNATURE_HASHES.has(algorithm);
}

function isExplicitCurve({ algorithm, parameters }: AlgorithmIdentifier): boolean {
  return algorithm === Oid.ecPublicKey && new Uint8Array(parameters ?? [])[0] !== OBJECT_IDENTIFIER_TAG;
}

function readNameConstraints(value: ArrayBuffer | undefined): NameConstraints | undefined {
  if (!value) return undefined;
  const { AsnConvert, NameConstraints } = asn1();
  const constraints = AsnConvert.parse(value, NameConstraints);
  // The library turns a subnet's mask into a prefix length, which changes a mask that has a gap.
  if (hexOf(AsnConvert.serialize(constraints)) !== hexOf(value)) throw new Error('a name constraint cannot be read');
  return constraints;
}

/** Throws if the certificate, or an extension that matters, is malformed. */
export function readFields(der: Uint8Array): CertificateFields {
  const library = asn1();
  const { tbsCertificate: body, signatureAlgorithm } = library.AsnConvert.parse(der, library.Certificate);
  const extensions = Array.from(body.extensions ?? []);
  const values = new Map(extensions.map(({ extnID, extnValue }) => [extnID, extnValue.buffer]));
  if (values.size < extensions.length) throw new Error('an extension appears twice');

  const read = <T>(oid: string, type: new () => T): T | undefined => {
    const value = values.get(oid);
    return value && library.AsnConvert.parse(value, type);
  };
  const readFlags = (oid: string): number | undefined => {
    const bits = read(oid, library.KeyUsage);
    return bits && (new Uint8Array(bits.value)[0] ?? 0) & (bits.value.byteLength > 1 ? 0xff : 0xff << bits.unusedBits);
  };
  const constraints = read(Oid.basicConstraints, library.BasicConstraints);
  const pathLength = constraints?.pathLenConstraint === undefined ? undefined : Number(constraints.pathLenConstraint);
  if (pathLength !== undefined && pathLength < 0) throw new Error('the path length is negative');
  const ownKey = read(Oid.subjectKeyIdentifier, library.SubjectKeyIdentifier);
  const signingKey = read(Oid.authorityKeyIdentifier, library.AuthorityKeyIdentifier)?.keyIdentifier;
  const purposes = read(Oid.extendedKeyUsage, library.ExtendedKeyUsage);

  return {
    isVersion1: body.version === 0,
    serialNumber: hexOf(body.serialNumber),
    subject: body.subject,
    issuer: body.issuer,
    isSelfIssued: canonicalName(body.subject).join() === canonicalName(body.issuer).join(),
    hasStrongSignature: isStrong(signatureAlgorithm),
    hasExplicitCurve: isExplicitCurve(body.subjectPublicKeyInfo.algorithm),
    namesAnotherKey: !!ownKey && !!signingKey && hexOf(ownKey.buffer) !== hexOf(signingKey.buffer),
    isAuthority: constraints?.cA,
    pathLength,
    keyUsage: readFlags(Oid.keyUsage),
    extendedKeyUsage: purposes && Array.from(purposes),
    netscapeType: readFlags(Oid.netscapeCertType),
    altNames: Array.from(read(Oid.subjectAltName, library.SubjectAlternativeName) ?? []),
    nameConstraints: readNameConstraints(values.get(Oid.nameConstraints)),
    distributionPoints: values.get(Oid.crlDistributionPoints),
    unhandledExtension: extensions.find(
      ({ extnID, critical }) => NEVER_IGNORED.includes(extnID) || (critical && !MAY_BE_CRITICAL.includes(extnID)),
    )?.extnID,
  };
}
