import { DecodeError, Queue, Reader, type Writer } from '../bytes/index.js';
import { QpackError, QpackErrorCode } from './errors.js';
import { FIELD_OVERHEAD, fieldSize } from './field-size.js';
import { InstructionReceiver } from './instruction-stream.js';
import { hasInteger, IntegerTooLarge, readInteger, readString, writeInteger } from './primitives.js';
import { STATIC_TABLE } from './static-table.js';

type Entry = readonly [name: string, value: string];

/**
 * Names and values in turn, or why there are none:
 * - `blocked`: decode it again once `unblockedStreams` names its stream.
 * - `too-large`, `undecodable` (RFC 9204 §7.4): give up that stream, and call `cancelStream`.
 */
export type DecodeResult = string[] | 'blocked' | 'too-large' | 'undecodable';

/** The longest Huffman code has 30 bits. */
const MAX_BYTES_PER_SYMBOL = 4;

function staticEntry(index: number): Entry {
  if (index >= STATIC_TABLE.length) throw new DecodeError(`the static table has no entry ${index}`);
  return STATIC_TABLE[index];
}

/** Methods throw `QpackError`, and append what must go on the decoder stream to `instructions`. */
export class QpackDecoder extends InstructionReceiver {
  private readonly entries = new Queue<Entry>();
  private capacity = 0;
  private size = 0;
  private insertCount = 0;
  /** The encoder's Known Received Count, once it has read what we sent. */
  private acknowledgedCount = 0;
  /** The Required Insert Count of each blocked stream. */
  private blocked: Map<number, number> | undefined;

  constructor(
    private readonly maxCapacity: number,
    private readonly maxBlockedStreams: number,
  ) {
    super();
  }

  get hasInsertions(): boolean {
    return this.insertCount > 0;
  }

  /** Takes the next bytes of the encoder stream, cut anywhere. */
  receive(bytes: Uint8Array): void {
    this.readInstructions(bytes, QpackErrorCode.QPACK_ENCODER_STREAM_ERROR);
  }

  unblockedStreams(): number[] {
    const ready = [...(this.blocked ?? [])].filter(([, required]) => required <= this.insertCount);
    return ready.map(([streamId]) => streamId);
  }

  /** Insert Count Increment, for the insertions that no Section Acknowledgment has covered (RFC 9204 §4.4.3). */
  acknowledgeInsertions(instructions: Writer): void {
    if (this.insertCount === this.acknowledgedCount) return;
    writeInteger(instructions, 0x00, 6, this.insertCount - this.acknowledgedCount);
    this.acknowledgedCount = this.insertCount;
  }

  /** Stream Cancellation, for a stream that will not be read to its end (RFC 9204 §4.4.2). */
  cancelStream(streamId: number, instructions: Writer): void {
    this.blocked?.delete(streamId);
    writeInteger(instructions, 0x40, 6, streamId);
  }

  /** Decodes a whole field section, and stops as soon as it has grown past `maxSize`. */
  decode(streamId: number, section: Uint8Array, maxSize: number, instructions: Writer): DecodeResult {
    const reader = new Reader(section);
    try {
      const encodedCount = readInteger(reader, 8);
      const required = this.blocked?.get(streamId) ?? this.requiredInsertCount(encodedCount);
      const isBelow = section[reader.offset] >= 0x80;
      const delta = readInteger(reader, 7);
      if (isBelow && delta >= required) throw new DecodeError('the Base is negative');
      if (required > this.insertCount) return this.block(streamId, required);
      this.blocked?.delete(streamId);

      const fields = this.readFieldLines(reader, required, isBelow ? required - delta - 1 : required + delta, maxSize);
      if (fields === undefined) return 'too-large';
      if (required > 0) writeInteger(instructions, 0x80, 7, streamId);
      this.acknowledgedCount = Math.max(this.acknowledgedCount, required);
      return fields;
    } catch (error) {
      if (error instanceof IntegerTooLarge) return 'undecodable';
      if (!(error instanceof DecodeError)) throw error;
      throw new QpackError(QpackErrorCode.QPACK_DECOMPRESSION_FAILED, error.message);
    }
  }

  /** RFC 9204 §4.5.1.1. */
  private requiredInsertCount(encoded: number): number {
    if (encoded === 0) return 0;
    const maxEntries = Math.floor(this.maxCapacity / FIELD_OVERHEAD);
    const range = 2 * maxEntries;
    const highest = this.insertCount + maxEntries;
    const unwrapped = highest - (highest % range) + encoded - 1;
    const required = unwrapped > highest ? unwrapped - range : unwrapped;
    if (encoded > range || required <= 0) throw new DecodeError('the Required Insert Count is impossible');
    return required;
  }

