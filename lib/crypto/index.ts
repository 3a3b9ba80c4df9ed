import type { KeyObject, X509Certificate } from 'node:crypto';
import type { CodedError } from './errors.js';
import { nobleProvider } from './noble-provider.js';
import type { CryptoProvider } from './provider.js';

export { type CodedError, codedError, optionError } from './errors.js';
export * from './provider.js';
export { randomBytes, secureRandom } from './random.js';

export function getCryptoProvider(_name: 'node' | 'noble' = 'node'): CryptoProvider {
  return nobleProvider;
}

export interface CertificateOptions {
  /** DNS names and IP addresses. Default: `localhost`, `127.0.0.1` and `::1`. */
  hosts?: readonly string[];
  /** Default: 13. Browsers pin only certificates that last 14 days or less. */
  days?: number;
  /** Default: `'ec'`, on P-256, the one kind that every browser pins. */
  keyType?: 'ec' | 'rsa' | 'ed25519';
  /** Default: an hour ago, for clocks that run late. */
  validFrom?: Date;
}
export interface GeneratedCertificate {
  key: string;
  cert: string;
  /** SHA-256 of the certificate, for `serverCertificateHashes`. */
  hash: Uint8Array<ArrayBuffer>;
}
export declare function generateCertificate(options?: CertificateOptions): Promise<GeneratedCertificate>;

export type PemSource = string | ArrayBufferView;
export type PemInput = PemSource | readonly PemSource[];
/** These options of `tls.createSecureContext`, in all their forms. */
export interface CredentialOptions {
  key?: PemSource | readonly (PemSource | { pem: PemSource; passphrase?: string })[];
  cert?: PemInput;
  pfx?: PemSource | readonly (PemSource | { buf: PemSource; passphrase?: string })[];
  passphrase?: string;
  /** As in Node, completes the chain of a `cert` that comes alone. */
  ca?: PemInput;
}
export interface Credential {
  readonly privateKey: KeyObject;
  /** DER, the leaf first. */
  readonly chain: readonly Uint8Array[];
  readonly leaf: X509Certificate;
  /** The further certificates of a pfx, as PEM. Node trusts them as if they were in `ca`. */
  readonly bundledAuthorities: readonly string[];
}
/** One credential for each certificate; none if the options have neither key nor certificate. Throws coded errors. */
export declare function loadCredentials(options: CredentialOptions): Credential[];

export declare class TrustStore {
  /** A function is called once, at the first verification: pass Node's roots that way. `crl` is honoured. */
  constructor(ca: PemInput | (() => PemInput), options?: { crl?: PemInput; allowPartialTrustChain?: boolean });
  verify(
    certificates: readonly Uint8Array[],
    purpose: 'server' | 'client',
    now: number,
  ): { chain: readonly X509Certificate[]; error: CodedError | undefined };
}
