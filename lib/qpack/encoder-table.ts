import { Queue, type Writer } from '../bytes/index.js';
import { fieldSize } from './field-size.js';
import { HISTORY_LENGTH, MAX_TRACKED_NAMES } from './limits.js';
import { writeInteger, writeString } from './primitives.js';
import { STATIC_NAMES } from './static-table.js';

export interface Entry {
  readonly name: NameRecord;
  readonly value: string;
  readonly size: number;
  /** The absolute index. A Duplicate gives the entry a new one, and eviction makes it -1. */
  index: number;
  /** Unacknowledged sections whose oldest reference this is. Eviction goes in order, so that guards the others too. */
  pins: number;
  /** How many more times it is duplicated rather than evicted. */
  lives: number;
  /** Whether its value has come more than once. */
  repeated: boolean;
}

interface NameRecord {
  readonly text: string;
  /** Its entries in the table. */
  entries: Entry[];
  /** How many distinct values it has had, and how many of those came again. */
  values: number;
  repeats: number;
}

/** Names whose first value is unlikely to come again. */
const VOLATILE_NAMES = new Set([':path', 'age', 'content-length', 'content-range', 'etag', 'location', 'range']);
const MAX_LIVES = 2;

function hashField(name: string, value: string): number {
  let hash = name.length;
  for (let i = 0; i < value.length; i++) hash = (Math.imul(hash, 31) + value.charCodeAt(i)) | 0;
  return hash >> 1;
}

/**
 * The encoder's dynamic table, and the choice of what goes into it. A field goes in when it comes a second time, or at
 * once if its name's values tend to come again. An entry in use is duplicated when its turn for eviction comes.
 */
export class EncoderTable {
  insertCount = 0;
  knownReceivedCount = 0;
  /** Entries below it get no new references, so that they become evictable (RFC 9204 §2.1.1.1). */
  drainingIndex = 0;
  private readonly entries = new Queue<Entry>();
  private readonly names = new Map<string, NameRecord>();
  private size = 0;
  private readonly history: number[] = [];
  private historyCursor = 0;

  constructor(private readonly capacity: number) {}

  has(name: string, value: string): boolean {
    return this.names.get(name)?.entries.some((entry) => entry.value === value) ?? false;
  }

  /** The entry for this field, inserted now if that seems worthwhile; or else one with its name, if that helps. */
  entryFor(name: string, value: string, instructions: Writer): Entry | undefined {
    const record = this.names.get(name) ?? this.track(name);
    for (const entry of record.entries) if (entry.value === value) return this.reuse(entry, instructions);

    const repeated = this.cameRecently(hashField(name, value));
    const promising = record.values === 0 ? !VOLATILE_NAMES.has(name) : 2 * record.repeats > record.values;
    if (repeated) record.repeats++;
    else record.values++;
    const inserted = repeated || promising ? this.insert(record, value, repeated, instructions) : undefined;
    if (inserted || STATIC_NAMES.has(name)) return inserted;
    const named = record.entries.at(-1);
    if (named === undefined) return this.insert(record, '', true, instructions);
    return named.value === '' ? this.reuse(named, instructions) : named;
  }

  private track(text: string): NameRecord {
    if (this.names.size >= MAX_TRACKED_NAMES) {
      for (const [name, { entries }] of this.names) if (entries.length === 0) this.names.delete(name);
    }
    const record = { text, entries: [], values: 0, repeats: 0 };
    this.names.set(text, record);
    return record;
  }

  private cameRecently(hash: number): boolean {
    if (this.history.includes(hash)) return true;
    this.history[this.historyCursor] = hash;
    this.historyCursor = (this.historyCursor + 1) % HISTORY_LENGTH;
    return false;
  }

  private reuse(entry: Entry, instructions: Writer): Entry {
    if (!entry.repeated) entry.name.repeats++;
    entry.repeated = true;
    entry.lives = Math.min(entry.lives + 1, MAX_LIVES);
    while (entry.index < this.drainingIndex && this.isEvictable(this.entries.at(0) as Entry)) {
      this.retireOldest(instructions);
    }
    return entry;
  }

  private insert(name: NameRecord, value: string, repeated: boolean, instructions: Writer): Entry | undefined {
    const size = fieldSize(name.text, value);
    if (size > this.capacity / 2 || !this.makeRoom(size, instructions)) return undefined;
    // RFC 9204 §4.3.1 to §4.3.3.
    if (this.insertCount === 0) writeInteger(instructions, 0x20, 5, this.capacity);
    const staticName = STATIC_NAMES.get(name.text);
    const named = name.entries.at(-1);
    if (staticName) writeInteger(instructions, 0xc0, 6, staticName.index);
    else if (named) writeInteger(instructions, 0x80, 6, this.insertCount - 1 - named.index);
    else writeString(instructions, 0x40, 5, name.text);
    writeString(instructions, 0x00, 7, value);

    const entry = { name, value, size, index: this.insertCount++, pins: 0, lives: 0, repeated };
    // A new array has no spare room, unlike one grown by `push`.
    name.entries = name.entries.concat(entry);
    this.entries.push(entry);
    this.size += size;
    return entry;
  }

  /** Changes nothing unless evicting entries that are out of use can free enough, but for ageing those in use. */
  private makeRoom(size: number, instructions: Writer): boolean {
    let missing = this.size + size - this.capacity;
    let count = 0;
    let possible = true;
    for (; missing > 0 && count < this.entries.length; count++) {
      const entry = this.entries.at(count) as Entry;
      if (entry.index >= this.knownReceivedCount) return false;
      if (entry.lives === 0) missing -= entry.size;
      possible &&= entry.pins === 0;
    }
    if (missing > 0) {
      for (let i = 0; i < count; i++) {
        const entry = this.entries.at(i) as Entry;
        entry.lives = Math.max(entry.lives - 1, 0);
      }
      return false;
    }
    if (possible) for (; count > 0; count--) this.retireOldest(instructions);
    else this.drainingIndex = Math.max(this.drainingIndex, this.insertCount - this.entries.length + count);
    return possible;
  }

  /** RFC 9204 §2.1.1. */
  private isEvictable(entry: Entry): boolean {
    return entry.pins === 0 && entry.index < this.knownReceivedCount;
  }

  /** The decoder evicts only when it lacks room, so its table holds at least what this one does. */
  private retireOldest(instructions: Writer): void {
    const entry = this.entries.shift() as Entry;
    if (entry.lives > 0) {
      entry.lives--;
      writeInteger(instructions, 0x00, 5, this.insertCount - 1 - entry.index);
      entry.index = this.insertCount++;
      this.entries.push(entry);
    } else {
      entry.index = -1;
      entry.name.entries = entry.name.entries.filter((other) => other !== entry);
      this.size -= entry.size;
    }
  }
}
