import { Buffer } from 'node:buffer';
import { DecodeError, MAX_VARINT, type Reader, type Writer } from '../bytes/index.js';
import { huffmanDecode, huffmanEncode, huffmanSize } from './huffman.js';

// Prefixed integers and string literals (RFC 9204 §4.1). `pattern` holds the bits of the first byte above the prefix.

/** An integer has more than the 62 bits that a decoder must take. */
export class IntegerTooLarge extends DecodeError {}

/** 62 bits, at seven a byte. */
const MAX_CONTINUATION_BYTES = 9;
const stringBytes = Buffer.allocUnsafeSlow(8192);

export function writeInteger(writer: Writer, pattern: number, prefixBits: number, value: number): void {
  const prefixMax = (1 << prefixBits) - 1;
  writer.uint8(pattern | Math.min(value, prefixMax));
  if (value < prefixMax) return;
  let rest = value - prefixMax;
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) writer.uint8(0x80 | (rest % 0x80));
  writer.uint8(rest);
}

export function readInteger(reader: Reader, prefixBits: number): number {
  const prefixMax = (1 << prefixBits) - 1;
  let value = reader.uint8() & prefixMax;
  if (value < prefixMax) return value;
  for (let count = 0, scale = 1; count < MAX_CONTINUATION_BYTES; count++, scale *= 0x80) {
    const byte = reader.uint8();
    value += (byte & 0x7f) * scale;
    if (byte < 0x80 && value <= MAX_VARINT) return value;
  }
  throw new IntegerTooLarge('an integer has more than 62 bits');
}

/** Whether `readInteger` would get to the integer's end, or to its limit. */
export function hasInteger({ buffer, offset, end }: Reader, prefixBits: number): boolean {
  if (offset === end) return false;
  const prefixMax = (1 << prefixBits) - 1;
  if ((buffer[offset] & prefixMax) < prefixMax) return true;
  for (let i = offset + 1; i < end; i++) if (buffer[i] < 0x80 || i - offset === MAX_CONTINUATION_BYTES) return true;
  return false;
}

/** `prefixBits` is that of the length; the Huffman flag is the bit above. */
export function writeString(writer: Writer, pattern: number, prefixBits: number, text: string): void {
  const size = huffmanSize(text);
  if (size < text.length) {
    writeInteger(writer, pattern | (1 << prefixBits), prefixBits, size);
    const at = writer.skip(size);
    huffmanEncode(text, writer.buffer, at);
  } else {
    writeInteger(writer, pattern, prefixBits, text.length);
    const at = writer.skip(text.length);
    for (let i = 0; i < text.length; i++) writer.buffer[at + i] = text.charCodeAt(i);
  }
}

export function readString(reader: Reader, prefixBits: number): string {
  const { buffer } = reader;
  const isHuffman = buffer[reader.offset] & (1 << prefixBits);
  const size = readInteger(reader, prefixBits);
  const start = reader.skip(size);
  const output = 2 * size <= stringBytes.length ? stringBytes : Buffer.allocUnsafe(2 * size);
  if (isHuffman) return output.toString('latin1', 0, huffmanDecode(buffer, start, start + size, output));
  for (let i = 0; i < size; i++) output[i] = buffer[start + i];
  return output.toString('latin1', 0, size);
}
