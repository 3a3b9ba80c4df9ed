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
}

/** One header protection key (RFC 9001 §5.4). */
export interface HeaderCipher {
  /**
   * Takes any number of 16-byte samples, back to back. The mask of sample `i` is the 5 bytes at `16 * i` of the
   * result, which is valid until the next call.
   */
  masks(samples: Uint8Array): Uint8Array;
}

export interface CryptoProvider {
  readonly name: string;
  hash(hash: HashName, data: Uint8Array): Uint8Array;
  hmac(hash: HashName, key: Uint8Array, data: Uint8Array): Uint8Array;
  hkdfExtract(hash: HashName, salt: Uint8Array, keyMaterial: Uint8Array): Uint8Array;
  hkdfExpand(hash: HashName, secret: Uint8Array, info: Uint8Array, length: number): Uint8Array;
  createAead(aead: AeadName, key: Uint8Array): Aead;
  createHeaderCipher(aead: AeadName, key: Uint8Array): HeaderCipher;
}
