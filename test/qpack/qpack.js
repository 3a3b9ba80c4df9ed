import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { fromHex, Reader, toHex, Writer } from '../../dist/bytes/index.js';
import { QpackDecoder, QpackEncoder, QpackError } from '../../dist/qpack/index.js';
import { MAX_COOKIE_MISSES, MAX_UNACKNOWLEDGED_SECTIONS } from '../../dist/qpack/limits.js';
import { readInteger, readString, writeInteger, writeString } from '../../dist/qpack/primitives.js';
import { BEST_SIZES, FOLDER, MISSING, readLists, roundTrip } from './interop-files.js';

const hex = (text) => fromHex(text.replaceAll(' ', ''));
const holds = (t, property, numRuns = 200) => t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns }));
const latin1 = fc.uint8Array({ maxLength: 200, size: 'max' }).map((bytes) => Buffer.from(bytes).toString('latin1'));

function written(write) {
  const writer = new Writer();
  write(writer);
  return writer.finish();
}

function configuredEncoder(capacity = 4096, blockedStreams = 100) {
  const encoder = new QpackEncoder();
  encoder.configure(capacity, blockedStreams);
  return encoder;
}

function encode(encoder, streamId, fields) {
  const [section, instructions] = [new Writer(), new Writer()];
  encoder.encode(streamId, fields, section, instructions);
  return { section: section.finish(), instructions: instructions.finish() };
}

t.test('RFC 9204 §4.1: integers and strings come back as they were', async (t) => {
  const property = fc.property(fc.maxSafeNat(), latin1, fc.integer({ min: 3, max: 7 }), (value, text, bits) => {
    // Common letters make the Huffman form the shorter one, whatever else is in it.
    const texts = [text, text + 'e'.repeat(8 * text.length)];
    const writer = new Writer();
    writeInteger(writer, 0, bits, value);
    for (const each of texts) writeString(writer, 0, bits, each);
    const reader = new Reader(writer.finish());
    const read = [readInteger(reader, bits), readString(reader, bits), readString(reader, bits), reader.remaining];
    assert.deepEqual(read, [value, ...texts, 0]);
  });
  holds(t, property);
});

t.test('RFC 7541 Appendix C: integers and Huffman strings', async (t) => {
  t.equal(toHex(written((writer) => writeInteger(writer, 0, 5, 1337))), '1f9a0a');
  for (const [text, expected] of [
    ['www.example.com', '8cf1e3c2e5f23a6ba0ab90f4ff'],
    ['no-cache', '86a8eb10649cbf'],
    ['custom-value', '8925a849e95bb8e8b4bf'],
  ]) {
    t.equal(toHex(written((writer) => writeString(writer, 0, 7, text))), expected);
  }
});

t.test('RFC 9204 Appendix B', async (t) => {
  const decoder = new QpackDecoder(220, 1);
  const sent = new Writer();
  const decode = (streamId, section) => decoder.decode(streamId, hex(section), 1000, sent);
  t.same(decode(0, '0000 510b 2f69 6e64 6578 2e68 746d 6c'), [':path', '/index.html']);

  decoder.receive(hex('3fbd01 c00f 7777 772e 6578 616d 706c 652e 636f 6d c10c 2f73 616d 706c 652f 7061 7468'));
  t.same(decode(4, '0381 10 11'), [':authority', 'www.example.com', ':path', '/sample/path']);

  decoder.receive(hex('4a63 7573 746f 6d2d 6b65 790c 6375 7374 6f6d 2d76 616c 7565'));
  decoder.acknowledgeInsertions(sent);

  t.equal(decode(8, '0500 80 c1 81'), 'blocked');
  decoder.cancelStream(8, sent);
  t.equal(toHex(sent.finish()), '840148');
  decoder.receive(hex('02'));
  t.same(decoder.unblockedStreams(), []);
  t.same(decode(12, '0500 80 c1 81'), [':authority', 'www.example.com', ':path', '/', 'custom-key', 'custom-value']);

  decoder.receive(hex('810d 6375 7374 6f6d 2d76 616c 7565 32'));
  t.same(decode(16, '0600 80 83'), ['custom-key', 'custom-value2', ':path', '/sample/path']);
  t.throws(() => decode(20, '0600 84'), { code: 0x200 }, 'the oldest entry was evicted');
});