  private block(streamId: number, required: number): 'blocked' {
    this.blocked ??= new Map();
    this.blocked.set(streamId, required);
    if (this.blocked.size > this.maxBlockedStreams) throw new DecodeError('too many streams are blocked');
    return 'blocked';
  }

  /** RFC 9204 §4.5.2 to §4.5.6. */
  private readFieldLines(reader: Reader, required: number, base: number, maxSize: number): string[] | undefined {
    const fields: string[] = [];
    let size = 0;
    while (reader.remaining > 0) {
      const first = reader.buffer[reader.offset];
      let entry: Entry;
      if (first & 0x80) {
        const index = readInteger(reader, 6);
        entry = first & 0x40 ? staticEntry(index) : this.dynamicEntry(base - 1 - index, required);
      } else if (first & 0x40) {
        const index = readInteger(reader, 4);
        const named = first & 0x10 ? staticEntry(index) : this.dynamicEntry(base - 1 - index, required);
        entry = [named[0], readString(reader, 7)];
      } else if (first & 0x20) {
        entry = [readString(reader, 3), readString(reader, 7)];
      } else if (first & 0x10) {
        entry = this.dynamicEntry(base + readInteger(reader, 4), required);
      } else {
        entry = [this.dynamicEntry(base + readInteger(reader, 3), required)[0], readString(reader, 7)];
      }
      size += fieldSize(entry[0], entry[1]);
      if (size > maxSize) return undefined;
      fields.push(entry[0], entry[1]);
    }
    return fields;
  }

  /** RFC 9204 §2.2.3. */
  private dynamicEntry(absoluteIndex: number, limit: number): Entry {
    const position = absoluteIndex - (this.insertCount - this.entries.length);
    const entry = position >= 0 && absoluteIndex < limit ? this.entries.at(position) : undefined;
    if (entry === undefined) throw new DecodeError('a reference to the dynamic table is out of range');
    return entry;
  }

  protected hasInstruction(reader: Reader): boolean {
    const first = reader.buffer[reader.offset];
    if (first < 0x40) return hasInteger(reader, 5);
    if (first < 0x80) return this.skipString(reader, 5) && this.skipString(reader, 7);
    if (!hasInteger(reader, 6)) return false;
    this.readNameReference(reader);
    return this.skipString(reader, 7);
  }

  private skipString(reader: Reader, prefixBits: number): boolean {
    if (!hasInteger(reader, prefixBits)) return false;
    const size = readInteger(reader, prefixBits);
    if (size > MAX_BYTES_PER_SYMBOL * this.capacity) throw new DecodeError('an entry is larger than the table');
    if (size > reader.remaining) return false;
    reader.skip(size);
    return true;
  }

  /** RFC 9204 §4.3. */
  protected readInstruction(reader: Reader): void {
    const first = reader.buffer[reader.offset];
    if (first & 0x80) this.insert([this.readNameReference(reader), readString(reader, 7)]);
    else if (first & 0x40) this.insert([readString(reader, 5), readString(reader, 7)]);
    else if (first & 0x20) this.setCapacity(readInteger(reader, 5));
    else this.insert(this.relativeEntry(readInteger(reader, 5)));
  }

  private readNameReference(reader: Reader): string {
    const isStatic = reader.buffer[reader.offset] & 0x40;
    const index = readInteger(reader, 6);
    return (isStatic ? staticEntry(index) : this.relativeEntry(index))[0];
  }

  private relativeEntry(index: number): Entry {
    return this.dynamicEntry(this.insertCount - 1 - index, this.insertCount);
  }

  private setCapacity(capacity: number): void {
    if (capacity > this.maxCapacity) throw new DecodeError('the table capacity is above the announced maximum');
    this.capacity = capacity;
    this.evict();
  }

  private insert(entry: Entry): void {
    const size = fieldSize(entry[0], entry[1]);
    if (size > this.capacity) throw new DecodeError('an entry is larger than the table');
    this.entries.push(entry);
    this.size += size;
    this.insertCount++;
    this.evict();
  }

  private evict(): void {
    while (this.size > this.capacity) {
      const [name, value] = this.entries.shift() as Entry;
      this.size -= fieldSize(name, value);
    }
  }
}
