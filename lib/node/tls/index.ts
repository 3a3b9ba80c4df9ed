// Turns Node's TLS options into handshakes for QUIC.
export { peerCertificate } from './certificates.js';
export { type ClientHandshake, ClientTls } from './client.js';
export {
  type ClientTlsOptions,
  type KeylogListener,
  type QuicTlsOptions,
  resolveCrypto,
  resolveSecrets,
  type Secret,
  type ServerTlsOptions,
} from './options.js';
export { type CertificateHash, PinnedCertificate, type PinnedCertificateOptions } from './pinned-certificate.js';
export { createSecureContext, rememberOptions } from './secure-context.js';
export { ServerTls } from './server.js';
export { loadForTcp, withTidyPem } from './tidy-pem.js';
