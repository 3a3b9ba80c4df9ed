import { Writer } from '../bytes/index.js';
import type { CryptoProvider, HashName } from '../crypto/index.js';
import { HandshakeType, writeMessage } from './wire.js';

/** Room for most handshakes without a post-quantum key share. */
const INITIAL_CAPACITY = 2048;

/**
 * The messages so far (RFC 8446 §4.4.1). It keeps the bytes: hashing a few kilobytes again costs less than copying a
 * running hash, and the messages that are sent can be views of them.
 */
export class Transcript {
  private writer: Writer | undefined;

  constructor(private readonly crypto: CryptoProvider) {}

  add(message: Uint8Array): void {
    this.write((writer) => writer.bytes(message));
  }

  /** Appends what `writeMessages` writes, and returns a view of that. */
  write(writeMessages: (writer: Writer) => void): Uint8Array {
    this.writer ??= new Writer(INITIAL_CAPACITY);
    const start = this.writer.offset;
    writeMessages(this.writer);
    return this.writer.buffer.subarray(start, this.writer.offset);
  }

  hash(hash: HashName, withoutLast: number = 0): Uint8Array {
    const { buffer, offset } = this.writer ?? new Writer();
    return this.crypto.hash(hash, buffer.subarray(0, offset - withoutLast));
  }

  /** After a HelloRetryRequest, the first ClientHello stands as its hash. */
  collapse(hash: HashName): void {
    const digest = this.hash(hash);
    this.writer = undefined;
    this.write((writer) => writeMessage(writer, HandshakeType.messageHash, digest));
  }
}
