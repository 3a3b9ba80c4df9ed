// Properties of the codecs and buffers. Frames and parameters are held against the scripted peer's own codec.

import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { Deadlines } from '../../dist/quic/endpoint/deadlines.js';
import { TransportError } from '../../dist/quic/errors.js';
import { Heap } from '../../dist/quic/heap.js';
import { resolveTransportOptions } from '../../dist/quic/options.js';
import { AckTracker } from '../../dist/quic/recovery/ack-tracker.js';
import { ReceiveBuffer } from '../../dist/quic/streams/receive-buffer.js';
import { SendBuffer } from '../../dist/quic/streams/send-buffer.js';
import { decodeIp, encodeIp } from '../../dist/quic/wire/address.js';
import { readFrames } from '../../dist/quic/wire/frames.js';
import { expandPacketNumber, PacketHeader, packetNumberLength } from '../../dist/quic/wire/header.js';
import { PacketBuilder } from '../../dist/quic/wire/packet-builder.js';
import {
  DEFAULT_PARAMETERS,
  decodeTransportParameters,
  encodeTransportParameters,
} from '../../dist/quic/wire/transport-parameters.js';
import { SeededRandom } from '../support/random.js';
import { ackOf, readFrames as peerReadFrames, writeFrame } from '../support/scripted-peer/frames.js';
import { Keys, V1, V2, writePacket } from '../support/scripted-peer/packets.js';
import { readParameters, writeParameters } from '../support/scripted-peer/parameters.js';
import { concat } from '../support/scripted-peer/wire.js';

function property(name, arbitraries, check, numRuns = 200) {
  t.doesNotThrow(() => fc.assert(fc.property(...arbitraries, check), { seed: 1, numRuns }), name);
}

const upTo = (max, min = 0) => fc.integer({ min, max });
const integer = fc.oneof(upTo(70), upTo(17_000), fc.maxSafeNat());
const bytes = (minLength = 0, maxLength = 40) => fc.uint8Array({ minLength, maxLength }).map(Buffer.from);
const numbers = fc.array(upTo(300), { minLength: 1, maxLength: 60, size: 'max' });
const plain = (value) => (value instanceof Uint8Array ? Buffer.from(value) : value);

/** A frame, and the call that it must become. */
const frame = (type, fields, call) => fc.record(fields).map((values) => [{ type, ...values }, call(values)]);
const frames = fc.oneof(
  frame('PING', {}, () => ['onPing']),
  frame('HANDSHAKE_DONE', {}, () => ['onHandshakeDone']),
  frame('STREAM', { id: integer, offset: integer, data: bytes(), fin: fc.boolean() }, (f) => [
    'onStream',
    f.id,
    f.offset,
    f.data,
    f.fin,
  ]),
  frame('RESET_STREAM', { id: integer, code: integer, finalSize: integer }, (f) => [
    'onResetStream',
    f.id,
    f.code,
    f.finalSize,
    undefined,
  ]),
  frame('RESET_STREAM_AT', { id: integer, finalSize: upTo(999, 99), reliableSize: upTo(99) }, (f) => [
    'onResetStream',
    f.id,
    0,
    f.finalSize,
    f.reliableSize,
  ]),
  frame('STOP_SENDING', { id: integer, code: integer }, (f) => ['onStopSending', f.id, f.code]),
  frame('CRYPTO', { offset: integer, data: bytes() }, (f) => ['onCrypto', f.offset, f.data]),
  frame('NEW_TOKEN', { token: bytes(1) }, (f) => ['onNewToken', f.token]),
  frame('MAX_DATA', { max: integer }, (f) => ['onMaxData', f.max]),
  frame('MAX_STREAM_DATA', { id: integer, max: integer }, (f) => ['onMaxStreamData', f.id, f.max]),
  frame('MAX_STREAMS_BIDI', { max: integer }, (f) => ['onMaxStreams', true, f.max]),
  frame('MAX_STREAMS_UNI', { max: integer }, (f) => ['onMaxStreams', false, f.max]),
  frame('DATA_BLOCKED', { max: integer }, (f) => ['onDataBlocked', f.max]),
  frame('STREAM_DATA_BLOCKED', { id: integer, max: integer }, (f) => ['onStreamDataBlocked', f.id, f.max]),
  frame('STREAMS_BLOCKED_BIDI', { max: integer }, (f) => ['onStreamsBlocked', true, f.max]),
  frame('STREAMS_BLOCKED_UNI', { max: integer }, (f) => ['onStreamsBlocked', false, f.max]),
  frame('NEW_CONNECTION_ID', { sequence: integer, connectionId: bytes(1, 20), token: bytes(16, 16) }, (f) => [
    'onNewConnectionId',
    f.sequence,
    0,
    f.connectionId,
    f.token,
  ]),
  frame('RETIRE_CONNECTION_ID', { sequence: integer }, (f) => ['onRetireConnectionId', f.sequence]),
  frame('PATH_CHALLENGE', { data: bytes(8, 8) }, (f) => ['onPathChallenge', f.data]),
  frame('PATH_RESPONSE', { data: bytes(8, 8) }, (f) => ['onPathResponse', f.data]),
  frame('CONNECTION_CLOSE', { code: integer, frameType: integer, reason: bytes() }, (f) => [
    'onConnectionClose',
    f.code,
    f.frameType,
    f.reason,
  ]),
  frame('APPLICATION_CLOSE', { code: integer, reason: bytes() }, (f) => [
    'onConnectionClose',
    f.code,
    undefined,
    f.reason,
  ]),
  frame('DATAGRAM', { data: bytes() }, (f) => ['onDatagram', f.data]),
  numbers.map(ackOf).map((ack) => [ack, ['onAck', ack.ranges.flatMap(([smallest, largest]) => [largest, smallest])]]),
);

