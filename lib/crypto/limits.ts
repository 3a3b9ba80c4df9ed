/** Certificates in a peer's list and in a path to a root. Public chains have 2 to 4, and each costs a parse. */
export const MAX_CHAIN_LENGTH = 32;

/** Parsed certificates kept, so that a peer seen before costs no parse. */
export const MAX_CACHED_CERTIFICATES = 128;

/** Larger certificates are not kept, which bounds the cache's memory. */
export const MAX_CACHED_CERTIFICATE_SIZE = 8192;

/** Names times name constraints for one certificate: the check takes time in proportion to it. */
export const MAX_NAME_CHECKS = 16_384;

/** OpenSSL's security level 2, and the least that public authorities sign. */
export const MIN_RSA_BITS = 2048;

/** Bytes of a peer's public key. RSA-16384 has 2,086, and Node takes time in the square of an exponent's length. */
export const MAX_PUBLIC_KEY_SIZE = 4096;

/** For one's own key: OpenSSL's security level 1, the least that any version of Node takes. */
export const MIN_OWN_RSA_BITS = 1024;