function decodeFile(path, capacity, blockedStreams) {
  const decoder = new QpackDecoder(capacity, blockedStreams);
  decoder.receive(written((writer) => writeInteger(writer, 0x20, 5, capacity)));
  const sections = new Map();
  const lists = [];
  const decode = (id) => {
    lists[id] = decoder.decode(id, sections.get(id), Number.POSITIVE_INFINITY, new Writer());
  };
  for (const reader = new Reader(readFileSync(path)); reader.remaining > 0; ) {
    const id = reader.uint32() * 2 ** 32 + reader.uint32();
    const bytes = reader.bytes(reader.uint32());
    if (id === 0) decoder.receive(bytes);
    else sections.set(id, bytes);
    (id === 0 ? decoder.unblockedStreams() : [id]).forEach(decode);
  }
  return lists.filter(Boolean);
}

t.test('every offline interop file decodes', { skip: MISSING }, async (t) => {
  const expected = Object.fromEntries(Object.keys(BEST_SIZES).map((name) => [name, JSON.stringify(readLists(name))]));
  const files = readdirSync(join(FOLDER, 'encoded'), { recursive: true }).filter((file) => file.includes('.out.'));
  const wrong = files.filter((file) => {
    const [name, , capacity, blocked] = basename(file).split('.');
    const lists = decodeFile(join(FOLDER, 'encoded', file), Number(capacity), Number(blocked));
    return JSON.stringify(lists) !== expected[name];
  });
  t.ok(files.length > 0);
  t.same(wrong, []);
});

t.test('the encoder stays within 10% of the best public one', { skip: MISSING }, async (t) => {
  for (const [name, best] of Object.entries(BEST_SIZES)) {
    const lists = readLists(name);
    const { size, decoded } = roundTrip(lists);
    t.ok(JSON.stringify(decoded) === JSON.stringify(lists), `${name} decodes`);
    t.ok(size <= 1.1 * best, `${name}: ${size} bytes beside ${best}`);
  }
});

t.test('RFC 9204 §2.1: sections decode however the three kinds of stream are delayed, cut and cancelled', async (t) => {
  const field = fc.tuple(fc.constantFrom('a', 'x-b', 'date', 'cookie', ':path'), fc.nat(6), fc.constantFrom(0, 1, 25));
  const step = fc.oneof(
    fc.array(field, { maxLength: 5 }).map((list) => list.flatMap(([name, n, size]) => [name, `${n}`.repeat(size)])),
    fc
      .tuple(fc.constantFrom('insert', 'acknowledge', 'decode', 'decode', 'cancel'), fc.nat(150))
      .map(([is, n]) => ({ is, n })),
  );
  const settings = fc.tuple(fc.constantFrom(0, 31, 100, 220, 400, 65_536), fc.constantFrom(0, 1, 3, 100));
  const property = fc.property(
    settings,
    fc.array(step, { maxLength: 300, size: 'max' }),
    ([capacity, blocked], steps) => {
      const encoder = configuredEncoder(capacity, blocked);
      const decoder = new QpackDecoder(capacity, blocked);
      const [toDecoder, toEncoder, inFlight] = [[], [], []];
      const reply = (write) => toEncoder.push(...written(write));
      const decode = (message) => {
        reply((writer) => {
          const result = decoder.decode(message.id, message.section, 1e6, writer);
          if (result === 'blocked') return;
          assert.deepEqual(result, message.fields);
          inFlight.splice(inFlight.indexOf(message), 1);
        });
      };
      const insert = (count) => {
        decoder.receive(Uint8Array.from(toDecoder.splice(0, count)));
        for (const id of decoder.unblockedStreams()) decode(inFlight.find((message) => message.id === id));
        reply((writer) => decoder.acknowledgeInsertions(writer));
      };
      for (const [i, step] of steps.entries()) {
        const at = step.n % inFlight.length;
        if (Array.isArray(step)) {
          const { section, instructions } = encode(encoder, 4 * i, step);
          toDecoder.push(...instructions);
          inFlight.push({ id: 4 * i, section, fields: step });
        } else if (step.is === 'insert') insert(step.n);
        else if (step.is === 'acknowledge') encoder.receive(Uint8Array.from(toEncoder.splice(0, step.n)));
        else if (step.is === 'decode' && at >= 0) decode(inFlight[at]);
        else if (at >= 0) reply((writer) => decoder.cancelStream(inFlight.splice(at, 1)[0].id, writer));
      }
      insert(toDecoder.length);
      [...inFlight].forEach(decode);
      assert.deepEqual(inFlight, []);
      encoder.receive(Uint8Array.from(toEncoder));
    },
  );
  holds(t, property, 150);
});

