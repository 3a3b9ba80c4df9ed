import { encodeUtf8 } from '../bytes/index.js';
import { invalidOption } from '../crypto/index.js';
import { CIPHER_SUITES, selectByName } from './algorithms.js';
import type { CipherSuite } from './api.js';
import type { TlsConfig } from './config.js';
import { GROUPS, type Group } from './groups.js';
import { SIGNATURE_SCHEMES, type SignatureScheme } from './signatures.js';

/** A configuration with its lists checked and looked up, once for all of its handshakes. */
export interface Settings<Config extends TlsConfig> {
  readonly config: Config;
  readonly protocols: readonly string[];
  readonly suites: readonly CipherSuite[];
  readonly groups: readonly Group[];
  readonly schemes: readonly SignatureScheme[];
}

const isProtocolName = (name: unknown): boolean =>
  typeof name === 'string' && name !== '' && encodeUtf8(name).length < 256;

export function resolveSettings<Config extends TlsConfig>(config: Config): Settings<Config> {
  const { alpn } = config;
  if (!Array.isArray(alpn) || alpn.length === 0 || !alpn.every(isProtocolName)) {
    throw invalidOption('alpn', 'must name at least one application protocol, each of 1 to 255 bytes.');
  }
  return {
    config,
    protocols: [...alpn],
    suites: selectByName('cipherSuites', CIPHER_SUITES, config.cipherSuites),
    groups: selectByName('groups', GROUPS, config.groups),
    schemes: selectByName('signatureSchemes', SIGNATURE_SCHEMES, config.signatureSchemes),
  };
}
