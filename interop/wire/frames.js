// QUIC frames (RFC 9000 §19, RFC 9221, and the ACK frequency and reliable reset extensions).
import { readAll } from './cursor.js';

const varints =
  (...names) =>
  (cursor) =>
    Object.fromEntries(names.map((name) => [name, cursor.varint()]));

function readPadding(cursor) {
  while (cursor.buffer[cursor.offset] === 0) cursor.offset++;
  return {};
}

function readAck(cursor, code) {
  const { largest, count, first } = varints('largest', 'delay', 'count', 'first')(cursor);
  const ranges = [[largest - first, largest]];
  while (ranges.length <= count) {
    const end = ranges.at(-1)[0] - cursor.varint() - 2;
    ranges.push([end - cursor.varint(), end]);
  }
  return code === 0x03 ? { ranges, ...varints('ect0', 'ect1', 'ce')(cursor) } : { ranges };
}

function readStream(cursor, code) {
  const id = cursor.varint();
  const offset = code & 4 ? cursor.varint() : 0;
  return { id, offset, data: code & 2 ? cursor.vector() : cursor.take(), fin: (code & 1) === 1 };
}

function readClose(cursor, code) {
  const fields = code === 0x1c ? varints('code', 'frame')(cursor) : varints('code')(cursor);
  return { ...fields, isApplication: code === 0x1d, reason: cursor.vector().toString() };
}

function readNewId(cursor) {
  return { ...varints('sequence', 'retirePriorTo')(cursor), id: cursor.vector(1), resetToken: cursor.take(16) };
}

const FRAMES = new Map(
  [
    [[0x00], 'PADDING', readPadding],
    [[0x01], 'PING', varints()],
    [[0x02, 0x03], 'ACK', readAck],
    [[0x04], 'RESET_STREAM', varints('id', 'code', 'finalSize')],
    [[0x05], 'STOP_SENDING', varints('id', 'code')],
    [[0x06], 'CRYPTO', (cursor) => ({ offset: cursor.varint(), data: cursor.vector() })],
    [[0x07], 'NEW_TOKEN', (cursor) => ({ token: cursor.vector() })],
    [[0x08, 0x09, 0x0a, 0x0b, 0x0c, 0x0d, 0x0e, 0x0f], 'STREAM', readStream],
    [[0x10], 'MAX_DATA', varints('max')],
    [[0x11], 'MAX_STREAM_DATA', varints('id', 'max')],
    [[0x12], 'MAX_STREAMS_BIDI', varints('max')],
    [[0x13], 'MAX_STREAMS_UNI', varints('max')],
    [[0x14], 'DATA_BLOCKED', varints('limit')],
    [[0x15], 'STREAM_DATA_BLOCKED', varints('id', 'limit')],
    [[0x16, 0x17], 'STREAMS_BLOCKED', varints('limit')],
    [[0x18], 'NEW_CONNECTION_ID', readNewId],
    [[0x19], 'RETIRE_CONNECTION_ID', varints('sequence')],
    [[0x1a], 'PATH_CHALLENGE', (cursor) => ({ data: cursor.take(8) })],
    [[0x1b], 'PATH_RESPONSE', (cursor) => ({ data: cursor.take(8) })],
    [[0x1c, 0x1d], 'CONNECTION_CLOSE', readClose],
    [[0x1e], 'HANDSHAKE_DONE', varints()],
    [[0x1f], 'IMMEDIATE_ACK', varints()],
    [[0x24], 'RESET_STREAM_AT', varints('id', 'code', 'finalSize', 'reliableSize')],
    [[0x30, 0x31], 'DATAGRAM', (cursor, code) => ({ data: code & 1 ? cursor.vector() : cursor.take() })],
    [[0xaf], 'ACK_FREQUENCY', varints('sequence', 'threshold', 'maxDelay', 'reordering')],
  ].flatMap(([codes, type, read]) => codes.map((code) => [code, { type, read }])),
);

export function readFrames(payload) {
  return readAll(payload, (cursor) => {
    const code = cursor.varint();
    const known = FRAMES.get(code);
    return known ? { type: known.type, ...known.read(cursor, code) } : { type: 'UNKNOWN', code, data: cursor.take() };
  });
}

/** The gapless start of the data in CRYPTO frames, or in one stream's STREAM frames. */
export function reassemble(frames) {
  const parts = [];
  let end = 0;
  for (const { offset, data } of frames.toSorted((a, b) => a.offset - b.offset)) {
    if (offset > end) break;
    parts.push(data.subarray(end - offset));
    end += parts.at(-1).length;
  }
  return Buffer.concat(parts);
}