t.test('random input gives a result or a QpackError, never anything else', async (t) => {
  const property = fc.property(fc.uint8Array({ maxLength: 40 }), (bytes) => {
    const decoder = new QpackDecoder(220, 1);
    decoder.receive(hex('3fbd01 c00161'));
    const encoder = configuredEncoder();
    encode(encoder, 0, ['a', 'b']);
    const section = Uint8Array.of(2, 0, ...bytes);
    const uses = [
      () => decoder.decode(0, section, 1000, new Writer()),
      () => decoder.receive(bytes),
      () => encoder.receive(bytes),
    ];
    for (const use of uses) {
      try {
        use();
      } catch (error) {
        assert.ok(error instanceof QpackError, error);
      }
    }
  });
  holds(t, property, 1000);
});

t.test('RFC 9204 §7.1.3: secrets are never indexed, and say so', async (t) => {
  const encoder = configuredEncoder();
  for (const [name, value] of [
    ['authorization', 'Bearer 0123456789abcdef0123456789'],
    ['set-cookie', 'id=0123456789abcdef0123456789'],
    ['cookie', 'pin=1234'],
    ['cookie', 'language=en; theme=dark; pin=1234'],
    ['proxy-authorization', 'Basic YTpi'],
    ['x-goog-api-key', 'a'],
    ['x-amz-security-token', 'a'],
    ['x-forwarded-auth', 'a'],
  ]) {
    const attempts = [0, 4, 8].map((streamId) => encode(encoder, streamId, [name, value]));
    const seen = attempts.map(({ section, instructions }) => [section[0], section[2] & 0xf0, instructions.length]);
    t.same(seen, Array(3).fill([0, 0x30, 0]), name);
  }
});

t.test('RFC 9204 §7.1.2: after so many wrong guesses at a cookie, the right one looks no different', async (t) => {
  const encoder = configuredEncoder();
  const send = (pin) => encode(encoder, 0, ['cookie', `verification_code=${pin}`]).section;
  send(9999);
  encoder.receive(hex('01'));
  for (let i = 0; i < MAX_COOKIE_MISSES; i++) send(9999);
  t.equal(send(9999).length, 3, 'a long cookie is indexed, however often it comes');
  for (let i = 1; i < MAX_COOKIE_MISSES; i++) send(1000 + i);
  t.same([send(9999)[2] & 0xf0, send(9999).length], [0x30, send(9998).length]);
});

t.test('RFC 9204 §3.2.3: no instruction is sent until the peer offers a table', async (t) => {
  for (const encoder of [new QpackEncoder(), configuredEncoder(0)]) {
    for (const streamId of [0, 4]) t.equal(encode(encoder, streamId, ['a', 'b']).instructions.length, 0);
  }
});

t.test('a decoder that acknowledges no section costs bounded state', async (t) => {
  const encoder = configuredEncoder();
  encode(encoder, 0, ['a', 'b']);
  encoder.receive(hex('01'));
  const sections = Array.from({ length: 2000 }, (_, i) => encode(encoder, 4 * i + 4, ['a', 'b']).section);
  t.equal(sections.filter((section) => section[0] !== 0).length, MAX_UNACKNOWLEDGED_SECTIONS - 1);
});

t.test('RFC 9204 §2.1.1.1: the table keeps turning over while every entry is always in use', async (t) => {
  const encoder = configuredEncoder();
  const decoder = new QpackDecoder(4096, 100);
  const acknowledgments = [];
  let size = 0;
  for (let i = 0; i < 4000; i++) {
    const fields = ['server', 'quillon', 'date', `Sun, 20 Dec 2026 second ${Math.floor(i / 20)}`];
    const { section, instructions } = encode(encoder, 4 * i, fields);
    decoder.receive(instructions);
    acknowledgments.push(written((writer) => assert.deepEqual(decoder.decode(4 * i, section, 1000, writer), fields)));
    if (i >= 5) encoder.receive(acknowledgments.shift());
    if (i >= 3000) size += section.length + instructions.length;
  }
  t.ok(size / 1000 < 8, `${size / 1000} bytes a section`);
});
