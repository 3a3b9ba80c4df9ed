import { DecodeError, type Reader, type Writer } from '../bytes/index.js';
import { EncoderTable, type Entry } from './encoder-table.js';
import { QpackErrorCode } from './errors.js';
import { FIELD_OVERHEAD } from './field-size.js';
import { InstructionReceiver } from './instruction-stream.js';
import { MAX_BLOCKING_SECTIONS, MAX_ENCODER_CAPACITY, MAX_UNACKNOWLEDGED_SECTIONS } from './limits.js';
import { hasInteger, readInteger, writeInteger, writeString } from './primitives.js';
import { SecretPolicy } from './secrets.js';
import { STATIC_NAMES } from './static-table.js';

/** A field section that refers to the dynamic table and has not been acknowledged. */
interface Section {
  readonly requiredInsertCount: number;
  readonly oldestEntry: Entry;
  /** The stream's next one. */
  next: Section | undefined;
}

/** How to write one field line: as a static index, with the help of a dynamic entry, or as a literal. */
type Choice = number | Entry | 'never-indexed' | undefined;

/** Uses only the static table until `configure` is called. */
export class QpackEncoder extends InstructionReceiver {
  private capacity = 0;
  private maxEntries = 0;
  private maxBlocking = 0;
  /** Made on first use, like `sections`. */
  private table: EncoderTable | undefined;
  private sections: Map<number, Section> | undefined;
  private sectionCount = 0;
  private readonly secrets = new SecretPolicy();
  /** The sections that refer to entries which the decoder may not have yet. */
  private blocking: Section[] = [];

  /** Takes the decoder's settings, once. */
  configure(maxTableCapacity: number, maxBlockedStreams: number): void {
    this.capacity = Math.min(maxTableCapacity, MAX_ENCODER_CAPACITY);
    this.maxEntries = Math.floor(maxTableCapacity / FIELD_OVERHEAD);
    this.maxBlocking = Math.min(maxBlockedStreams, MAX_BLOCKING_SECTIONS);
  }

  /** Appends the section for `fields` to `output`, and what must go on the encoder stream to `instructions`. */
  encode(streamId: number, fields: readonly string[], output: Writer, instructions: Writer): void {
    // The table is updated first, since a later insertion can move or evict the entry of an earlier line.
    const choices: Choice[] = [];
    for (let i = 0; i < fields.length; i += 2) choices.push(this.choose(fields[i], fields[i + 1], instructions));
    const base = this.settleReferences(streamId, choices);

    writeInteger(output, 0x00, 8, base === 0 ? 0 : (base % (2 * this.maxEntries)) + 1);
    output.uint8(0);
    for (let i = 0; i < choices.length; i++) writeFieldLine(output, fields[2 * i], fields[2 * i + 1], choices[i], base);
  }

  /** Takes the next bytes of the decoder stream, cut anywhere. Throws `QpackError`. */
  receive(bytes: Uint8Array): void {
    this.readInstructions(bytes, QpackErrorCode.QPACK_DECODER_STREAM_ERROR);
  }

  private choose(name: string, value: string, instructions: Writer): Choice {
    const staticIndex = STATIC_NAMES.get(name)?.values.get(value);
    if (staticIndex !== undefined) return staticIndex;
    if (this.secrets.isSecret(name, value, this.table)) return 'never-indexed';
    if (this.maxEntries === 0 || this.sectionCount >= MAX_UNACKNOWLEDGED_SECTIONS) return undefined;
    this.table ??= new EncoderTable(this.capacity);
    return this.table.entryFor(name, value, instructions);
  }

