// The libraries that are slow to load and that most servers never need. This file is CommonJS because `require` is the
// only way to load on first use that is synchronous and that bundlers follow.

/** The ASN.1 library needs tslib, whose CommonJS build also copies its helpers to `globalThis`. Nothing uses those. */
function keepingGlobals<T>(load: () => T): T {
  const helperNames = (): string[] => Object.keys(globalThis).filter((name) => name.startsWith('__'));
  const before = new Map(helperNames().map((name) => [name, Object.getOwnPropertyDescriptor(globalThis, name)]));
  try {
    return load();
  } finally {
    for (const name of helperNames()) {
      const descriptor = before.get(name);
      if (descriptor) Reflect.defineProperty(globalThis, name, descriptor);
      else Reflect.deleteProperty(globalThis, name);
    }
  }
}

/** For those that are used for each packet or handshake, as `require` is slow to look a module up again. */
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
  asn1Schema: (): typeof import('@peculiar/asn1-schema') => keepingGlobals(() => require('@peculiar/asn1-schema')),
  asn1X509: (): typeof import('@peculiar/asn1-x509') => keepingGlobals(() => require('@peculiar/asn1-x509')),
  forgeAsn1: (): typeof import('node-forge').asn1 => require('node-forge/lib/asn1.js'),
  forge: (): typeof import('node-forge') => require('node-forge'),
};
