import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { concatBytes, fromHex, Reader, toHex, Writer } from '../../dist/bytes/index.js';
import { CapsuleParser, encodeCapsule } from '../../dist/capsule/index.js';

function parser(isWanted) {
  const seen = [];
  const onCapsule = (type, bytes) => seen.push([type, toHex(bytes)]);
  return Object.assign(new CapsuleParser({ onCapsuleStart: isWanted, onCapsule }), { seen });
}

t.test('RFC 9297 §3.2: capsules survive any cutting, and unknown ones are skipped', async (t) => {
  const capsule = fc.tuple(fc.maxSafeNat(), fc.uint8Array({ maxLength: 200, size: 'max' }));
  const property = fc.property(fc.array(capsule), fc.integer({ min: 1, max: 90 }), (capsules, step) => {
    const bytes = concatBytes(capsules.map(([type, value]) => encodeCapsule(type, [], value)));
    const reader = parser((type) => type % 3 !== 0);
    for (let at = 0; at < bytes.length; at += step) reader.push(bytes.subarray(at, at + step));
    const known = capsules.filter(([type]) => type % 3 !== 0).map(([type, value]) => [type, toHex(value)]);
    assert.deepEqual(reader.seen, known);
    assert.ok(reader.atBoundary);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 200 }));
});

t.test('varints go before the bytes', async (t) => {
  const reader = new Reader(encodeCapsule(0x2843, [7, 16_384], fromHex('aabb')));
  const fields = [reader.varint(), reader.varint(), reader.varint(), reader.varint(), toHex(reader.rest())];
  t.same(fields, [0x2843, 7, 7, 16_384, 'aabb']);
});

t.test('RFC 9297 §3.3: every cut inside a capsule shows', async (t) => {
  const bytes = encodeCapsule(0x2843, [], new Uint8Array(70));
  const boundaries = Array.from({ length: bytes.length + 1 }, (_, length) => length).filter((length) => {
    const reader = parser(() => false);
    reader.push(bytes.subarray(0, length));
    return reader.atBoundary;
  });
  t.same(boundaries, [0, bytes.length]);
});

t.test('a huge capsule costs no memory when skipped, and only what has arrived when gathered', async (t) => {
  const header = new Writer()
    .varint(1)
    .varint(2 ** 50)
    .finish();
  const megabyte = new Uint8Array(1 << 20);
  const before = process.memoryUsage().arrayBuffers;
  const skipping = parser(() => false);
  skipping.push(header);
  for (let i = 0; i < 1000; i++) skipping.push(megabyte);
  const gathering = parser(() => true);
  gathering.push(header);
  gathering.push(megabyte);
  t.ok(process.memoryUsage().arrayBuffers - before < 4 * megabyte.length);
  t.same([skipping.seen, gathering.seen], [[], []]);
});

t.test('stopping ends the parsing, also in the middle of a push', async (t) => {
  const bytes = fromHex('0101aa0201bb0301cc');
  const byCall = parser((type) => {
    if (type === 2) byCall.stop();
    return true;
  });
  byCall.push(bytes);
  t.same(byCall.seen, [[1, 'aa']]);
});
