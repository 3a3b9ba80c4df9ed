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

/** Loads an ES module once. `load` is the same `require` spelled out, for bundlers. */
function esModule<T>(name: string, load: () => T): () => T {
  let library: T | undefined;
  function loadAnywhere(): T {
    try {
      return load();
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ERR_REQUIRE_ESM') throw error;
      // Jest's `require` takes no ES module. Its Module extends Node's, which does.
      return Object.getPrototypeOf(require('node:module')).createRequire(__filename)(name);
    }
  }
  return (): T => (library ??= loadAnywhere());
}

export = {
  aes: esModule('@noble/ciphers/aes.js', (): typeof import('@noble/ciphers/aes.js') =>
    require('@noble/ciphers/aes.js'),
  ),
  chacha: esModule('@noble/ciphers/chacha.js', (): typeof import('@noble/ciphers/chacha.js') =>
    require('@noble/ciphers/chacha.js'),
  ),
  curve25519: esModule('@noble/curves/ed25519.js', (): typeof import('@noble/curves/ed25519.js') =>
    require('@noble/curves/ed25519.js'),
  ),
  nistCurves: esModule('@noble/curves/nist.js', (): typeof import('@noble/curves/nist.js') =>
    require('@noble/curves/nist.js'),
  ),
  hkdf: esModule('@noble/hashes/hkdf.js', (): typeof import('@noble/hashes/hkdf.js') =>
    require('@noble/hashes/hkdf.js'),
  ),
  hmac: esModule('@noble/hashes/hmac.js', (): typeof import('@noble/hashes/hmac.js') =>
    require('@noble/hashes/hmac.js'),
  ),
  sha2: esModule('@noble/hashes/sha2.js', (): typeof import('@noble/hashes/sha2.js') =>
    require('@noble/hashes/sha2.js'),
  ),
  mlKem: esModule('@noble/post-quantum/ml-kem.js', (): typeof import('@noble/post-quantum/ml-kem.js') =>
    require('@noble/post-quantum/ml-kem.js'),
  ),
  asn1Schema: (): typeof import('@peculiar/asn1-schema') => keepingGlobals(() => require('@peculiar/asn1-schema')),
  asn1X509: (): typeof import('@peculiar/asn1-x509') => keepingGlobals(() => require('@peculiar/asn1-x509')),
  forgeAsn1: (): typeof import('node-forge').asn1 => require('node-forge/lib/asn1.js'),
  forge: (): typeof import('node-forge') => require('node-forge'),
};
