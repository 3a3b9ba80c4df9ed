import { DecodeError, EMPTY_BYTES, MAX_VARINT, Reader, varintSize } from '../../bytes/index.js';
import { TransportError } from '../errors.js';
import { MAX_CONNECTION_ID_LENGTH } from './header.js';

/** RFC 9000 §19, RFC 9221 §4 and draft-ietf-quic-reliable-stream-reset. */
export const FrameType = {
  PADDING: 0x00,
  PING: 0x01,
  ACK: 0x02,
  ACK_ECN: 0x03,
  RESET_STREAM: 0x04,
  STOP_SENDING: 0x05,
  CRYPTO: 0x06,
  NEW_TOKEN: 0x07,
  STREAM: 0x08,
  MAX_DATA: 0x10,
  MAX_STREAM_DATA: 0x11,
  MAX_STREAMS_BIDI: 0x12,
  MAX_STREAMS_UNI: 0x13,
  DATA_BLOCKED: 0x14,
  STREAM_DATA_BLOCKED: 0x15,
  STREAMS_BLOCKED_BIDI: 0x16,
  STREAMS_BLOCKED_UNI: 0x17,
  NEW_CONNECTION_ID: 0x18,
  RETIRE_CONNECTION_ID: 0x19,
  PATH_CHALLENGE: 0x1a,
  PATH_RESPONSE: 0x1b,
  CONNECTION_CLOSE: 0x1c,
  APPLICATION_CLOSE: 0x1d,
  HANDSHAKE_DONE: 0x1e,
  RESET_STREAM_AT: 0x24,
  DATAGRAM: 0x30,
  DATAGRAM_WITH_LENGTH: 0x31,
  /** Of draft-ietf-quic-ack-frequency. We send it, but do not offer to take it. */
  ACK_FREQUENCY: 0xaf,
} as const;

export const STREAM_FIN_BIT = 0x01;
export const STREAM_LENGTH_BIT = 0x02;
export const STREAM_OFFSET_BIT = 0x04;

export const RESET_TOKEN_LENGTH = 16;
export const PATH_DATA_LENGTH = 8;
/** RFC 9000 §4.6. */
export const MAX_STREAM_COUNT: number = 2 ** 60;

export function isStreamFrame(type: number): boolean {
  return type >= FrameType.STREAM && type < FrameType.MAX_DATA;
}

/** Valid only during `onAck`. */
export interface AckFrame {
  /** As on the wire: not yet scaled by the ack_delay_exponent. */
  delay: number;
  rangeCount: number;
  /** The largest and the smallest number of each range, in turn, the highest range first. */
  readonly ranges: number[];
  hasEcn: boolean;
  ect0: number;
  ect1: number;
  ce: number;
}

/** Takes the frames of a packet, one call each. Byte arguments are views of the payload. */
export interface FrameSink {
  /** Comes before each frame's own method, and before its fields are read. */
  onFrameType(type: number): void;
  onPadding(length: number): void;
  onPing(): void;
  onAck(ack: AckFrame): void;
  /** `reliableSize` is undefined for RESET_STREAM. */
  onResetStream(id: number, code: number, finalSize: number, reliableSize: number | undefined): void;
  onStopSending(id: number, code: number): void;
  onCrypto(offset: number, data: Uint8Array): void;
  onNewToken(token: Uint8Array): void;
  onStream(id: number, offset: number, data: Uint8Array, fin: boolean): void;
  onMaxData(limit: number): void;
  onMaxStreamData(id: number, limit: number): void;
  onMaxStreams(bidirectional: boolean, limit: number): void;
  onDataBlocked(limit: number): void;
  onStreamDataBlocked(id: number, limit: number): void;
  onStreamsBlocked(bidirectional: boolean, limit: number): void;
  onNewConnectionId(sequence: number, retirePriorTo: number, id: Uint8Array, resetToken: Uint8Array): void;
  onRetireConnectionId(sequence: number): void;
  onPathChallenge(data: Uint8Array): void;
  onPathResponse(data: Uint8Array): void;
  /** `frameType` is undefined when the application closes. */
  onConnectionClose(code: number, frameType: number | undefined, reason: Uint8Array): void;
  onHandshakeDone(): void;
  onDatagram(data: Uint8Array): void;
  /** Without it, the frame is an unknown one. */
  onAckFrequency?(sequence: number, threshold: number, maxDelay: number, reordering: number): void;
}

