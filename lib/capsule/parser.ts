import { EMPTY_BYTES, varintSizeFromPrefix, Writer } from '../bytes/index.js';

/**
 * What to do with a capsule's value: drop it as it arrives, gather it for one `onCapsule` call, hand it over in pieces
 * as it arrives, or give up parsing for good.
 */
export type CapsuleMode = 'skip' | 'whole' | 'pieces' | 'stop';

export interface CapsuleHandler {
  /** Only `whole` buffers, so this is where the handler bounds `length`. Unknown types must get `skip`. */
  onCapsuleStart(type: number, length: number): CapsuleMode;
  /**
   * A whole value, or a piece of one with `remaining` bytes still to come. An empty value comes as one empty piece.
   * `bytes` may be a view of what was pushed.
   */
  onCapsule(type: number, bytes: Uint8Array, remaining: number): void;
}

/** Splits a byte stream, cut anywhere, into capsules (RFC 9297 §3.2). */
export class CapsuleParser {
  #state: 'type' | 'length' | CapsuleMode = 'type';
  #type = 0;
  /** The varint being read, and how many of its bytes are missing. */
  #varint = 0;
  #varintMissing = 0;
  #remaining = 0;
  /** Grows with what has arrived, not with the length that the peer claims. */
  #gathered: Writer | undefined;
  readonly #handler: CapsuleHandler;

  constructor(handler: CapsuleHandler) {
    this.#handler = handler;
  }

  /** False in the middle of a capsule: a stream that ends there is malformed (RFC 9297 §3.3). */
  get atBoundary(): boolean {
    return this.#state === 'type' && this.#varintMissing === 0;
  }

  push(bytes: Uint8Array): void {
    let offset = 0;
    while (offset < bytes.length && this.#state !== 'stop') {
      if (this.#state === 'type' || this.#state === 'length') {
        this.#readHeaderByte(bytes[offset++]);
      } else {
        const start = offset;
        offset = Math.min(bytes.length, start + this.#remaining);
        this.#readValue(bytes.subarray(start, offset));
      }
    }
  }

  /** Ignores all further input, also the rest of a `push` in progress. */
  stop(): void {
    this.#state = 'stop';
    this.#gathered = undefined;
  }

  #readHeaderByte(byte: number): void {
    if (this.#varintMissing === 0) {
      this.#varintMissing = varintSizeFromPrefix(byte);
      this.#varint = byte & 0x3f;
    } else {
      this.#varint = this.#varint * 256 + byte;
    }
    if (--this.#varintMissing > 0) return;
    if (this.#state === 'type') {
      this.#type = this.#varint;
      this.#state = 'length';
      return;
    }
    this.#remaining = this.#varint;
    const mode = this.#handler.onCapsuleStart(this.#type, this.#remaining);
    if (this.#state === 'stop') return;
    this.#state = mode;
    if (this.#remaining === 0 && mode !== 'stop') this.#readValue(EMPTY_BYTES);
  }

  #readValue(piece: Uint8Array): void {
    const mode = this.#state;
    this.#remaining -= piece.length;
    if (this.#remaining === 0) this.#state = 'type';
    if (mode === 'pieces') {
      this.#handler.onCapsule(this.#type, piece, this.#remaining);
    } else if (mode === 'whole' && this.#remaining > 0) {
      this.#gathered ??= new Writer();
      this.#gathered.bytes(piece);
    } else if (mode === 'whole') {
      const value = this.#gathered?.bytes(piece).finish() ?? piece;
      this.#gathered = undefined;
      this.#handler.onCapsule(this.#type, value, 0);
    }
  }
}
