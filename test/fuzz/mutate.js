import { concat, MAX_VARINT, varint } from '../support/scripted-peer/wire.js';

const EDGE_BYTES = [0, 1, 0x3f, 0x40, 0x7f, 0x80, 0xbf, 0xc0, 0xff];
const EDGE_INTEGERS = [
  63,
  64,
  16_383,
  16_384,
  65_535,
  2 ** 30,
  2 ** 31,
  2 ** 32 - 1,
  2 ** 32,
  2 ** 53 - 1,
  2n ** 53n + 1n,
  2n ** 60n,
  MAX_VARINT,
];

export const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

/** Mostly below `usual`, and now and then at an edge of the varint's range. */
export function integer(random, usual) {
  return random.chance(0.02) ? random.pick(EDGE_INTEGERS) : random.below(usual);
}

/** Each gives the bytes that replace `length` bytes at one place. */
const EDITS = [
  (random, old) => [1, [old[0] ^ (1 << random.below(8))]],
  (random, old) => [1, [old[0] + random.pick([-2, -1, 1, 2])]],
  (random) => [1, [random.pick(EDGE_BYTES)]],
  (random) => [2, [random.pick(EDGE_BYTES), random.pick(EDGE_BYTES)]],
  (random) => [random.below(2), varint(random.pick(EDGE_INTEGERS))],
  (random) => [random.below(9), random.bytes(random.below(9))],
  (random, old) => [0, old.subarray(0, random.below(40))],
  (_, old) => [old.length, []],
];

export function mutate(random, input) {
  let bytes = Buffer.from(input);
  do {
    const at = random.below(bytes.length);
    const [length, replacement] = random.pick(EDITS)(random, bytes.subarray(at));
    bytes = concat(bytes.subarray(0, at), replacement, bytes.subarray(at + length));
  } while (random.chance(0.4));
  return bytes;
}

export const sometimesMutate = (random, bytes, probability) =>
  random.chance(probability) ? mutate(random, bytes) : bytes;

export const mutateText = (random, text) => mutate(random, Buffer.from(text, 'latin1')).toString('latin1');

/** `bytes`, cut at random places. */
export function pieces(random, bytes) {
  const at = 1 + random.below(bytes.length);
  return at >= bytes.length || random.chance(0.3)
    ? [bytes]
    : [bytes.subarray(0, at), ...pieces(random, bytes.subarray(at))];
}

/** The result of `action`, or the message of an error that `isExpected` accepts. */
export function tolerate(isExpected, action) {
  try {
    return action();
  } catch (error) {
    if (!isExpected(error)) throw error;
    return error.message.replace(/\d+/g, 'N');
  }
}

/** Throws if a connection closed for an internal error. Else says how it ended. */
export function endOf({ closeReason }) {
  if (closeReason === undefined) return 'open';
  if (closeReason.kind === 'transport' && closeReason.code === 1 && !closeReason.remote) throw closeReason.cause;
  return closeReason.remote ? `peer's ${closeReason.kind}` : closeReason.reason.replace(/\d+/g, 'N');
}
