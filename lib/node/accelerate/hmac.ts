import type { CryptoProvider, HashName } from '../../crypto/index.js';
import { Arena, isNull, type Native, type Pointer } from './native.js';

const HASH_LENGTHS: Record<HashName, number> = { sha256: 32, sha384: 48 };

// The arena. A handshake's keys and messages are short, and longer ones go the portable way.
const MAX_KEY = 64;
const MAX_MESSAGE = 256;
const KEY = 0;
const DIGEST = KEY + MAX_KEY;
/** EVP_MAX_MD_SIZE. */
const MAX_DIGEST = 64;
const MESSAGE = DIGEST + MAX_DIGEST;

/** The HMAC of Node's own OpenSSL, on one context for all connections. A handshake needs about 40. */
class NativeHmac {
  private readonly bytes: Uint8Array;
  private readonly at: Record<'key' | 'digest' | 'message', Pointer>;
  private readonly context: Pointer;
  private readonly hashes: Record<HashName, Pointer>;
  private readonly init: (context: Pointer, key: Pointer, length: number, hash: Pointer, engine: Pointer) => number;
  private readonly update: (context: Pointer, message: Pointer, length: bigint) => number;
  private readonly final: (context: Pointer, digest: Pointer, written: Pointer) => number;

  constructor(native: Native) {
    const arena = new Arena(native, MESSAGE + MAX_MESSAGE);
    this.bytes = arena.bytes;
    this.at = {
      key: arena.pointer(KEY, MAX_KEY),
      digest: arena.pointer(DIGEST, MAX_DIGEST),
      message: arena.pointer(MESSAGE, MAX_MESSAGE),
    };
    const fetch = native.bind('EVP_MD_fetch', 'pointer', 'pointer', 'string', 'pointer');
    this.hashes = { sha256: fetch(0n, 'SHA256', 0n), sha384: fetch(0n, 'SHA384', 0n) };
    this.context = native.bind('HMAC_CTX_new', 'pointer')();
    if ([this.context, ...Object.values(this.hashes)].some(isNull)) throw new Error('OpenSSL could not make an HMAC');
    this.init = native.bind('HMAC_Init_ex', 'int32', 'pointer', 'pointer', 'int32', 'pointer', 'pointer');
    this.update = native.bind('HMAC_Update', 'int32', 'pointer', 'pointer', 'uint64');
    this.final = native.bind('HMAC_Final', 'int32', 'pointer', 'pointer', 'pointer');
  }

  /** The first `length` bytes of the HMAC of `message` and, if given, a last byte. Undefined if anything is too long. */
  digest(hash: HashName, key: Uint8Array, message: Uint8Array, length: number, last?: number): Uint8Array | undefined {
    if (key.length > MAX_KEY || message.length >= MAX_MESSAGE || length > HASH_LENGTHS[hash]) return undefined;
    const { bytes, at, context } = this;
    bytes.set(key, KEY);
    bytes.set(message, MESSAGE);
    if (last !== undefined) bytes[MESSAGE + message.length] = last;
    const succeeded =
      this.init(context, at.key, key.length, this.hashes[hash], 0n) === 1 &&
      this.update(context, at.message, BigInt(message.length + (last === undefined ? 0 : 1))) === 1 &&
      this.final(context, at.digest, 0n) === 1;
    const digest = bytes.slice(DIGEST, DIGEST + length);
    bytes.fill(0);
    if (!succeeded) throw new Error('An OpenSSL HMAC call failed');
    return digest;
  }
}

/** `portable` with a faster key schedule. */
export function withNativeHmac(native: Native, portable: CryptoProvider): CryptoProvider {
  const openSsl = new NativeHmac(native);
  const hmac = (hash: HashName, key: Uint8Array, data: Uint8Array): Uint8Array =>
    openSsl.digest(hash, key, data, HASH_LENGTHS[hash]) ?? portable.hmac(hash, key, data);
  return {
    ...portable,
    hmac,
    hkdfExtract: hmac,
    // Up to one hash's length, this is the HMAC of the info and the number of the first block (RFC 5869 §2.3).
    hkdfExpand: (hash, secret, info, length) =>
      openSsl.digest(hash, secret, info, length, 1) ?? portable.hkdfExpand(hash, secret, info, length),
  };
}