function callsFor(payload) {
  const calls = [];
  const record =
    (name) =>
    (...args) =>
      calls.push([name, ...args.map(plain)]);
  const special = { onFrameType() {}, onAck: (ack) => record('onAck')(ack.ranges.slice(0, 2 * ack.rangeCount)) };
  readFrames(payload, new Proxy(special, { get: (known, name) => known[name] ?? record(name) }));
  return calls;
}

function throwsOnlyTransportErrors(parse) {
  try {
    parse();
  } catch (error) {
    if (!(error instanceof TransportError)) throw error;
  }
}

property('frames are read as they were written', [fc.array(frames)], (list) => {
  assert.deepEqual(
    callsFor(concat(...list.map(([each]) => writeFrame(each)))),
    list.map(([, call]) => call),
  );
});

property(
  'any bytes are frames, parameters or a header, or are refused',
  [bytes(0, 80)],
  (input) => {
    throwsOnlyTransportErrors(() => callsFor(input));
    throwsOnlyTransportErrors(() => decodeTransportParameters(input));
    const header = new PacketHeader();
    if (header.parse(input, 0, 8)) assert.ok(header.numberStart <= header.end && header.end <= input.length);
  },
  1000,
);

property(
  'an ACK frame lists the newest packets received, as far as it has room',
  [numbers, upTo(200, 10)],
  (received, room) => {
    const tracker = new AckTracker(true);
    for (const number of received) if (!tracker.isDuplicate(number)) tracker.onPacket(number, true, 0, 50, 0);
    const builder = new PacketBuilder(256);
    builder.beginPayload(room);
    tracker.writeAck(builder, 0);
    const [{ ranges }] = peerReadFrames(Buffer.from(builder.finish()));
    const all = ackOf(received).ranges;
    assert.deepEqual(ranges, all.slice(0, ranges.length));
    assert.ok(builder.room >= 0 && (ranges.length === all.length || builder.room < 4));
  },
);

