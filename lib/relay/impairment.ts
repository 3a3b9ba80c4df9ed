import { codedRangeError } from '../node/internal.js';

/** What one direction does to datagrams. Times are in milliseconds; chances are from 0 to 1. Default: nothing. */
export interface Impairment {
  delay?: number;
  /** Each datagram takes up to this much longer than `delay`, so some overtake others. */
  jitter?: number;
  loss?: number;
  duplicate?: number;
  /** The chance that one bit is flipped. */
  corrupt?: number;
  /** Bits per second, counting UDP payloads. */
  rate?: number;
  /** How long a datagram may wait for its turn at `rate` before it is dropped instead. Default 100. */
  queue?: number;
  /** The largest UDP payload that passes. */
  maxSize?: number;
}

export type Fate = 'passed' | 'corrupted' | 'duplicated' | 'lost' | 'tooLarge' | 'overflowed';

export interface Verdict {
  readonly fate: Fate;
  readonly bytes: Uint8Array;
  /** When each copy comes out; none if the datagram is dropped. */
  readonly departures: readonly number[];
}

const HOUR = 3_600_000;
const NONE: Required<Impairment> = {
  delay: 0,
  jitter: 0,
  loss: 0,
  duplicate: 0,
  corrupt: 0,
  rate: Infinity,
  queue: 100,
  maxSize: Infinity,
};
const RANGES: Record<keyof Impairment, readonly [number, number]> = {
  delay: [0, HOUR],
  jitter: [0, HOUR],
  loss: [0, 1],
  duplicate: [0, 1],
  corrupt: [0, 1],
  rate: [1, Infinity],
  queue: [0, HOUR],
  maxSize: [1, Infinity],
};

/** A Weyl sequence through MurmurHash3's finaliser: uniform in [0, 1), and not for secrets. */
function seededRandom(seed: number): () => number {
  let state = seed;
  return (): number => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  };
}

/** One direction of a bad network. It only decides: it has no socket and no clock. */
export class ImpairedPath {
  readonly #random: () => number;
  #settings = NONE;
  #busyUntil = 0;

  constructor(seed: number) {
    this.#random = seededRandom(seed);
  }

  /** Replaces the settings, for datagrams that arrive from now on. */
  configure(impairment: Impairment): void {
    const settings = { ...NONE };
    for (const name of Object.keys(RANGES) as (keyof Impairment)[]) {
      const [min, max] = RANGES[name];
      settings[name] = impairment[name] ?? NONE[name];
      if (settings[name] >= min && settings[name] <= max) continue;
      throw codedRangeError('ERR_OUT_OF_RANGE', `"${name}" must be from ${min} to ${max}, not ${settings[name]}`);
    }
    if (settings.rate !== this.#settings.rate) this.#busyUntil = 0;
    this.#settings = settings;
  }

  /** `forced` overrides chance. */
  judge(bytes: Uint8Array, now: number, forced?: 'lost' | 'corrupted'): Verdict {
    const { delay, jitter, loss, duplicate, corrupt, rate, queue, maxSize } = this.#settings;
    // Every datagram takes the same number of draws, so the nth one's fate depends on the seed and not on timing.
    const isLost = this.#random() < loss || forced === 'lost';
    const isCorrupted = this.#random() < corrupt || forced === 'corrupted';
    const isDuplicated = this.#random() < duplicate;
    const bit = Math.floor(this.#random() * bytes.length * 8);
    const delays = [delay + this.#random() * jitter, delay + this.#random() * jitter];

    if (bytes.length > maxSize) return { fate: 'tooLarge', bytes, departures: [] };
    if (isLost) return { fate: 'lost', bytes, departures: [] };
    if (this.#busyUntil - now > queue) return { fate: 'overflowed', bytes, departures: [] };
    this.#busyUntil = Math.max(now, this.#busyUntil) + (bytes.length * 8 * 1000) / rate;
    const first = this.#busyUntil + delays[0];
    if (isCorrupted) {
      const damaged = Uint8Array.from(bytes);
      damaged[bit >> 3] ^= 1 << (bit & 7);
      return { fate: 'corrupted', bytes: damaged, departures: [first] };
    }
    if (isDuplicated) return { fate: 'duplicated', bytes, departures: [first, this.#busyUntil + delays[1]] };
    return { fate: 'passed', bytes, departures: [first] };
  }
}
