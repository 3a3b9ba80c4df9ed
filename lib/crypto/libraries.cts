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

export = {
  asn1Schema: (): typeof import('@peculiar/asn1-schema') => keepingGlobals(() => require('@peculiar/asn1-schema')),
  asn1X509: (): typeof import('@peculiar/asn1-x509') => keepingGlobals(() => require('@peculiar/asn1-x509')),
  forgeAsn1: (): typeof import('node-forge').asn1 => require('node-forge/lib/asn1.js'),
  forge: (): typeof import('node-forge') => require('node-forge'),
};
