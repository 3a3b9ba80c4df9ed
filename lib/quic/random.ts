import { Reader } from '../bytes/index.js';
import type { RandomSource } from '../crypto/index.js';

export function randomBytes(random: RandomSource, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  random(bytes);
  return bytes;
}

/** An integer from 0 to `bound - 1`. */
export function randomBelow(random: RandomSource, bound: number): number {
  return Math.floor((new Reader(randomBytes(random, 4)).uint32() / 2 ** 32) * bound);
}
