// Frames are plain objects such as `{ type: 'MAX_DATA', max: 10 }`. Where one is written, raw bytes do too.
import { Cursor, concat, varint, withLength } from './wire.js';

const integer = { write: (value = 0) => varint(value), read: (cursor) => cursor.varint() };
const blob = { write: (value = '') => withLength(value), read: (cursor) => cursor.bytes(cursor.varint()) };
const shortBlob = { write: (value) => concat([value.length], value), read: (cursor) => cursor.bytes(cursor.uint(1)) };
const fixed = (length) => ({ write: (value = Buffer.alloc(length)) => value, read: (cursor) => cursor.bytes(length) });

/** The frames whose layout does not depend on flags: the type's code, and its fields in order. */
export const LAYOUTS = {
  PING: [0x01, {}],
  RESET_STREAM: [0x04, { id: integer, code: integer, finalSize: integer }],
  STOP_SENDING: [0x05, { id: integer, code: integer }],
  CRYPTO: [0x06, { offset: integer, data: blob }],
  NEW_TOKEN: [0x07, { token: blob }],
  MAX_DATA: [0x10, { max: integer }],
  MAX_STREAM_DATA: [0x11, { id: integer, max: integer }],
  MAX_STREAMS_BIDI: [0x12, { max: integer }],
  MAX_STREAMS_UNI: [0x13, { max: integer }],
  DATA_BLOCKED: [0x14, { max: integer }],
  STREAM_DATA_BLOCKED: [0x15, { id: integer, max: integer }],
  STREAMS_BLOCKED_BIDI: [0x16, { max: integer }],
  STREAMS_BLOCKED_UNI: [0x17, { max: integer }],
  NEW_CONNECTION_ID: [0x18, { sequence: integer, retirePriorTo: integer, connectionId: shortBlob, token: fixed(16) }],
  RETIRE_CONNECTION_ID: [0x19, { sequence: integer }],
  PATH_CHALLENGE: [0x1a, { data: fixed(8) }],
  PATH_RESPONSE: [0x1b, { data: fixed(8) }],
  CONNECTION_CLOSE: [0x1c, { code: integer, frameType: integer, reason: blob }],
  APPLICATION_CLOSE: [0x1d, { code: integer, reason: blob }],
  HANDSHAKE_DONE: [0x1e, {}],
  RESET_STREAM_AT: [0x24, { id: integer, code: integer, finalSize: integer, reliableSize: integer }],
  DATAGRAM: [0x31, { data: blob }],
};
/** With those that the endpoint sends but does not take. */
const READABLE = {
  ...LAYOUTS,
  ACK_FREQUENCY: [0xaf, { sequence: integer, threshold: integer, maxDelay: integer, reordering: integer }],
};
const TYPE_BY_CODE = new Map(Object.entries(READABLE).map(([type, [code]]) => [code, type]));

/** `ranges` are `[smallest, largest]`, the highest first. `ecn` is `[ect0, ect1, ce]`. */
function writeAck({ ranges, delay = 0, ecn }) {
  const numbers = [ecn ? 3 : 2, ranges[0][1], delay, ranges.length - 1];
  ranges.forEach(([smallest, largest], i) => {
    if (i > 0) numbers.push(ranges[i - 1][0] - largest - 2);
    numbers.push(largest - smallest);
  });
  return concat(...[...numbers, ...(ecn ?? [])].map((number) => varint(number)));
}

function readAck(code, cursor) {
  const [largest, delay, count] = [cursor.varint(), cursor.varint(), cursor.varint()];
  const ranges = [[largest - cursor.varint(), largest]];
  while (ranges.length <= count) {
    const next = ranges.at(-1)[0] - cursor.varint() - 2;
    ranges.push([next - cursor.varint(), next]);
  }
  const ack = { type: 'ACK', ranges, delay };
  return code === 3 ? { ...ack, ecn: [cursor.varint(), cursor.varint(), cursor.varint()] } : ack;
}

export function writeFrame(frame) {
  if (frame instanceof Uint8Array) return frame;
  if (frame.type === 'PADDING') return Buffer.alloc(frame.length ?? 1);
  if (frame.type === 'ACK') return writeAck(frame);
  if (frame.type === 'STREAM') {
    const { id = 0, offset = 0, data = '', fin } = frame;
    return concat([fin ? 0x0f : 0x0e], varint(id), varint(offset), withLength(data));
  }
  const [code, fields] = LAYOUTS[frame.type];
  return concat([code], ...Object.entries(fields).map(([name, field]) => field.write(frame[name])));
}

function readFrame(cursor) {
  const code = cursor.varint();
  if (code === 0) {
    const start = cursor.at - 1;
    while (cursor.source[cursor.at] === 0) cursor.at++;
    return { type: 'PADDING', length: cursor.at - start };
  }
  if (code === 2 || code === 3) return readAck(code, cursor);
  if (code === 0x30) return { type: 'DATAGRAM', data: cursor.bytes() };
  if (code >= 8 && code <= 15) {
    const [id, offset] = [cursor.varint(), code & 4 ? cursor.varint() : 0];
    return { type: 'STREAM', id, offset, data: code & 2 ? blob.read(cursor) : cursor.bytes(), fin: (code & 1) === 1 };
  }
  const type = TYPE_BY_CODE.get(code);
  if (type === undefined) throw new Error(`The endpoint sent the unknown frame type ${code}`);
  const fields = Object.entries(READABLE[type][1]).map(([name, field]) => [name, field.read(cursor)]);
  return { type, ...Object.fromEntries(fields) };
}

export function readFrames(payload) {
  const frames = [];
  for (const cursor = new Cursor(payload); cursor.left > 0; ) frames.push(readFrame(cursor));
  return frames;
}

/** An ACK frame for these packet numbers. */
export function ackOf(numbers, fields) {
  const ranges = [];
  for (const number of [...new Set(numbers)].sort((a, b) => b - a)) {
    if (ranges.at(-1)?.[0] === number + 1) ranges.at(-1)[0] = number;
    else ranges.push([number, number]);
  }
  return { type: 'ACK', ranges, ...fields };
}

/** RFC 9000 §20.1, and RFC 9368 §10.2. */
export const ERROR_NAMES = [
  'NO_ERROR',
  'INTERNAL_ERROR',
  'CONNECTION_REFUSED',
  'FLOW_CONTROL_ERROR',
  'STREAM_LIMIT_ERROR',
  'STREAM_STATE_ERROR',
  'FINAL_SIZE_ERROR',
  'FRAME_ENCODING_ERROR',
  'TRANSPORT_PARAMETER_ERROR',
  'CONNECTION_ID_LIMIT_ERROR',
  'PROTOCOL_VIOLATION',
  'INVALID_TOKEN',
  'APPLICATION_ERROR',
  'CRYPTO_BUFFER_EXCEEDED',
  'KEY_UPDATE_ERROR',
  'AEAD_LIMIT_REACHED',
  'NO_VIABLE_PATH',
  'VERSION_NEGOTIATION_ERROR',
];
