import { EMPTY_BYTES } from '../../bytes/index.js';
import { AEAD_NONCE_LENGTH, type Aead, type CryptoProvider, type HeaderCipher } from '../../crypto/index.js';
import { type CipherSuite, hkdfExpandLabel, TLS_AES_128_GCM_SHA256 } from '../../tls13/index.js';
import { type PacketHeader, PacketType } from '../wire/header.js';
import type { Version } from '../wire/version.js';

const nonce = new Uint8Array(AEAD_NONCE_LENGTH);

/** The keys of one direction at one encryption level, or in one key phase (RFC 9001 §5). */
export class PacketKeys {
  readonly headerCipher: HeaderCipher;
  private readonly aead: Aead;
  private readonly iv: Uint8Array;

  constructor(
    private readonly crypto: CryptoProvider,
    private readonly version: Version,
    readonly suite: CipherSuite,
    private readonly secret: Uint8Array,
    headerCipher?: HeaderCipher,
  ) {
    this.aead = crypto.createAead(suite.aead, this.expand('key', suite.keyLength));
    this.iv = this.expand('iv', AEAD_NONCE_LENGTH);
    this.headerCipher = headerCipher ?? crypto.createHeaderCipher(suite.aead, this.expand('hp', suite.keyLength));
  }

  /** The keys of the next key phase. The header protection key stays (RFC 9001 §6.1). */
  next(): PacketKeys {
    const secret = this.expand('ku', this.suite.hashLength);
    return new PacketKeys(this.crypto, this.version, this.suite, secret, this.headerCipher);
  }

  seal(number: number, buffer: Uint8Array, start: number, payloadStart: number, payloadEnd: number): void {
    this.aead.seal(this.nonceFor(number), buffer, start, payloadStart, payloadEnd);
  }

  /** Assumes that header protection has been removed. The result is valid only as long as the datagram. */
  open(number: number, header: PacketHeader): Uint8Array | null {
    const { aead } = this;
    const { datagram, start, payloadStart, end } = header;
    // Long headers are few, and the payload of a first Initial is kept for its connection.
    return aead.openInPlace !== undefined && header.type === PacketType.oneRtt
      ? aead.openInPlace(this.nonceFor(number), datagram, start, payloadStart, end)
      : aead.open(this.nonceFor(number), datagram, start, payloadStart, end);
  }

  private nonceFor(number: number): Uint8Array {
    const { iv } = this;
    const high = Math.floor(number / 2 ** 32);
    for (let i = 0; i < 4; i++) {
      nonce[i] = iv[i];
      nonce[7 - i] = iv[7 - i] ^ (high >>> (8 * i));
      nonce[11 - i] = iv[11 - i] ^ (number >>> (8 * i));
    }
    return nonce;
  }

  private expand(label: string, length: number): Uint8Array {
    const fullLabel = `${this.version.labelPrefix} ${label}`;
    return hkdfExpandLabel(this.crypto, this.suite.hash, this.secret, fullLabel, EMPTY_BYTES, length);
  }
}

export interface KeyPair {
  readonly read: PacketKeys;
  readonly write: PacketKeys;
}

/** RFC 9001 §5.2. */
export function initialKeys(
  crypto: CryptoProvider,
  version: Version,
  destinationId: Uint8Array,
  isServer: boolean,
): KeyPair {
  const suite = TLS_AES_128_GCM_SHA256;
  const initialSecret = crypto.hkdfExtract(suite.hash, version.initialSalt, destinationId);
  const [client, server] = ['client in', 'server in'].map((label) => {
    const secret = hkdfExpandLabel(crypto, suite.hash, initialSecret, label, EMPTY_BYTES, suite.hashLength);
    return new PacketKeys(crypto, version, suite, secret);
  });
  return isServer ? { read: client, write: server } : { read: server, write: client };
}
