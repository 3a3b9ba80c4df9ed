import { encodeUtf8 } from '../../bytes/index.js';
import {
  AEAD_NONCE_LENGTH,
  AEAD_TAG_LENGTH,
  type Aead,
  type AeadName,
  type CryptoProvider,
  type HeaderCipher,
} from '../../crypto/index.js';
import { Arena, isNull, type Native, type Pointer } from './native.js';

const KEY_LENGTHS: Record<AeadName, number> = { 'aes-128-gcm': 16, 'aes-256-gcm': 32, 'chacha20-poly1305': 32 };
const AES_BLOCK = 16;
/** From openssl/core.h: an `OSSL_PARAM`, whose first field points to its name. An empty one ends a list. */
const Param = { type: 8, data: 16, dataSize: 24, size: 40 } as const;
const PARAM_OCTET_STRING = 5;

// The arena. Each part has a place of its own, so that its pointer is made once and not for each packet.
const MAX_INPUT = 65_536;
const KEY = 0;
const NONCE = 32;
const TAG = 48;
const WRITTEN = 64;
const TAG_NAME = 72;
const TAG_PARAMS = 80;
const TEXT = TAG_PARAMS + 2 * Param.size;
const MASKS = TEXT + MAX_INPUT + AES_BLOCK;
const ARENA_SIZE = MASKS + MAX_INPUT + AES_BLOCK;

function check(result: number): void {
  if (result !== 1) throw new Error('An OpenSSL cipher call failed');
}

/** The list of parameters through which OpenSSL takes a tag from `TAG`, or puts one there. */
function describeTag(arena: Arena): Pointer {
  const name = encodeUtf8('tag\0');
  arena.bytes.set(name, TAG_NAME);
  arena.setPointer(TAG_PARAMS, arena.pointer(TAG_NAME, name.length));
  arena.view.setUint32(TAG_PARAMS + Param.type, PARAM_OCTET_STRING, true);
  arena.setPointer(TAG_PARAMS + Param.data, arena.pointer(TAG, AEAD_TAG_LENGTH));
  arena.view.setUint32(TAG_PARAMS + Param.dataSize, AEAD_TAG_LENGTH, true);
  return arena.pointer(TAG_PARAMS, 2 * Param.size);
}

/** Node's own OpenSSL, and the memory that it works on. */
class Evp {
  readonly arena: Arena;
  readonly masks: Uint8Array;
  readonly at: Record<'nothing' | 'key' | 'nonce' | 'tagParams' | 'written' | 'text' | 'masks', Pointer>;
  readonly fetch: (library: Pointer, name: string, properties: Pointer) => Pointer;
  readonly newContext: () => Pointer;
  readonly init: (ctx: Pointer, cipher: Pointer, key: Pointer, iv: Pointer, encrypt: number, params: Pointer) => number;
  readonly update: (ctx: Pointer, output: Pointer, written: Pointer, input: Pointer, length: number) => number;
  readonly final: (ctx: Pointer, output: Pointer, written: Pointer) => number;
  readonly getParams: (ctx: Pointer, params: Pointer) => number;
  readonly clearErrors: () => void;

  constructor(
    native: Native,
    readonly packets: Arena,
  ) {
    const arena = new Arena(native, ARENA_SIZE);
    this.arena = arena;
    this.masks = arena.slice(MASKS, MAX_INPUT);
    this.at = {
      nothing: native.nullPointer,
      key: arena.pointer(KEY, 32),
      nonce: arena.pointer(NONCE, AEAD_NONCE_LENGTH),
      tagParams: describeTag(arena),
      written: arena.pointer(WRITTEN, 4),
      text: arena.pointer(TEXT, MAX_INPUT + AES_BLOCK),
      masks: arena.pointer(MASKS, MAX_INPUT + AES_BLOCK),
    };
    this.fetch = native.bind('EVP_CIPHER_fetch', 'pointer', 'pointer', 'string', 'pointer');
    this.newContext = native.bind('EVP_CIPHER_CTX_new', 'pointer');
    this.init = native.bind(
      'EVP_CipherInit_ex2',
      'int32',
      'pointer',
      'pointer',
      'pointer',
      'pointer',
      'int32',
      'pointer',
    );
    this.update = native.bind('EVP_CipherUpdate', 'int32', 'pointer', 'pointer', 'pointer', 'pointer', 'int32');
    this.final = native.bind('EVP_CipherFinal_ex', 'int32', 'pointer', 'pointer', 'pointer');
    this.getParams = native.bind('EVP_CIPHER_CTX_get_params', 'int32', 'pointer', 'pointer');
    this.clearErrors = native.bind('ERR_clear_error', 'void');
  }