const PARAMETER_VALUES = {
  maxIdleTimeout: integer,
  maxUdpPayloadSize: upTo(65_527, 1200),
  initialMaxData: integer,
  initialMaxStreamDataBidiLocal: integer,
  initialMaxStreamDataBidiRemote: integer,
  initialMaxStreamDataUni: integer,
  initialMaxStreamsBidi: integer,
  initialMaxStreamsUni: integer,
  ackDelayExponent: upTo(20),
  maxAckDelay: upTo(2 ** 14 - 1),
  activeConnectionIdLimit: upTo(1000, 2),
  maxDatagramFrameSize: integer,
  originalDestinationConnectionId: bytes(0, 20),
  initialSourceConnectionId: bytes(0, 20),
  retrySourceConnectionId: bytes(0, 20),
  statelessResetToken: bytes(16, 16),
};
const mapEntries = (object, map) => Object.fromEntries(Object.entries(object).map(map));
const snakeCased = (object) =>
  mapEntries(object, ([name, value]) => [name.replace(/[A-Z]/g, '_$&').toLowerCase(), value]);

property('transport parameters, in both directions', [fc.record(PARAMETER_VALUES, { requiredKeys: [] })], (given) => {
  const decoded = decodeTransportParameters(writeParameters(snakeCased(given)));
  assert.deepEqual(
    mapEntries(decoded, ([name, value]) => [name, plain(value)]),
    { ...DEFAULT_PARAMETERS, ...given },
  );
  const defaults = snakeCased(DEFAULT_PARAMETERS);
  const read = readParameters(Buffer.from(encodeTransportParameters(given)));
  assert.deepEqual({ ...defaults, ...read }, { ...defaults, ...snakeCased(given) });
});

const longHeader = fc.record({
  type: fc.constantFrom('initial', '0rtt', 'handshake'),
  version: fc.constantFrom(V1, V2),
  dcid: bytes(0, 20),
  scid: bytes(0, 20),
  token: bytes(0, 100),
  number: upTo(2 ** 30),
});
const KEYS = new Keys(V1, Buffer.alloc(32));

property('long headers', [longHeader, bytes(), bytes()], (fields, payload, next) => {
  const packet = writePacket(fields, payload, KEYS);
  const header = new PacketHeader();
  assert.ok(header.parse(concat(next, packet, next), next.length, 8));
  assert.deepEqual(
    [
      ['initial', '0rtt', 'handshake'][header.type],
      header.version.number,
      header.destinationId,
      header.sourceId,
      header.size,
    ],
    [fields.type, fields.version, fields.dcid, fields.scid, packet.length],
  );
  assert.deepEqual(plain(header.token), fields.type === 'initial' ? fields.token : concat());
  assert.equal(header.parse(packet.subarray(0, -1), 0, 8), false);
});

t.equal(expandPacketNumber(0x9b32, 2, 0xa82f30ea), 0xa82f9b32, 'RFC 9000 §A.3');
t.same([packetNumberLength(0xac5c02, 0xabe8b3), packetNumberLength(0xace8fe, 0xabe8b3)], [2, 3], 'RFC 9000 §A.2');

const distance = fc.oneof(upTo(300, 1), upTo(70_000, 1), upTo(2 ** 31 - 1, 1));
property('packet numbers survive truncation', [upTo(2 ** 45, -1), distance, fc.nat()], (acked, ahead, seen) => {
  const number = acked + ahead;
  const length = packetNumberLength(number, acked);
  assert.equal(expandPacketNumber(number % 256 ** length, length, acked + (seen % ahead)), number);
});

property(
  'IP addresses',
  [fc.oneof(bytes(4, 4), fc.array(fc.constantFrom(0, 0, 0, 1, 255), { minLength: 16, maxLength: 16 }))],
  (ip) => {
    assert.deepEqual([...encodeIp(decodeIp(Uint8Array.from(ip)))], [...ip]);
  },
);

const DATA = new SeededRandom(1).bytes(300_000);

property(
  'a receive buffer gives back what was sent',
  [fc.array(fc.tuple(upTo(20_000), upTo(9000), upTo(5000)))],
  (steps) => {
    const buffer = new ReceiveBuffer();
    const chunks = [];
    for (const [offset, length, readLength] of [...steps, [0, 30_000, 0]]) {
      buffer.insert(offset, DATA.subarray(offset, offset + length));
      chunks.push(buffer.read(readLength) ?? []);
    }
    for (let chunk = buffer.read(1e9); chunk !== null; chunk = buffer.read(1e9)) chunks.push(chunk);
    assert.ok(concat(...chunks).equals(DATA.subarray(0, 30_000)));
  },
);

