// Flow control by capsule, alike over HTTP/3 (draft-ietf-webtrans-http3-16 §5) and over a byte stream.

export const WT_CLOSE_SESSION = 0x2843;
export const WT_DRAIN_SESSION = 0x78ae;
export const WT_MAX_DATA = 0x190b4d3d;
export const WT_MAX_STREAM_DATA = 0x190b4d3e;
export const WT_MAX_STREAMS_BIDI = 0x190b4d3f;
export const WT_MAX_STREAMS_UNI = 0x190b4d40;
export const WT_DATA_BLOCKED = 0x190b4d41;
export const WT_STREAM_DATA_BLOCKED = 0x190b4d42;
export const WT_STREAMS_BLOCKED_BIDI = 0x190b4d43;
export const WT_STREAMS_BLOCKED_UNI = 0x190b4d44;

/** The peer's limit on a count of bytes or streams. The owner adds to `used`, and raises `limit`. */
export class SendCredit {
  used = 0;

  constructor(public limit: number) {}

  get available(): number {
    return this.limit - this.used;
  }
}

/** Our limit on a count of bytes or streams. It stays one window ahead of what the application is done with. */
export class ReceiveCredit {
  readonly #window: number;
  readonly #step: number;
  #received = 0;
  #released = 0;
  limit: number;

  /** `step` is the least gain that is worth a capsule. For streams it is 1: a peer that lacks one fails, and does not wait. */
  constructor(window: number, step: number = window / 4) {
    this.#window = window;
    this.#step = step;
    this.limit = window;
  }

  /** Counts what arrived. False if that is more than the peer was allowed. */
  receive(amount: number): boolean {
    this.#received += amount;
    return this.#received <= this.limit;
  }

  /**
   * Counts what the application is done with. True if `limit` has risen, and the peer must be told: when a step
   * has come free, or as much as the peer has left, so that what stays unread cannot hold the rest back.
   * What the peer has left shrinks with each `receive`, so call this after that too, with 0.
   */
  release(amount: number): boolean {
    this.#released += amount;
    const gain = this.#released + this.#window - this.limit;
    if (gain <= 0 || (gain < this.#step && gain < this.limit - this.#received)) return false;
    this.limit += gain;
    return true;
  }
}
