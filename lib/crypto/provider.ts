import type { KeyObject } from 'node:crypto';

export type HashName = 'sha256' | 'sha384';
export type AeadName = 'aes-128-gcm' | 'aes-256-gcm' | 'chacha20-poly1305';

export const AEAD_NONCE_LENGTH = 12;
export const AEAD_TAG_LENGTH = 16;

/** Fills `target` with random bytes. Tests pass a seeded one. */
export type RandomSource = (target: Uint8Array) => void;

/** One AEAD key. Both methods work on a packet inside a larger buffer; `[start, payloadStart)` is associated data. */
export interface Aead {
  /** Encrypts `[payloadStart, payloadEnd)` in place and writes the tag at `payloadEnd`. */
  seal(nonce: Uint8Array, buffer: Uint8Array, start: number, payloadStart: number, payloadEnd: number): void;
  /**
   * Decrypts `[payloadStart, end)`, which ends with the tag. Returns plaintext that the caller may keep, or null if
   * the tag is wrong or missing. Leaves `buffer` as it was.
   */
  open(nonce: Uint8Array, buffer: Uint8Array, start: number, payloadStart: number, end: number): Uint8Array | null;
  /** As `open`, but it may decrypt in place and return a view. Then even a failure leaves only the tag as it was. */
  openInPlace?: Aead['open'];
}

/** One header protection key (RFC 9001 §5.4). */
export interface HeaderCipher {
  /**
   * Takes any number of 16-byte samples, back to back. The mask of sample `i` is the 5 bytes at `16 * i` of the
   * result, which is valid until the next call on any key.
   */
  masks(samples: Uint8Array): Uint8Array;
}

export type CurveName = 'X25519' | 'P-256' | 'P-384';

/** One side's ephemeral key. */
export interface KeyShare {
  readonly publicKey: Uint8Array;
  /** The shared secret, or null if the peer's value is not valid. */
  agree(peerValue: Uint8Array): Uint8Array | null;
}

export interface Encapsulation {
  readonly ciphertext: Uint8Array;
  readonly secret: Uint8Array;
}

/** ECDSA signatures are DER; RSA-PSS has a salt as long as the hash. */
export type SignatureAlgorithm =
  { readonly kind: 'ecdsa' | 'rsa-pss'; readonly hash: HashName | 'sha512' } | { readonly kind: 'eddsa' };

/** A plain object whose methods do not use `this`, so that `{ ...provider, createAead }` is a provider too. */
export interface CryptoProvider {
  readonly name: string;
  hash(hash: HashName, data: Uint8Array): Uint8Array;
  hmac(hash: HashName, key: Uint8Array, data: Uint8Array): Uint8Array;
  hkdfExtract(hash: HashName, salt: Uint8Array, keyMaterial: Uint8Array): Uint8Array;
  hkdfExpand(hash: HashName, secret: Uint8Array, info: Uint8Array, length: number): Uint8Array;
  createAead(aead: AeadName, key: Uint8Array): Aead;
  createHeaderCipher(aead: AeadName, key: Uint8Array): HeaderCipher;
  createKeyShare(curve: CurveName, random: RandomSource): KeyShare;
  /** An ML-KEM-768 key pair, whose `agree` takes the peer's ciphertext. */
  createMlKemKeyShare(random: RandomSource): KeyShare;
  /** Returns null if `publicKey` is no ML-KEM-768 encapsulation key. */
  mlKemEncapsulate(publicKey: Uint8Array, random: RandomSource): Encapsulation | null;
  sign(algorithm: SignatureAlgorithm, privateKey: KeyObject, data: Uint8Array): Uint8Array;
  /** A malformed signature is a wrong one. */
  verify(algorithm: SignatureAlgorithm, publicKey: KeyObject, data: Uint8Array, signature: Uint8Array): boolean;
}