  /** Drops the entries that may not be referred to, and returns the Required Insert Count, which is also the Base. */
  private settleReferences(streamId: number, choices: Choice[]): number {
    const { table } = this;
    if (table === undefined) return 0;
    const limit = this.blocking.length < this.maxBlocking ? table.insertCount : table.knownReceivedCount;
    let requiredInsertCount = 0;
    let oldestEntry: Entry | undefined;
    for (let i = 0; i < choices.length; i++) {
      const entry = choices[i];
      if (typeof entry !== 'object') continue;
      if (entry.index < table.drainingIndex || entry.index >= limit) {
        choices[i] = undefined;
        continue;
      }
      requiredInsertCount = Math.max(requiredInsertCount, entry.index + 1);
      if (oldestEntry === undefined || entry.index < oldestEntry.index) oldestEntry = entry;
    }
    if (oldestEntry) this.track(streamId, { requiredInsertCount, oldestEntry, next: undefined }, table);
    return requiredInsertCount;
  }

  private track(streamId: number, section: Section, table: EncoderTable): void {
    section.oldestEntry.pins++;
    this.sectionCount++;
    if (section.requiredInsertCount > table.knownReceivedCount) this.blocking.push(section);
    this.sections ??= new Map();
    let last = this.sections.get(streamId);
    while (last?.next) last = last.next;
    if (last) last.next = section;
    else this.sections.set(streamId, section);
  }

  protected hasInstruction(reader: Reader): boolean {
    return hasInteger(reader, reader.buffer[reader.offset] & 0x80 ? 7 : 6);
  }

  /** RFC 9204 §4.4. */
  protected readInstruction(reader: Reader): void {
    const first = reader.buffer[reader.offset];
    if (first & 0x80) this.onSectionAcknowledgment(readInteger(reader, 7));
    else if (first & 0x40) this.onStreamCancellation(readInteger(reader, 6));
    else this.onInsertCountIncrement(readInteger(reader, 6));
  }

  private onSectionAcknowledgment(streamId: number): void {
    const section = this.releaseSection(streamId);
    if (section === undefined) throw new DecodeError(`stream ${streamId} has no section to acknowledge`);
    this.raiseKnownReceivedCount(section.requiredInsertCount);
  }

  private onStreamCancellation(streamId: number): void {
    for (let section = this.releaseSection(streamId); section; section = this.releaseSection(streamId)) {
      const position = this.blocking.indexOf(section);
      if (position >= 0) this.blocking.splice(position, 1);
    }
  }

  private onInsertCountIncrement(increment: number): void {
    const { table } = this;
    if (table === undefined || increment === 0 || table.knownReceivedCount + increment > table.insertCount) {
      throw new DecodeError('an Insert Count Increment is out of range');
    }
    this.raiseKnownReceivedCount(table.knownReceivedCount + increment);
  }

  /** Forgets the stream's first section. */
  private releaseSection(streamId: number): Section | undefined {
    const section = this.sections?.get(streamId);
    if (section === undefined) return undefined;
    if (section.next) this.sections?.set(streamId, section.next);
    else this.sections?.delete(streamId);
    section.oldestEntry.pins--;
    this.sectionCount--;
    return section;
  }

  private raiseKnownReceivedCount(count: number): void {
    if (this.table === undefined || count <= this.table.knownReceivedCount) return;
    this.table.knownReceivedCount = count;
    this.blocking = this.blocking.filter((section) => section.requiredInsertCount > count);
  }
}

/** RFC 9204 §4.5.2, §4.5.4 and §4.5.6. */
function writeFieldLine(output: Writer, name: string, value: string, choice: Choice, base: number): void {
  if (typeof choice === 'number') {
    writeInteger(output, 0xc0, 6, choice);
  } else if (choice === 'never-indexed') {
    // With its name spelt out: older quic-go, as in Caddy 2.6, closes the connection on this mark beside a static name.
    writeString(output, 0x30, 3, name);
    writeString(output, 0x00, 7, value);
  } else if (choice?.value === value) {
    writeInteger(output, 0x80, 6, base - 1 - choice.index);
  } else {
    const staticName = STATIC_NAMES.get(name);
    if (choice) writeInteger(output, 0x40, 4, base - 1 - choice.index);
    else if (staticName) writeInteger(output, 0x50, 4, staticName.index);
    else writeString(output, 0x20, 3, name);
    writeString(output, 0x00, 7, value);
  }
}
