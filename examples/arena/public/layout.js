// Both ends import this file.
import { json } from 'quillon/channels';

export const WIDTH = 960;
export const HEIGHT = 680;
export const SHIP_RADIUS = 16;
/** The state and the roster grow with each player, and must stay within the sizes below. */
export const MAX_PLAYERS = 32;

/** A client says only where it wants to go. However large its numbers, it goes no faster. */
function checkDirection([x, y]) {
  if (!Number.isFinite(x) || !Number.isFinite(y)) throw new TypeError('A direction is two numbers');
  const length = Math.max(1, Math.hypot(x, y));
  return [x / length, y / length];
}

export const layout = {
  // Each input and each state replaces the one before, so neither is worth sending twice.
  input: { delivery: 'latest', codec: json(checkDirection), maxMessageSize: 64 },
  state: { delivery: 'latest', codec: 'json', priority: 1, maxMessageSize: 4096 },
  // Nobody misses a spark.
  sparks: { delivery: 'unreliable', codec: 'json', maxMessageSize: 64, maxBufferedAmount: 16_384 },
  // Who plays and what they say must arrive.
  news: { delivery: 'ordered', codec: 'json', maxMessageSize: 4096, maxBufferedAmount: 262_144 },
  say: { delivery: 'ordered', maxMessageSize: 512 },
};
