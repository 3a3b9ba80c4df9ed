import { concatBytes } from '../bytes/index.js';
import type { CryptoProvider, CurveName, Encapsulation, KeyShare, RandomSource } from '../crypto/index.js';
import { findByName, type NamedAlgorithm } from './algorithms.js';

/** A key exchange, seen as key encapsulation: the client offers a share, and the server answers it. */
export interface Group extends NamedAlgorithm {
  offer(crypto: CryptoProvider, random: RandomSource): KeyShare;
  /** Returns null if the client's share is not valid. */
  answer(crypto: CryptoProvider, random: RandomSource, clientShare: Uint8Array): Encapsulation | null;
}

function curveGroup(id: number, name: CurveName, aliases: readonly string[]): Group {
  return {
    id,
    name,
    aliases,
    offer: (crypto, random) => crypto.createKeyShare(name, random),
    answer(crypto: CryptoProvider, random: RandomSource, clientShare: Uint8Array): Encapsulation | null {
      const share = crypto.createKeyShare(name, random);
      const secret = share.agree(clientShare);
      return secret && { ciphertext: share.publicKey, secret };
    },
  };
}

export const X25519: Group = curveGroup(0x001d, 'X25519', []);

const MLKEM_KEY_LENGTH = 1184;
const MLKEM_CIPHERTEXT_LENGTH = 1088;

/** In shares and in the secret, the ML-KEM part comes first (draft-ietf-tls-ecdhe-mlkem). */
export const X25519MLKEM768: Group = {
  id: 0x11ec,
  name: 'X25519MLKEM768',
  offer(crypto: CryptoProvider, random: RandomSource): KeyShare {
    const kem = crypto.createMlKemKeyShare(random);
    const curve = X25519.offer(crypto, random);
    return {
      publicKey: concatBytes([kem.publicKey, curve.publicKey]),
      agree(serverShare: Uint8Array): Uint8Array | null {
        const curveSecret = curve.agree(serverShare.subarray(MLKEM_CIPHERTEXT_LENGTH));
        const kemSecret = curveSecret && kem.agree(serverShare.subarray(0, MLKEM_CIPHERTEXT_LENGTH));
        return curveSecret && kemSecret && concatBytes([kemSecret, curveSecret]);
      },
    };
  },
  answer(crypto: CryptoProvider, random: RandomSource, clientShare: Uint8Array): Encapsulation | null {
    const curve = X25519.answer(crypto, random, clientShare.subarray(MLKEM_KEY_LENGTH));
    const kem = curve && crypto.mlKemEncapsulate(clientShare.subarray(0, MLKEM_KEY_LENGTH), random);
    if (!curve || !kem) return null;
    return {
      ciphertext: concatBytes([kem.ciphertext, curve.ciphertext]),
      secret: concatBytes([kem.secret, curve.secret]),
    };
  },
};

export const GROUPS: readonly Group[] = [
  X25519MLKEM768,
  X25519,
  curveGroup(0x0017, 'P-256', ['secp256r1', 'prime256v1']),
  curveGroup(0x0018, 'P-384', ['secp384r1']),
];

export const GROUP_NAMES: readonly string[] = GROUPS.map((group) => group.name);

/** Whether `groups` takes this name or alias. */
export function isSupportedGroup(name: string): boolean {
  return findByName(GROUPS, name) !== undefined;
}
