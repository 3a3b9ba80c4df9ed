import {
  type Cipher,
  createCipheriv,
  createDecipheriv,
  createHmac,
  getCipherInfo,
  getFips,
  hash as hashOnce,
} from 'node:crypto';
import { concatBytes, copyBytes, EMPTY_BYTES } from '../bytes/index.js';
import { nobleProvider } from './noble-provider.js';
import { createKeyShare, createMlKemKeyShare, mlKemEncapsulate } from './node-key-shares.js';
import { signWithNode, verifyWithNode } from './node-signatures.js';
import {
  AEAD_TAG_LENGTH,
  type Aead,
  type AeadName,
  type CryptoProvider,
  type HashName,
  type HeaderCipher,
} from './provider.js';

/** ChaCha20-Poly1305 is called in the same way, but the types of `createCipheriv` take no union of the two. */
type GcmName = 'aes-128-gcm';

const KEY_HOLDERS = new Map([16, 32, 48].map((length) => [length, new Uint8Array(new ArrayBuffer(length))]));

/** A copy that lasts until the next. Passing a small array as a key would move it off the heap, for good and slowly. */
function lend(key: Uint8Array): Uint8Array {
  const holder = KEY_HOLDERS.get(key.length);
  holder?.set(key);
  return holder ?? key;
}

/** node:crypto cannot reuse a context, so each packet makes one. A `KeyObject` measured no faster than bytes. */
class NodeAead implements Aead {
  constructor(
    private readonly name: GcmName,
    private readonly key: Uint8Array,
  ) {}

  seal(nonce: Uint8Array, buffer: Uint8Array, start: number, payloadStart: number, payloadEnd: number): void {
    const { buffer: memory, byteOffset: base } = buffer;
    const cipher = createCipheriv(this.name, lend(this.key), nonce);
    cipher.setAAD(view(memory, base, start, payloadStart));
    buffer.set(cipher.update(view(memory, base, payloadStart, payloadEnd)), payloadStart);
    cipher.final();
    buffer.set(cipher.getAuthTag(), payloadEnd);
  }

  open(nonce: Uint8Array, buffer: Uint8Array, start: number, payloadStart: number, end: number): Uint8Array | null {
    const tagStart = end - AEAD_TAG_LENGTH;
    if (tagStart < payloadStart) return null;
    const { buffer: memory, byteOffset: base } = buffer;
    const decipher = createDecipheriv(this.name, lend(this.key), nonce);
    decipher.setAuthTag(view(memory, base, tagStart, end));
    decipher.setAAD(view(memory, base, start, payloadStart));
    const plaintext = decipher.update(view(memory, base, payloadStart, tagStart));
    try {
      decipher.final();
    } catch {
      return null;
    }
    return plaintext;
  }
}

/** Cheaper than `subarray`, above all on a Buffer. */
function view(memory: ArrayBufferLike, base: number, start: number, end: number): Uint8Array {
  return new Uint8Array(memory, base + start, end - start);
}

/** ECB keeps no state between blocks, so one context serves all packets. It is made with the first. */
class AesHeaderCipher implements HeaderCipher {
  private cipher: Cipher | undefined;

  constructor(private key: Uint8Array) {}

  masks(samples: Uint8Array): Uint8Array {
    if (!this.cipher) {
      this.cipher = createCipheriv(this.key.length === 16 ? 'aes-128-ecb' : 'aes-256-ecb', lend(this.key), null);
      this.key = EMPTY_BYTES;
    }
    return this.cipher.update(samples);
  }
}

/** Bun has no ChaCha20-Poly1305. Under FIPS, its absence is meant. */
const BORROWS_CHACHA = getCipherInfo('chacha20-poly1305') === undefined && !getFips();

function createAead(aead: AeadName, key: Uint8Array): Aead {
  if (BORROWS_CHACHA && aead === 'chacha20-poly1305') return nobleProvider.createAead(aead, key);
  return new NodeAead(aead as GcmName, copyBytes(key));
}

function createHeaderCipher(aead: AeadName, key: Uint8Array): HeaderCipher {
  // One ChaCha20 block in JavaScript costs less than a new OpenSSL context.
  if (aead === 'chacha20-poly1305') return nobleProvider.createHeaderCipher(aead, key);
  return new AesHeaderCipher(copyBytes(key));
}

/** A digest comes back as a string in half the time of a Buffer, and these bytes need no memory outside the heap. */
function digestBytes(digest: string, length: number = digest.length): Uint8Array {
  const bytes = new Uint8Array(length);
  for (let i = 0; i < length; i++) bytes[i] = digest.charCodeAt(i);
  return bytes;
}

function hmacDigest(hash: HashName, key: Uint8Array, data: Uint8Array): string {
  const lent = lend(key);
  const hmac = createHmac(hash, lent);
  if (lent !== key) lent.fill(0);
  return hmac.update(data).digest('binary');
}

function hmac(hash: HashName, key: Uint8Array, data: Uint8Array): Uint8Array {
  return digestBytes(hmacDigest(hash, key, data));
}

/** node:crypto has HKDF only as a whole. Up to one hash's length, its second half is one HMAC (RFC 5869 §2.3). */
function hkdfExpand(hash: HashName, secret: Uint8Array, info: Uint8Array, length: number): Uint8Array {
  if (length > (hash === 'sha256' ? 32 : 48)) return nobleProvider.hkdfExpand(hash, secret, info, length);
  return digestBytes(hmacDigest(hash, secret, concatBytes([info, FIRST_BLOCK])), length);
}

const FIRST_BLOCK = Uint8Array.of(1);

export const nodeProvider: CryptoProvider = {
  name: 'node',
  hash: (hash, data) => digestBytes(hashOnce(hash, data, 'binary')),
  hmac,
  hkdfExtract: hmac,
  hkdfExpand,
  createAead,
  createHeaderCipher,
  createKeyShare,
  createMlKemKeyShare,
  mlKemEncapsulate,
  sign: signWithNode,
  verify: verifyWithNode,
};
