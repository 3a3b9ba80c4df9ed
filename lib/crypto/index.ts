export { checkHostName, leafKeyOf, parseChain } from './certificate.js';
export { type Credential, type CredentialOptions, loadCredentials } from './credentials.js';
export { type CodedError, codedError, invalidOption, orNull } from './errors.js';
export { explainEmptyAuthorities, explainWrongFile, isBinaryKey, isPfx } from './file-kinds.js';
export {
  type CertificateOptions,
  type GeneratedCertificate,
  generateCertificate,
  normalizeHosts,
} from './generate-certificate.js';
export { isIpAddress } from './names.js';
export type { Purpose } from './path-validation.js';
export { readAuthorities, textOf, tidyPem } from './pem.js';
export { isLegacyPfxError, LEGACY_PFX_CURE } from './pfx.js';
export * from './provider.js';
export { getCryptoProvider } from './providers.js';
export { randomBytes, secureRandom } from './random.js';
export { checkRevocationLists } from './revocation.js';
export { selfSign } from './self-signed.js';
export { type ChainVerifier, TrustStore, type Verification } from './trust-store.js';
