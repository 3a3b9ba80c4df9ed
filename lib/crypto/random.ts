import { randomFillSync } from 'node:crypto';
import type { RandomSource } from './provider.js';

const pool = new Uint8Array(4096);
const LARGEST_POOLED_FILL = 256;
let used = pool.length;

/** The system's generator. A call into it costs microseconds, so small fills come from a pool. */
export const secureRandom: RandomSource = (target: Uint8Array): void => {
  if (target.length > LARGEST_POOLED_FILL) {
    randomFillSync(target);
    return;
  }
  if (used + target.length > pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  for (let i = 0; i < target.length; i++) {
    target[i] = pool[used];
    pool[used++] = 0;
  }
};

export function randomBytes(random: RandomSource, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  random(bytes);
  return bytes;
}
