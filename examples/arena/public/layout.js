// Both ends import this file.
import { json } from 'quillon/channels';

export const WIDTH = 960;
export const HEIGHT = 680;
export const SHIP_RADIUS = 16;

/** A client says only where it wants to go. However large its numbers, it goes no faster. */
function checkDirection([x, y]) {
  if (!Number.isFinite(x) || !Number.isFinite(y)) throw new TypeError('A direction is two numbers');
  const length = Math.max(1, Math.hypot(x, y));
  return [x / length, y / length];
}

export const layout = {
  // Each input and each state replaces the one before, so neither is worth sending twice.
  input: { delivery: 'latest', codec: json(checkDirection), maxMessageSize: 64 },
  state: { delivery: 'latest', codec: 'json', priority: 1 },
  // Nobody misses a spark.
  sparks: { delivery: 'unreliable', codec: 'json' },
  // Who plays and what they say must arrive.
  news: { delivery: 'ordered', codec: 'json', maxBufferedAmount: 65_536 },
  say: { delivery: 'ordered', maxMessageSize: 512 },
};
