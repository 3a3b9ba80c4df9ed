import { copyBytes, Reader } from '../bytes/index.js';
import type { Inbox } from './inbox.js';
import { MAX_KEYS, MAX_PARTIAL_MESSAGES, REORDER_WINDOW } from './limits.js';
import { checkSize, decodePayload, payloadSize, slotOf } from './message.js';

const MAX_HEAD_SIZE = 8;

interface PartialRecord {
  readonly bytes: Uint8Array;
  /** The offsets of those that have arrived. */
  readonly parts: Set<number>;
  remaining: number;
}

/** Reads one channel's entries in datagrams: joins parts, and drops duplicates and what `latest` has passed. */
export class DatagramReceiver {
  readonly #inbox: Inbox;
  /**
   * The newest sequence number delivered in each slot. On `latest` a slot is a key. On `unreliable` it is a remainder
   * of the sequence number, so that only duplicates, and messages that are very late, find their slot taken.
   */
  readonly #newest = new Map<unknown, number>();
  /** Stands in for the slots that are not in the map. */
  #floor = -1;
  readonly #partials = new Map<number, PartialRecord>();

  constructor(inbox: Inbox) {
    this.#inbox = inbox;
  }

  read(datagram: Reader, isPart: boolean): void {
    const { config, rate } = this.#inbox;
    const start = datagram.offset;
    const sequence = datagram.varint();
    const record = isPart ? this.#join(datagram, sequence) : datagram;
    if (record) {
      const head = record.varint();
      const payload = record.bytes(payloadSize(config, head));
      const message = decodePayload(config, head, copyBytes(payload));
      const slot = config.delivery === 'latest' ? slotOf(config, message) : sequence % REORDER_WINDOW;
      if (sequence > (this.#newest.get(slot) ?? this.#floor)) {
        if (this.#newest.set(slot, sequence).size > MAX_KEYS) {
          this.#floor = Math.max(...this.#newest.values());
          this.#newest.clear();
        }
        this.#inbox.deliver(message, payload.length, false);
      }
    }
    rate.add(datagram.offset - start);
  }

  /** Takes one part, and returns the record if that completes it. */
  #join(datagram: Reader, sequence: number): Reader | undefined {
    const size = datagram.varint();
    const offset = datagram.varint();
    // A part ends its datagram, so one datagram cannot make us allocate twice.
    const part = datagram.rest();
    checkSize(this.#inbox.config, size - MAX_HEAD_SIZE);
    const partials = this.#partials;
    const partial = partials.get(sequence) ?? { bytes: new Uint8Array(size), parts: new Set(), remaining: size };
    if (partial.parts.has(offset)) return undefined;
    // This throws if the part lies outside the record.
    partial.bytes.set(part, offset);
    partial.parts.add(offset);
    partial.remaining -= part.length;
    if (partial.remaining <= 0) {
      partials.delete(sequence);
      return new Reader(partial.bytes);
    }
    partials.set(sequence, partial);
    if (partials.size > MAX_PARTIAL_MESSAGES) partials.delete(Math.min(...partials.keys()));
    return undefined;
  }
}
