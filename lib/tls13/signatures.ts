import type { KeyObject } from 'node:crypto';
import { concatBytes, encodeUtf8 } from '../bytes/index.js';
import type { Credential, SignatureAlgorithm } from '../crypto/index.js';
import { findByName, type NamedAlgorithm } from './algorithms.js';

/** A scheme that can sign a CertificateVerify (RFC 8446 §4.2.3). */
export interface SignatureScheme extends NamedAlgorithm {
  readonly algorithm: SignatureAlgorithm;
  fits(key: KeyObject): boolean;
}

type HashBits = 256 | 384 | 512;

function ecdsa(id: number, curve: string, curveInNode: string, bits: HashBits): SignatureScheme {
  return {
    id,
    name: `ecdsa_${curve}_sha${bits}`,
    aliases: [`ECDSA+SHA${bits}`],
    algorithm: { kind: 'ecdsa', hash: `sha${bits}` },
    fits: (key) => key.asymmetricKeyDetails?.namedCurve === curveInNode,
  };
}

function eddsa(id: number, name: string): SignatureScheme {
  return { id, name, algorithm: { kind: 'eddsa' }, fits: (key) => key.asymmetricKeyType === name };
}

function rsaPss(id: number, keyType: 'rsa' | 'rsa-pss', bits: HashBits): SignatureScheme {
  const hash = `sha${bits}` as const;
  return {
    id,
    name: `rsa_pss_${keyType === 'rsa' ? 'rsae' : 'pss'}_${hash}`,
    aliases: keyType === 'rsa' ? [`RSA-PSS+SHA${bits}`, `PSS+SHA${bits}`] : [],
    algorithm: { kind: 'rsa-pss', hash },
    fits(key: KeyObject): boolean {
      if (key.asymmetricKeyType !== keyType) return false;
      // The modulus must hold a hash, a salt and two bytes. A PSS key may be tied to one hash.
      const { modulusLength = 0, hashAlgorithm = hash } = key.asymmetricKeyDetails ?? {};
      return modulusLength > 2 * bits + 16 && hashAlgorithm === hash;
    },
  };
}

/** Elliptic curves go first: they sign many times faster than RSA. */
export const SIGNATURE_SCHEMES: readonly SignatureScheme[] = [
  ecdsa(0x0403, 'secp256r1', 'prime256v1', 256),
  eddsa(0x0807, 'ed25519'),
  ecdsa(0x0503, 'secp384r1', 'secp384r1', 384),
  ecdsa(0x0603, 'secp521r1', 'secp521r1', 512),
  eddsa(0x0808, 'ed448'),
  rsaPss(0x0804, 'rsa', 256),
  rsaPss(0x0805, 'rsa', 384),
  rsaPss(0x0806, 'rsa', 512),
  rsaPss(0x0809, 'rsa-pss', 256),
  rsaPss(0x080a, 'rsa-pss', 384),
  rsaPss(0x080b, 'rsa-pss', 512),
];

/** RSASSA-PKCS1-v1_5 with SHA-2, which may sign certificates but no handshake. */
const CERTIFICATE_ONLY_SCHEMES = [0x0401, 0x0501, 0x0601];

/** The list of a signature_algorithms extension. */
export function advertise(schemes: readonly SignatureScheme[]): number[] {
  return [...schemes.map(({ id }) => id), ...CERTIFICATE_ONLY_SCHEMES];
}

/** Whether `signatureSchemes` takes this name or alias. */
export function isSupportedSignatureScheme(name: string): boolean {
  return findByName(SIGNATURE_SCHEMES, name) !== undefined;
}

export interface Signer {
  readonly credential: Credential;
  readonly scheme: SignatureScheme;
}

export function chooseSigner(
  credentials: readonly Credential[],
  schemes: readonly SignatureScheme[],
  peerSchemes: readonly number[],
): Signer | undefined {
  for (const scheme of schemes) {
    const credential = peerSchemes.includes(scheme.id) && credentials.find(({ privateKey }) => scheme.fits(privateKey));
    if (credential) return { credential, scheme };
  }
  return undefined;
}

export type Side = 'client' | 'server';

const signaturePrefix = (side: Side): Uint8Array => encodeUtf8(`${' '.repeat(64)}TLS 1.3, ${side} CertificateVerify\0`);
const SIGNATURE_PREFIXES = { client: signaturePrefix('client'), server: signaturePrefix('server') };

/** What a CertificateVerify signs (RFC 8446 §4.4.3). */
export function signedContent(signer: Side, transcriptHash: Uint8Array): Uint8Array {
  return concatBytes([SIGNATURE_PREFIXES[signer], transcriptHash]);
}
