// The libraries that are slow to load and that most servers never need. This file is CommonJS because `require` is the
// only way to load on first use that is synchronous and that bundlers follow.
export = {
  asn1Schema: (): typeof import('@peculiar/asn1-schema') => require('@peculiar/asn1-schema'),
  asn1X509: (): typeof import('@peculiar/asn1-x509') => require('@peculiar/asn1-x509'),
  forge: (): typeof import('node-forge') => require('node-forge'),
  webcrypto: (): typeof import('@peculiar/webcrypto') => require('@peculiar/webcrypto'),
  x509(): typeof import('@peculiar/x509') {
    // A polyfill that it needs.
    require('reflect-metadata');
    return require('@peculiar/x509');
  },
};
