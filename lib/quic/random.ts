import { Reader } from '../bytes/index.js';
import { type RandomSource, randomBytes } from '../crypto/index.js';

/** An integer from 0 to `bound - 1`. */
export function randomBelow(random: RandomSource, bound: number): number {
  return Math.floor((new Reader(randomBytes(random, 4)).uint32() / 2 ** 32) * bound);
}
