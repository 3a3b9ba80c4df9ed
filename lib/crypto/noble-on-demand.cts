// `#noble` where Node can `require` an ES module, which is the only way to load on first use that is synchronous.

/** Loads a library once. Each `require` is spelled out, for bundlers. */
function once<T>(load: () => T): () => T {
  let library: T | undefined;
  return (): T => (library ??= load());
}

export = {
  aes: once((): typeof import('@noble/ciphers/aes.js') => require('@noble/ciphers/aes.js')),
  chacha: once((): typeof import('@noble/ciphers/chacha.js') => require('@noble/ciphers/chacha.js')),
  curve25519: once((): typeof import('@noble/curves/ed25519.js') => require('@noble/curves/ed25519.js')),
  nistCurves: once((): typeof import('@noble/curves/nist.js') => require('@noble/curves/nist.js')),
  hkdf: once((): typeof import('@noble/hashes/hkdf.js') => require('@noble/hashes/hkdf.js')),
  hmac: once((): typeof import('@noble/hashes/hmac.js') => require('@noble/hashes/hmac.js')),
  sha2: once((): typeof import('@noble/hashes/sha2.js') => require('@noble/hashes/sha2.js')),
  mlKem: once((): typeof import('@noble/post-quantum/ml-kem.js') => require('@noble/post-quantum/ml-kem.js')),
};