// Of the packet being read. A sink never reads frames itself, so one of each is enough.
let reader = new Reader(EMPTY_BYTES);
const ack: AckFrame = { delay: 0, rangeCount: 0, ranges: [], hasEcn: false, ect0: 0, ect1: 0, ce: 0 };

/** Throws `TransportError` for a frame that is malformed whatever the connection's state. */
export function readFrames(payload: Uint8Array, sink: FrameSink): void {
  reader = new Reader(payload);
  try {
    while (reader.remaining > 0) readFrame(sink);
  } catch (error) {
    throw error instanceof DecodeError ? malformed('a frame is cut off') : error;
  }
}

function malformed(reason: string): TransportError {
  return new TransportError('FRAME_ENCODING_ERROR', reason);
}

function readFrame(sink: FrameSink): void {
  const start = reader.offset;
  const type = reader.varint();
  if (reader.offset - start > varintSize(type)) {
    throw new TransportError('PROTOCOL_VIOLATION', 'a frame type is not in its shortest encoding'); // §12.4
  }
  const known = type <= FrameType.HANDSHAKE_DONE || type === FrameType.RESET_STREAM_AT || isDatagramFrame(type);
  const isAskedFor = type === FrameType.ACK_FREQUENCY && sink.onAckFrequency !== undefined;
  if (!known && !isAskedFor) throw malformed(`unknown frame type 0x${type.toString(16)}`);
  sink.onFrameType(type);
  if (isStreamFrame(type)) readStream(type, sink);
  else if (type === FrameType.ACK || type === FrameType.ACK_ECN) sink.onAck(readAck(type));
  else if (isDatagramFrame(type)) sink.onDatagram(type === FrameType.DATAGRAM ? reader.rest() : readPrefixed());
  else readControlFrame(type, sink);
}

function isDatagramFrame(type: number): boolean {
  return type === FrameType.DATAGRAM || type === FrameType.DATAGRAM_WITH_LENGTH;
}

function readControlFrame(type: number, sink: FrameSink): void {
  switch (type) {
    case FrameType.PADDING:
      sink.onPadding(1 + skipPadding());
      break;
    case FrameType.PING:
      sink.onPing();
      break;
    case FrameType.RESET_STREAM:
    case FrameType.RESET_STREAM_AT:
      readReset(type, sink);
      break;
    case FrameType.STOP_SENDING:
      sink.onStopSending(reader.varint(), reader.varint());
      break;
    case FrameType.CRYPTO:
      sink.onCrypto(reader.varint(), readPrefixed());
      break;
    case FrameType.NEW_TOKEN:
      sink.onNewToken(readToken());
      break;
    case FrameType.MAX_DATA:
      sink.onMaxData(reader.varint());
      break;
    case FrameType.MAX_STREAM_DATA:
      sink.onMaxStreamData(reader.varint(), reader.varint());
      break;
    case FrameType.MAX_STREAMS_BIDI:
    case FrameType.MAX_STREAMS_UNI:
      sink.onMaxStreams(type === FrameType.MAX_STREAMS_BIDI, readStreamCount(reader, malformed));
      break;
    case FrameType.DATA_BLOCKED:
      sink.onDataBlocked(reader.varint());
      break;
    case FrameType.STREAM_DATA_BLOCKED:
      sink.onStreamDataBlocked(reader.varint(), reader.varint());
      break;
    case FrameType.STREAMS_BLOCKED_BIDI:
    case FrameType.STREAMS_BLOCKED_UNI:
      sink.onStreamsBlocked(type === FrameType.STREAMS_BLOCKED_BIDI, readStreamCount(reader, malformed));
      break;
    case FrameType.NEW_CONNECTION_ID:
      readNewConnectionId(sink);
      break;
    case FrameType.RETIRE_CONNECTION_ID:
      sink.onRetireConnectionId(reader.varint());
      break;
    case FrameType.PATH_CHALLENGE:
      sink.onPathChallenge(reader.bytes(PATH_DATA_LENGTH));
      break;
    case FrameType.PATH_RESPONSE:
      sink.onPathResponse(reader.bytes(PATH_DATA_LENGTH));
      break;
    case FrameType.CONNECTION_CLOSE:
      sink.onConnectionClose(reader.varint(), reader.varint(), readPrefixed());
      break;
    case FrameType.APPLICATION_CLOSE:
      sink.onConnectionClose(reader.varint(), undefined, readPrefixed());
      break;
    case FrameType.HANDSHAKE_DONE:
      sink.onHandshakeDone();
      break;
    case FrameType.ACK_FREQUENCY:
      sink.onAckFrequency?.(reader.varint(), reader.varint(), reader.varint(), reader.varint());
      break;
  }
}