  /** Copies `source[start, end)` to `offset` in the arena, and returns its length. */
  load(offset: number, source: Uint8Array, start: number, end: number): number {
    const length = end - start;
    if (!(start >= 0 && length >= 0 && length <= MAX_INPUT && end <= source.length)) {
      throw new RangeError(`Cannot encrypt bytes ${start} to ${end} of ${source.length}`);
    }
    const { bytes } = this.arena;
    if (length <= 32) for (let i = 0; i < length; i++) bytes[offset + i] = source[start + i];
    else bytes.set(length === source.length ? source : source.subarray(start, end), offset);
    return length;
  }
}

/**
 * One context, for one algorithm and direction, that all connections share. Changing its key costs about as much as
 * changing its nonce, and this way a connection holds no native memory that would have to be freed.
 */
class Context {
  readonly pointer: Pointer;
  private key: Uint8Array | undefined;

  constructor(
    private readonly evp: Evp,
    cipher: Pointer,
    private readonly encrypt: 0 | 1,
  ) {
    this.pointer = evp.newContext();
    if (isNull(this.pointer)) throw new Error('OpenSSL could not make a cipher context');
    check(evp.init(this.pointer, cipher, 0n, 0n, encrypt, 0n));
  }

  /** Assumes a key of the algorithm's length. `nonce` and `params` may be null. */
  start(key: Uint8Array, nonce: Pointer, params: Pointer): void {
    const { evp } = this;
    const { at } = evp;
    if (key !== this.key) {
      this.key = undefined;
      evp.load(KEY, key, 0, key.length);
      check(evp.init(this.pointer, at.nothing, at.key, nonce, this.encrypt, params));
      this.key = key;
    } else if (nonce !== at.nothing) check(evp.init(this.pointer, at.nothing, at.nothing, nonce, this.encrypt, params));
  }
}

/** Works in place on packets that lie in the sockets' arena. Any other is copied in and out. */
class NativeAead implements Aead {
  constructor(
    private readonly evp: Evp,
    private readonly sealing: Context,
    private readonly opening: Context,
    private readonly key: Uint8Array,
  ) {}

  seal(nonce: Uint8Array, buffer: Uint8Array, start: number, payloadStart: number, payloadEnd: number): void {
    const { arena, packets } = this.evp;
    const end = payloadEnd + AEAD_TAG_LENGTH;
    if (buffer === packets.bytes) {
      this.sealAt(packets, nonce, start, payloadStart, payloadEnd);
      return;
    }
    const shift = TEXT - start;
    this.evp.load(TEXT, buffer, start, end);
    this.sealAt(arena, nonce, TEXT, payloadStart + shift, payloadEnd + shift);
    buffer.set(arena.slice(payloadStart + shift, end - payloadStart), payloadStart);
  }

  open(nonce: Uint8Array, buffer: Uint8Array, start: number, payloadStart: number, end: number): Uint8Array | null {
    const shift = TEXT - start;
    this.evp.load(TEXT, buffer, start, end);
    return this.openAt(this.evp.arena, nonce, TEXT, payloadStart + shift, end + shift)?.slice() ?? null;
  }

  openInPlace(
    nonce: Uint8Array,
    buffer: Uint8Array,
    start: number,
    payloadStart: number,
    end: number,
  ): Uint8Array | null {
    const { packets } = this.evp;
    const shift = packets.offsetOf(buffer);
    if (shift < 0 || start < 0 || end > buffer.length) return this.open(nonce, buffer, start, payloadStart, end);
    return this.openAt(packets, nonce, start + shift, payloadStart + shift, end + shift);
  }

