// CommonJS, because `require` is the only way to load on first use that is synchronous and that bundlers follow.
let library: typeof import('structured-headers') | undefined;

/** The parser of RFC 9651, which takes a tenth as long to load as all the rest. */
export = function structuredFields(): typeof import('structured-headers') {
  library ??= require('structured-headers') as typeof import('structured-headers');
  return library;
};
