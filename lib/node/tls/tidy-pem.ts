import type { SecureContextOptions } from 'node:tls';
import { isLegacyPfxError, LEGACY_PFX_CURE, tidyPem } from '../../crypto/index.js';
import { type CodedError, codedError } from '../errors.js';

function tidy(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(tidy);
  if (typeof value === 'string' || ArrayBuffer.isView(value)) return tidyPem(value);
  if (typeof value === 'object' && value !== null && 'pem' in value) return { ...value, pem: tidy(value.pem) };
  return value;
}

/**
 * The options for node:tls, with the PEM blocks that QUIC's side reads. OpenSSL silently skips a block after a
 * byte-order mark or an indent, so TCP would send a shorter chain, or trust fewer authorities.
 */
export function withTidyPem<Options extends SecureContextOptions>(options: Options): Options {
  const given = (['key', 'cert', 'ca', 'crl'] as const).filter((name) => options[name]);
  if (given.length === 0) return options;
  return { ...options, ...Object.fromEntries(given.map((name) => [name, tidy(options[name])])) };
}

/** Has node:tls `load` the tidied options, and names the cure where it refuses a file that QUIC's side has read. */
export function loadForTcp<T>(options: SecureContextOptions, load: (options: SecureContextOptions) => T): T {
  try {
    return load(withTidyPem(options));
  } catch (cause) {
    const { code = 'ERR_CRYPTO_UNSUPPORTED_OPERATION' } = cause as CodedError;
    if (options.pfx && isLegacyPfxError(cause)) {
      const problem = 'The option "pfx" is a legacy PKCS#12 file, with a cipher such as RC2 that Node does not open.';
      throw codedError(code, `${problem} ${LEGACY_PFX_CURE}`, { cause });
    }
    if (code !== 'ERR_OSSL_X509_KEY_VALUES_MISMATCH') throw cause;
    throw codedError(code, 'The option "cert" must start with the certificate of "key". Put its chain after it', {
      cause,
    });
  }
}
