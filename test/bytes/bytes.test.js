import fc from 'fast-check';
import t from 'tap';
import {
  DecodeError,
  decodeUtf8,
  encodeUtf8Prefix,
  fromHex,
  MAX_VARINT,
  Queue,
  RangeSet,
  Reader,
  toHex,
  varintSize,
  varintSizeFromPrefix,
  Writer,
} from '../../dist/bytes/index.js';

const check = (t, property) => t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 500 }));

t.test('RFC 9000 §A.1: sample varints', async (t) => {
  const samples = { 25: 37, '7bbd': 15_293, '9d7f3e7d': 494_878_333, ffffffffffffffff: MAX_VARINT };
  for (const [hex, value] of Object.entries(samples)) {
    t.equal(new Reader(fromHex(hex)).varint(), value);
    t.equal(toHex(new Writer().varint(value).finish()), hex);
  }
  t.equal(new Reader(fromHex('4025')).varint(), 37);
  t.equal(new Reader(fromHex('c2197c5eff14e88c')).varint(), Number(151_288_809_941_952_652n));
});

t.test('varints survive a round trip, and every cut is a DecodeError', async (t) => {
  const values = fc.oneof(fc.nat(70_000), fc.nat(), fc.maxSafeNat());
  check(
    t,
    fc.property(values, (value) => {
      const bytes = new Writer(0).varint(value).finish();
      return (
        new Reader(bytes).varint() === value &&
        bytes.length === varintSize(value) &&
        bytes.length === varintSizeFromPrefix(bytes[0])
      );
    }),
  );
  t.throws(() => new Reader(fromHex('9d7f3e')).varint(), DecodeError);
});

t.test('RangeSet agrees with a Set', async (t) => {
  check(
    t,
    fc.property(fc.array(fc.tuple(fc.boolean(), fc.nat(60), fc.nat(12)), { size: 'medium' }), (steps) => {
      const ranges = new RangeSet();
      const model = new Set();
      for (const [add, start, length] of steps) {
        ranges[add ? 'add' : 'delete'](start, start + length);
        for (let value = start; value < start + length; value++) model[add ? 'add' : 'delete'](value);
      }
      const runs = [...model].filter((value) => !model.has(value - 1)).length;
      return ranges.size === runs && Array.from({ length: 80 }).every((_, i) => ranges.has(i) === model.has(i));
    }),
  );
});

t.test('Queue keeps its order while it compacts', async (t) => {
  const queue = new Queue();
  const out = [];
  for (let i = 0; i < 1000; i++) {
    queue.push(i);
    if (i % 3 > 0) out.push(queue.shift());
  }
  while (queue.length > 0) out.push(queue.shift());
  t.same(out, [...Array(1000).keys()]);
  t.equal(queue.shift(), undefined);
});

t.test('a UTF-8 prefix never splits a character', async (t) => {
  t.equal(decodeUtf8(encodeUtf8Prefix('a€€', 6)), 'a€');
});
