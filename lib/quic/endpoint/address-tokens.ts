import { copyBytes, EMPTY_BYTES, encodeUtf8, Reader, Writer } from '../../bytes/index.js';
import { AEAD_NONCE_LENGTH, AEAD_TAG_LENGTH, type RandomSource, randomBytes } from '../../crypto/index.js';
import type { SocketAddress } from '../api.js';
import { MAX_USED_TOKENS, NEW_TOKEN_LIFETIME, RETRY_TOKEN_LIFETIME } from '../limits.js';
import type { PacketHeader } from '../wire/header.js';
import type { Secrets } from './secrets.js';

// A token is: format (1 byte), kind (1 byte), nonce, then sealed: the time of issue and, for Retry, the client's first
// destination id. The address and the QUIC version are associated data, so they cost no space.
const FORMAT = 1;
const Kind = { retry: 0x52, newToken: 0x4e } as const;
const HEADER_LENGTH = 2 + AEAD_NONCE_LENGTH;
const MAX_LENGTH = HEADER_LENGTH + 8 + 20 + AEAD_TAG_LENGTH;

export type TokenVerdict =
  | { readonly kind: 'unproven' | 'proven' | 'bad-retry' }
  | { readonly kind: 'retried'; readonly originalId: Uint8Array };

/** What a token is valid for. A Retry token also names the port and the id that the Retry gave (RFC 9000 §8.1.4). */
function binding(kind: number, remote: SocketAddress, version: number, retryId: Uint8Array): Writer {
  const address = encodeUtf8(remote.address.replace(/^::ffff:/, ''));
  const writer = new Writer(192).uint8(FORMAT).uint8(kind).uint32(version).uint8(address.length).bytes(address);
  return kind === Kind.retry ? writer.uint16(remote.port).uint8(retryId.length).bytes(retryId) : writer;
}

/** Makes and checks the tokens that prove a client's address (RFC 9000 §8.1). */
export class AddressTokens {
  /** Two generations, so that forgetting the oldest costs nothing. */
  private used = new Set<string>();
  private usedBefore = new Set<string>();

  constructor(
    private readonly secrets: Secrets,
    private readonly random: RandomSource,
    private readonly wallClock: () => number,
  ) {}

  forRetry(header: PacketHeader, remote: SocketAddress, retryId: Uint8Array): Uint8Array {
    return this.seal(Kind.retry, binding(Kind.retry, remote, header.version.number, retryId), header.destinationId);
  }

  forLater(remote: SocketAddress, version: number): Uint8Array {
    return this.seal(Kind.newToken, binding(Kind.newToken, remote, version, EMPTY_BYTES), EMPTY_BYTES);
  }

  /** Checks the token of an Initial. One that is not ours may be another server's, and is no error (§8.1.3). */
  check(header: PacketHeader, remote: SocketAddress): TokenVerdict {
    const { token } = header;
    const kind = token.length > HEADER_LENGTH && token.length <= MAX_LENGTH && token[0] === FORMAT ? token[1] : 0;
    if (kind !== Kind.retry && kind !== Kind.newToken) return { kind: 'unproven' };
    const contents = this.open(token, binding(kind, remote, header.version.number, header.destinationId));
    // Servers' clocks differ, so a token from the near future passes too.
    const age = contents === undefined ? Infinity : Math.abs(this.wallClock() - contents.varint());
    if (kind === Kind.newToken)
      return { kind: age <= NEW_TOKEN_LIFETIME && !this.wasUsed(token) ? 'proven' : 'unproven' };
    if (contents === undefined || age > RETRY_TOKEN_LIFETIME) return { kind: 'bad-retry' };
    return { kind: 'retried', originalId: copyBytes(contents.rest()) };
  }

  markUsed(token: Uint8Array): void {
    if (this.used.size >= MAX_USED_TOKENS / 2) [this.usedBefore, this.used] = [this.used, new Set()];
    this.used.add(nameOf(token));
  }

  private wasUsed(token: Uint8Array): boolean {
    const name = nameOf(token);
    return this.used.has(name) || this.usedBefore.has(name);
  }

  private seal(kind: number, writer: Writer, extra: Uint8Array): Uint8Array {
    const nonce = randomBytes(this.random, AEAD_NONCE_LENGTH);
    const start = writer.offset;
    const end = writer.varint(Math.floor(this.wallClock())).bytes(extra).skip(AEAD_TAG_LENGTH);
    this.secrets.tokenKeys[0].seal(nonce, writer.buffer, 0, start, end);
    return new Writer().uint8(FORMAT).uint8(kind).bytes(nonce).bytes(writer.finish().subarray(start)).finish();
  }

  private open(token: Uint8Array, writer: Writer): Reader | undefined {
    const start = writer.offset;
    const { buffer, offset } = writer.bytes(token.subarray(HEADER_LENGTH));
    for (const key of this.secrets.tokenKeys) {
      const contents = key.open(token.subarray(2, HEADER_LENGTH), buffer, 0, start, offset);
      if (contents !== null) return new Reader(contents);
    }
    return undefined;
  }
}

function nameOf(token: Uint8Array): string {
  return String.fromCharCode(...token.subarray(2, HEADER_LENGTH));
}