  private sealAt(memory: Arena, nonce: Uint8Array, start: number, textStart: number, textEnd: number): void {
    const { evp, sealing } = this;
    memory.check(textEnd, AEAD_TAG_LENGTH);
    this.transform(sealing, memory, nonce, start, textStart, textEnd);
    check(evp.final(sealing.pointer, evp.at.masks, evp.at.written));
    check(evp.getParams(sealing.pointer, evp.at.tagParams));
    const { bytes } = evp.arena;
    for (let i = 0; i < AEAD_TAG_LENGTH; i++) memory.bytes[textEnd + i] = bytes[TAG + i];
  }

  private openAt(memory: Arena, nonce: Uint8Array, start: number, textStart: number, end: number): Uint8Array | null {
    const { evp, opening } = this;
    const textEnd = end - AEAD_TAG_LENGTH;
    if (textEnd < textStart) return null;
    evp.load(TAG, memory.bytes, textEnd, end);
    this.transform(opening, memory, nonce, start, textStart, textEnd);
    if (evp.final(opening.pointer, evp.at.masks, evp.at.written) === 1)
      return memory.slice(textStart, textEnd - textStart);
    // Node would take what is left in OpenSSL's error queue for an error of its own.
    evp.clearErrors();
    return null;
  }

  private transform(
    context: Context,
    memory: Arena,
    nonce: Uint8Array,
    start: number,
    textStart: number,
    textEnd: number,
  ): void {
    const { evp } = this;
    const { at } = evp;
    if (nonce.length !== AEAD_NONCE_LENGTH) throw new RangeError(`A nonce has ${AEAD_NONCE_LENGTH} bytes`);
    const associated = memory.pointer(start, textStart - start);
    const text = memory.pointer(textStart, textEnd - textStart);
    evp.load(NONCE, nonce, 0, AEAD_NONCE_LENGTH);
    context.start(this.key, at.nonce, context === this.opening ? at.tagParams : at.nothing);
    check(evp.update(context.pointer, at.nothing, at.written, associated, textStart - start));
    check(evp.update(context.pointer, text, at.written, text, textEnd - textStart));
  }
}

class NativeHeaderCipher implements HeaderCipher {
  constructor(
    private readonly evp: Evp,
    private readonly context: Context,
    private readonly key: Uint8Array,
  ) {}

  masks(samples: Uint8Array): Uint8Array {
    const { evp, context } = this;
    if (samples.length % AES_BLOCK !== 0) throw new RangeError(`A sample has ${AES_BLOCK} bytes`);
    const length = evp.load(TEXT, samples, 0, samples.length);
    context.start(this.key, evp.at.nothing, evp.at.nothing);
    check(evp.update(context.pointer, evp.at.masks, evp.at.written, evp.at.text, length));
    return evp.masks;
  }
}

function copyKey(aead: AeadName, key: Uint8Array): Uint8Array {
  if (key.length !== KEY_LENGTHS[aead]) throw new RangeError(`A key for ${aead} has ${KEY_LENGTHS[aead]} bytes`);
  return new Uint8Array(key);
}

/** `portable` with faster packet protection. An algorithm that this OpenSSL lacks, as under FIPS, stays with it. */
export function createOpenSslProvider(native: Native, packets: Arena, portable: CryptoProvider): CryptoProvider {
  const evp = new Evp(native, packets);
  const contextsOf = (name: string): [sealing: Context, opening: Context] | undefined => {
    const cipher = evp.fetch(0n, name, 0n);
    evp.clearErrors();
    return isNull(cipher) ? undefined : [new Context(evp, cipher, 1), new Context(evp, cipher, 0)];
  };
  const aeads = new Map(Object.keys(KEY_LENGTHS).map((name) => [name, contextsOf(name)]));
  const headers = new Map([
    ['aes-128-gcm', contextsOf('aes-128-ecb')],
    ['aes-256-gcm', contextsOf('aes-256-ecb')],
  ]);
  return {
    ...portable,
    createAead(aead: AeadName, key: Uint8Array): Aead {
      const contexts = aeads.get(aead);
      return contexts ? new NativeAead(evp, ...contexts, copyKey(aead, key)) : portable.createAead(aead, key);
    },
    createHeaderCipher(aead: AeadName, key: Uint8Array): HeaderCipher {
      const context = headers.get(aead)?.[0];
      return context
        ? new NativeHeaderCipher(evp, context, copyKey(aead, key))
        : portable.createHeaderCipher(aead, key);
    },
  };
}
