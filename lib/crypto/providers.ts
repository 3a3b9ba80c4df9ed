import { getCiphers } from 'node:crypto';
import { invalidOption } from './errors.js';
import { nobleProvider } from './noble-provider.js';
import { nodeProvider } from './node-provider.js';
import type { CryptoProvider } from './provider.js';

let defaultProvider: CryptoProvider | undefined;

/** Builds of Node on BoringSSL have no ChaCha20-Poly1305. */
function withMissingCiphersFromNoble(): CryptoProvider {
  const ciphers = getCiphers();
  if (ciphers.includes('chacha20-poly1305')) return nodeProvider;
  return {
    ...nodeProvider,
    createAead: (aead, key) => (aead === 'chacha20-poly1305' ? nobleProvider : nodeProvider).createAead(aead, key),
  };
}

export function getCryptoProvider(name: 'node' | 'noble' = 'node'): CryptoProvider {
  if (name === 'noble') return nobleProvider;
  if (name !== 'node') throw invalidOption('crypto', `must be 'node' or 'noble', not ${String(name)}.`);
  defaultProvider ??= withMissingCiphersFromNoble();
  return defaultProvider;
}
