/** A seeded generator (sfc32), so that any failure can be replayed from its seed. */
export class SeededRandom {
  #state;

  constructor(seed) {
    this.#state = Uint32Array.of(0x9e3779b9, 0x243f6a88, seed, 1);
    for (let i = 0; i < 16; i++) this.uint32();
  }

  uint32() {
    const state = this.#state;
    const result = (state[0] + state[1] + state[3]++) >>> 0;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + result;
    return result;
  }

  /** From 0 up to, but without, 1. */
  float() {
    return this.uint32() / 2 ** 32;
  }

  /** An integer from 0 up to, but without, `limit`. */
  below(limit) {
    return Math.floor(this.float() * limit);
  }

  chance(probability) {
    return probability > 0 && this.float() < probability;
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  /** A `RandomSource`. */
  fill = (target) => {
    for (let i = 0; i < target.length; i++) target[i] = this.uint32();
  };

  bytes(length) {
    const bytes = Buffer.alloc(length);
    this.fill(bytes);
    return bytes;
  }
}
