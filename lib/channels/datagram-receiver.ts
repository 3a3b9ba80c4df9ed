import { copyBytes, Reader } from '../bytes/index.js';
import type { Inbox } from './inbox.js';
import { MAX_PARTIAL_MESSAGES, REORDER_WINDOW } from './limits.js';
import { checkSize, payloadSize } from './message.js';

const MAX_HEAD_SIZE = 8;

interface PartialRecord {
  readonly record: Uint8Array;
  readonly offsets: Set<number>;
  missing: number;
}

/** Reads one channel's entries in datagrams: joins parts, and drops duplicates and what `latest` has passed. */
export class DatagramReceiver {
  readonly #inbox: Inbox;
  /** The newest sequence number delivered, for each remainder of `#window`. A window of one admits only newer ones. */
  readonly #delivered: number[] = [];
  readonly #window: number;
  readonly #partials = new Map<number, PartialRecord>();

  constructor(inbox: Inbox) {
    this.#inbox = inbox;
    this.#window = inbox.config.delivery === 'latest' ? 1 : REORDER_WINDOW;
  }

  read(datagram: Reader, isPart: boolean): void {
    const start = datagram.offset;
    const sequence = datagram.varint();
    const record = isPart ? this.#join(datagram, sequence) : datagram;
    if (record) {
      const head = record.varint();
      const payload = record.bytes(payloadSize(this.#inbox.config, head));
      if (this.#isNew(sequence)) {
        this.#delivered[sequence % this.#window] = sequence;
        this.#inbox.deliver(head, copyBytes(payload), false);
      }
    }
    this.#inbox.rate.add(datagram.offset - start);
  }

  #isNew(sequence: number): boolean {
    return sequence > (this.#delivered[sequence % this.#window] ?? -1);
  }

  /** Takes one part, and returns the record if that completes it. */
  #join(datagram: Reader, sequence: number): Reader | undefined {
    const size = datagram.varint();
    const offset = datagram.varint();
    // A part ends its datagram, so one datagram cannot make us allocate twice.
    const part = datagram.rest();
    checkSize(this.#inbox.config, size - MAX_HEAD_SIZE);
    if (!this.#isNew(sequence)) return undefined;
    const partials = this.#partials;
    const partial = partials.get(sequence) ?? { record: new Uint8Array(size), offsets: new Set(), missing: size };
    if (partial.offsets.has(offset)) return undefined;
    // This throws if the part lies outside the record.
    partial.record.set(part, offset);
    partial.offsets.add(offset);
    partial.missing -= part.length;
    if (partial.missing <= 0) {
      partials.delete(sequence);
      return new Reader(partial.record);
    }
    partials.set(sequence, partial);
    if (partials.size > MAX_PARTIAL_MESSAGES) partials.delete(Math.min(...partials.keys()));
    return undefined;
  }
}