property(
  'a send buffer repeats what is lost until all is acknowledged',
  [fc.array(upTo(100_000), { maxLength: 3 }), fc.nat()],
  (writes, seed) => {
    const random = new SeededRandom(seed);
    const buffer = new SendBuffer();
    for (const length of writes) buffer.write(DATA.subarray(buffer.written, buffer.written + length));
    const arrived = Buffer.alloc(buffer.written);
    const inFlight = [];
    while (buffer.acked < buffer.written) {
      if (buffer.nextLength > 0 && (inFlight.length === 0 || random.chance(0.6))) {
        const [offset, builder] = [buffer.nextOffset, new PacketBuilder(9000)];
        buffer.emit(builder, Math.min(buffer.nextLength, 1 + random.below(9000)));
        inFlight.push([offset, builder.finish()]);
        continue;
      }
      const index = random.below(inFlight.length);
      const [offset, data] = inFlight[index];
      // A probe timeout reports a loss, and the packet's real fate follows.
      const fate = random.pick(['acked', 'acked', 'lost', 'probed']);
      if (fate !== 'probed') inFlight.splice(index, 1);
      if (fate === 'acked') arrived.set(data, offset);
      buffer[fate === 'acked' ? 'onAcked' : 'onLost'](offset, offset + data.length);
    }
    assert.ok(arrived.equals(DATA.subarray(0, buffer.written)));
  },
  50,
);

property(
  'a heap yields its smallest item',
  [fc.array(fc.tuple(upTo(15), fc.option(upTo(50))), { size: 'large' })],
  (steps) => {
    const heap = new Heap((a, b) => a.key < b.key);
    const items = Array.from({ length: 16 }, () => ({ heapIndex: -1, key: null }));
    for (const [index, key] of steps) {
      items[index].key = key;
      heap[key === null ? 'remove' : 'update'](items[index]);
      const keys = items.map((item) => item.key ?? Number.POSITIVE_INFINITY);
      assert.equal(heap.first?.key ?? Number.POSITIVE_INFINITY, Math.min(...keys));
    }
  },
  30,
);

property(
  'deadlines come due in order, and each item has the last that was set',
  [fc.array(fc.tuple(upTo(39), fc.option(fc.oneof(upTo(50), fc.constant(Infinity)))), { minLength: 150 })],
  (steps) => {
    const deadlines = new Deadlines();
    const items = Array.from({ length: 40 }, () => ({ heapIndex: -1, time: null }));
    const times = () => items.map(({ time }) => time ?? Infinity);
    for (const [index, time] of steps) {
      items[index].time = time;
      if (time === null) deadlines.delete(items[index]);
      else deadlines.set(items[index], time);
      assert.equal(deadlines.earliest, Math.min(...times()));
    }
    assert.deepEqual(
      items.map((item) => deadlines.of(item)),
      times(),
    );
    const due = [];
    for (let item = deadlines.takeDue(25); item; item = deadlines.takeDue(25)) due.push(item.time);
    const expected = times().filter((time) => time <= 25);
    assert.deepEqual(
      due,
      expected.sort((a, b) => a - b),
    );
  },
  30,
);

t.test('options', async (t) => {
  const refuses = (options, message) =>
    t.throws(() => resolveTransportOptions(options), { code: 'ERR_INVALID_ARG_VALUE', message });
  refuses({ idleTimout: 1 }, /"quic.idleTimout" is unknown/);
  refuses({ idleTimeout: '1' }, /"quic.idleTimeout" must be an integer/);
  refuses({ congestionControl: 'vegas' }, /one of cubic, newreno, bbr/);
  refuses({ versions: [] }, /"quic.versions"/);
  refuses({ initialStreamWindow: 2, maxStreamWindow: 1 }, /must not exceed quic.maxStreamWindow/);
  refuses(null, /"quic" must be an object/);
  t.has(resolveTransportOptions({ maxStreamWindow: 10 }), { initialStreamWindow: 10, maxStreamWindow: 10 });
  t.has(resolveTransportOptions({ initialStreamWindow: 1e8 }), { maxStreamWindow: 1e8 });
});
