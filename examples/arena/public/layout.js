// Both ends import this file.
import { json } from 'quillon/channels';

/** @import { Codec } from 'quillon/channels' */
/** @typedef {{ x: number, y: number }} Point */
/** @typedef {{ id: number, name: string, hue: number }} Player */
/** @typedef {{ ships: [id: number, x: number, y: number, score: number][], orbs: [x: number, y: number][] }} State */
/** @typedef {Point & { hue: number }} Spark */
/** @typedef {Point & { id: number }} Pointer */
/** @typedef {{ you?: number, roster?: Player[], said?: { name: string, hue: number, text: string } }} News */

export const WIDTH = 960;
export const HEIGHT = 680;
export const SHIP_RADIUS = 16;
/** The state and the roster grow with each player, and must stay within the sizes below. */
export const MAX_PLAYERS = 32;

/**
 * A client says only where it wants to go. However large its numbers, it goes no faster.
 * @param {unknown} value
 */
function checkDirection(value) {
  const [x, y] = Object(value);
  if (!Number.isFinite(x) || !Number.isFinite(y)) throw new TypeError('A direction is two numbers');
  const length = Math.max(1, Math.hypot(x, y));
  return [x / length, y / length];
}

/**
 * The server sends this on, so it keeps nothing but three small integers.
 * @param {unknown} value
 * @returns {Pointer}
 */
function checkPointer(value) {
  const { id, x, y } = Object(value);
  if (![id, x, y].every((number) => number === (number | 0))) throw new TypeError('A pointer is three integers');
  return { id, x, y };
}

export const layout = {
  // Each input and each state replaces the one before, so neither is worth sending twice.
  input: { delivery: 'latest', codec: json(checkDirection), maxMessageSize: 64 },
  state: { delivery: 'latest', codec: /** @type {Codec<State>} */ (json()), priority: 1, maxMessageSize: 4096 },
  // A pointer replaces only the same player's.
  pointers: { delivery: 'latest', codec: json(checkPointer), keyBy: 'id', maxMessageSize: 64 },
  // Nobody misses a spark.
  sparks: {
    delivery: 'unreliable',
    codec: /** @type {Codec<Spark>} */ (json()),
    maxMessageSize: 64,
    maxBufferedAmount: 16_384,
  },
  // Who plays and what they say must arrive.
  news: {
    delivery: 'ordered',
    codec: /** @type {Codec<News>} */ (json()),
    maxMessageSize: 4096,
    maxBufferedAmount: 262_144,
  },
  say: { delivery: 'ordered', maxMessageSize: 512 },
};
