import { constants, type KeyObject, type SignKeyObjectInput, sign, verify } from 'node:crypto';
import type { SignatureAlgorithm } from './provider.js';

function hashOf(algorithm: SignatureAlgorithm): string | null {
  return algorithm.kind === 'eddsa' ? null : algorithm.hash;
}

function withPadding(algorithm: SignatureAlgorithm, key: KeyObject): SignKeyObjectInput {
  if (algorithm.kind !== 'rsa-pss') return { key };
  return { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
}

export function signWithNode(algorithm: SignatureAlgorithm, key: KeyObject, data: Uint8Array): Uint8Array {
  return sign(hashOf(algorithm), data, withPadding(algorithm, key));
}

export function verifyWithNode(
  algorithm: SignatureAlgorithm,
  key: KeyObject,
  data: Uint8Array,
  signature: Uint8Array,
): boolean {
  try {
    return verify(hashOf(algorithm), data, withPadding(algorithm, key), signature);
  } catch {
    return false;
  }
}
