import { DecodeError, Reader, type Writer } from '../bytes/index.js';

export const HandshakeType = {
  clientHello: 1,
  serverHello: 2,
  newSessionTicket: 4,
  encryptedExtensions: 8,
  certificate: 11,
  certificateRequest: 13,
  certificateVerify: 15,
  finished: 20,
  messageHash: 254,
} as const;

/** A message starts with its type and a length of three bytes. */
export const HEADER_LENGTH = 4;

/** The bytes of a vector's length (RFC 8446 §3.4). */
export type LengthSize = 1 | 2 | 3;

export function readVector(reader: Reader, size: LengthSize, minLength: number = 0): Uint8Array {
  const length = size === 1 ? reader.uint8() : size === 2 ? reader.uint16() : reader.uint24();
  if (length < minLength) throw new DecodeError('a field is too short');
  return reader.bytes(length);
}

export function readList<T>(reader: Reader, size: LengthSize, minLength: number, readItem: (items: Reader) => T): T[] {
  const items = new Reader(readVector(reader, size, minLength));
  const list: T[] = [];
  while (items.remaining > 0) list.push(readItem(items));
  return list;
}

/** One or more 16-bit code points. */
export function readCodes(reader: Reader, size: LengthSize = 2): number[] {
  return readList(reader, size, 2, (items) => items.uint16());
}

/** Reads `bytes`, of which nothing may be left over. */
export function readAll<T>(bytes: Uint8Array, read: (reader: Reader) => T): T {
  const reader = new Reader(bytes);
  const value = read(reader);
  if (reader.remaining > 0) throw new DecodeError('bytes are left over after the last field');
  return value;
}

export function readMessage<T>(message: Uint8Array, readBody: (reader: Reader) => T): T {
  return readAll(message.subarray(HEADER_LENGTH), readBody);
}

/** Bytes, or a function that writes them. */
export type Content = Uint8Array | (() => unknown);

export function writeVector(writer: Writer, size: LengthSize, content: Content): void {
  const start = writer.skip(size) + size;
  if (typeof content === 'function') content();
  else writer.bytes(content);
  const length = writer.offset - start;
  if (length >= 2 ** (8 * size)) throw new DecodeError('a field is too long for its length');
  for (let i = 0; i < size; i++) writer.buffer[start - 1 - i] = length >> (8 * i);
}

export function writeCodes(writer: Writer, codes: readonly number[], size: LengthSize = 2): void {
  writeVector(writer, size, () => {
    for (const code of codes) writer.uint16(code);
  });
}

export function writeVectors(
  writer: Writer,
  size: LengthSize,
  itemSize: LengthSize,
  items: readonly Uint8Array[],
): void {
  writeVector(writer, size, () => {
    for (const item of items) writeVector(writer, itemSize, item);
  });
}

export function writeMessage(writer: Writer, type: number, body: Content): void {
  writeVector(writer.uint8(type), 3, body);
}
