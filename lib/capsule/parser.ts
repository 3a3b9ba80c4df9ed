import { EMPTY_BYTES, varintSizeFromPrefix, Writer } from '../bytes/index.js';

export interface CapsuleHandler {
  /**
   * True to have the value gathered for `onCapsule`, so this is where the handler bounds `length`. False drops the value
   * as it arrives, which unknown types must get.
   */
  onCapsuleStart(type: number, length: number): boolean;
  /** `value` may be a view of what was pushed. */
  onCapsule(type: number, value: Uint8Array): void;
}

/** Splits a byte stream, cut anywhere, into capsules (RFC 9297 §3.2). */
export class CapsuleParser {
  #type: number | undefined;
  /** The varint being read, and how many of its bytes are missing. */
  #varint = 0;
  #varintMissing = 0;
  /** How many bytes of the value are missing. */
  #remaining = 0;
  #wanted = false;
  /** Grows with what has arrived, not with the length that the peer claims. */
  #gathered: Writer | undefined;
  #stopped = false;
  readonly #handler: CapsuleHandler;

  constructor(handler: CapsuleHandler) {
    this.#handler = handler;
  }

  /** False in the middle of a capsule: a stream that ends there is malformed (RFC 9297 §3.3). */
  get atBoundary(): boolean {
    return !this.#stopped && this.#type === undefined && this.#varintMissing === 0;
  }

  push(bytes: Uint8Array): void {
    for (let offset = 0; offset < bytes.length && !this.#stopped; ) {
      if (this.#remaining === 0) {
        this.#readHeaderByte(bytes[offset++]);
      } else {
        const piece = bytes.subarray(offset, offset + this.#remaining);
        offset += piece.length;
        this.#readValue(piece);
      }
    }
  }

  /** Ignores all further input, also the rest of a `push` in progress. */
  stop(): void {
    this.#stopped = true;
    this.#gathered = undefined;
  }

  #readHeaderByte(byte: number): void {
    this.#varint = this.#varintMissing === 0 ? byte & 0x3f : this.#varint * 256 + byte;
    this.#varintMissing ||= varintSizeFromPrefix(byte);
    if (--this.#varintMissing > 0) return;
    if (this.#type === undefined) {
      this.#type = this.#varint;
      return;
    }
    this.#remaining = this.#varint;
    this.#wanted = this.#handler.onCapsuleStart(this.#type, this.#remaining);
    if (this.#remaining === 0 && !this.#stopped) this.#readValue(EMPTY_BYTES);
  }

  #readValue(piece: Uint8Array): void {
    this.#remaining -= piece.length;
    if (this.#wanted && this.#remaining > 0) this.#gathered ??= new Writer();
    const value = this.#gathered?.bytes(piece).finish() ?? piece;
    if (this.#remaining > 0) return;
    const type = this.#type as number;
    this.#type = this.#gathered = undefined;
    if (this.#wanted) this.#handler.onCapsule(type, value);
  }
}