function readPrefixed(): Uint8Array {
  return reader.bytes(reader.varint());
}

function skipPadding(): number {
  const { buffer, offset, end } = reader;
  let next = offset;
  while (next < end && buffer[next] === FrameType.PADDING) next++;
  reader.offset = next;
  return next - offset;
}

function readStream(type: number, sink: FrameSink): void {
  const id = reader.varint();
  const offset = type & STREAM_OFFSET_BIT ? reader.varint() : 0;
  const data = type & STREAM_LENGTH_BIT ? readPrefixed() : reader.rest();
  if (offset + data.length >= MAX_VARINT) throw malformed('stream data passes the largest offset'); // §19.8
  sink.onStream(id, offset, data, (type & STREAM_FIN_BIT) !== 0);
}

function readAck(type: number): AckFrame {
  let largest = reader.varint();
  ack.delay = reader.varint();
  ack.rangeCount = reader.varint() + 1;
  for (let i = 0; i < ack.rangeCount; i++) {
    if (i > 0) largest = ack.ranges[2 * i - 1] - reader.varint() - 2;
    const smallest = largest - reader.varint();
    if (smallest < 0) throw malformed('an ACK range is below zero'); // §19.3.1
    ack.ranges[2 * i] = largest;
    ack.ranges[2 * i + 1] = smallest;
  }
  ack.hasEcn = type === FrameType.ACK_ECN;
  ack.ect0 = ack.hasEcn ? reader.varint() : 0;
  ack.ect1 = ack.hasEcn ? reader.varint() : 0;
  ack.ce = ack.hasEcn ? reader.varint() : 0;
  return ack;
}

function readReset(type: number, sink: FrameSink): void {
  const id = reader.varint();
  const code = reader.varint();
  const finalSize = reader.varint();
  const reliableSize = type === FrameType.RESET_STREAM_AT ? reader.varint() : undefined;
  if ((reliableSize ?? 0) > finalSize) throw malformed('the reliable size exceeds the final size');
  sink.onResetStream(id, code, finalSize, reliableSize);
}

function readToken(): Uint8Array {
  const token = readPrefixed();
  if (token.length === 0) throw malformed('NEW_TOKEN is empty'); // §19.7
  return token;
}

/** Reads a count of at most 2^60. A double rounds values just above that down to it, so the last byte is checked. */
export function readStreamCount(from: Reader, fail: (reason: string) => TransportError): number {
  const count = from.varint();
  if (
    count > MAX_STREAM_COUNT ||
    (count === MAX_STREAM_COUNT && from.buffer[from.offset - 8] === 0xd0 && from.buffer[from.offset - 1] !== 0)
  ) {
    throw fail('a stream count exceeds 2^60');
  }
  return count;
}

function readNewConnectionId(sink: FrameSink): void {
  const sequence = reader.varint();
  const retirePriorTo = reader.varint();
  const id = reader.bytes(reader.uint8());
  // §19.15
  if (id.length < 1 || id.length > MAX_CONNECTION_ID_LENGTH) throw malformed('a connection id has an invalid length');
  if (retirePriorTo > sequence) throw malformed('Retire Prior To exceeds the sequence number');
  sink.onNewConnectionId(sequence, retirePriorTo, id, reader.bytes(RESET_TOKEN_LENGTH));
}
