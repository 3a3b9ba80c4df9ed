import { invalidOption } from '../crypto/index.js';
import type { CipherSuite } from './api.js';

export const TLS_AES_128_GCM_SHA256: CipherSuite = {
  id: 0x1301,
  name: 'TLS_AES_128_GCM_SHA256',
  aead: 'aes-128-gcm',
  hash: 'sha256',
  keyLength: 16,
  hashLength: 32,
};

export const CIPHER_SUITES: readonly CipherSuite[] = [
  TLS_AES_128_GCM_SHA256,
  { id: 0x1302, name: 'TLS_AES_256_GCM_SHA384', aead: 'aes-256-gcm', hash: 'sha384', keyLength: 32, hashLength: 48 },
  {
    id: 0x1303,
    name: 'TLS_CHACHA20_POLY1305_SHA256',
    aead: 'chacha20-poly1305',
    hash: 'sha256',
    keyLength: 32,
    hashLength: 32,
  },
];

export const CIPHER_SUITE_NAMES: readonly string[] = CIPHER_SUITES.map((suite) => suite.name);

/** A cipher suite, a group or a signature scheme. */
export interface NamedAlgorithm {
  readonly id: number;
  readonly name: string;
  readonly aliases?: readonly string[];
}

export function findByName<T extends NamedAlgorithm>(known: readonly T[], name: string): T | undefined {
  const matches = (candidate: string): boolean => candidate.toLowerCase() === String(name).toLowerCase();
  return known.find((algorithm) => matches(algorithm.name) || algorithm.aliases?.some(matches));
}

/** The algorithms that an option names, in its order; all that are `known` if it is not set. */
export function selectByName<T extends NamedAlgorithm>(
  option: string,
  known: readonly T[],
  names: readonly string[] | undefined,
): readonly T[] {
  if (names === undefined) return known;
  const cure = (): string => `Choose from ${known.map((algorithm) => algorithm.name).join(', ')}.`;
  if (names.length === 0) throw invalidOption(option, `is empty. ${cure()}`);
  const selected = names.map((name) => {
    const algorithm = findByName(known, name);
    if (!algorithm) throw invalidOption(option, `names ${JSON.stringify(name)}, which is not supported. ${cure()}`);
    return algorithm;
  });
  return [...new Set(selected)];
}
