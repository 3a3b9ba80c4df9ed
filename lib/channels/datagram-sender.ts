import { Queue, varintSize, type Writer } from '../bytes/index.js';
import type { Backlog, Sender } from './backlog.js';
import { ignore } from './callbacks.js';
import type { Message } from './message.js';
import type { DatagramSource } from './shared-session.js';
import { FIRST_MESSAGE } from './wire.js';

/** The most that a part's size and offset take. */
const PART_FIELDS_SIZE = 16;

/** Queues one channel's messages and writes them, whole or in parts, into the session's datagrams. */
export class DatagramSender implements Sender, DatagramSource {
  readonly priority: number;
  readonly #backlog: Backlog;
  readonly #type: number;
  readonly #queue = new Queue<[message: Message, deadline: number]>();
  /** The message of which `#offset` bytes have gone. It is finished even if a newer one comes, or none might ever be. */
  #started: Message | undefined;
  #offset = 0;
  #sequence = 0;
  #cancelTimer = ignore;

  constructor(backlog: Backlog, index: number) {
    this.priority = backlog.config.priority;
    this.#backlog = backlog;
    this.#type = FIRST_MESSAGE + 2 * index;
    backlog.shared.sources.push(this);
  }

  push(message: Message): boolean {
    const isLatest = this.#backlog.config.delivery === 'latest';
    const now = performance.now();
    this.#dropDueBy(isLatest ? Infinity : now);
    if (this.#backlog.full && !isLatest) return false;
    this.#backlog.add(message);
    this.#queue.push([message, isLatest ? Infinity : now + this.#backlog.config.maxAge]);
    this.#backlog.shared.flushDatagrams();
    return true;
  }

  close(): void {
    this.#dropDueBy(Infinity);
    if (this.#started) this.#backlog.remove(this.#started, false);
    this.#started = undefined;
  }

  /** Adds what fits, up to a datagram of `maxSize`. Returns true if it added a part, which nothing may follow. */
  fill(datagram: Writer, maxSize: number): boolean {
    this.#dropDueBy(performance.now());
    for (;;) {
      const message = this.#started ?? this.#queue.at(0)?.[0];
      if (!message || this.#isCapped()) return false;
      const { record } = message;
      const start = datagram.offset;
      const capacity = maxSize - varintSize(this.#type + 1) - varintSize(this.#sequence);
      const whole = !this.#started && record.length <= capacity;
      const room = capacity - start - (whole ? 0 : PART_FIELDS_SIZE);
      if (room < (whole ? record.length : 1)) return false;

      const part = record.subarray(this.#offset, this.#offset + room);
      datagram.varint(whole ? this.#type : this.#type + 1).varint(this.#sequence);
      if (!whole) datagram.varint(record.length).varint(this.#offset);
      datagram.bytes(part);
      this.#backlog.spend(datagram.offset - start);

      if (!this.#started) this.#queue.shift();
      this.#started = message;
      this.#offset += part.length;
      if (this.#offset < record.length) return true;
      this.#started = undefined;
      this.#offset = 0;
      this.#sequence++;
      this.#backlog.remove(message, true);
      if (!whole) return true;
    }
  }

  #dropDueBy(time: number): void {
    for (let next = this.#queue.at(0); next && next[1] <= time; next = this.#queue.at(0)) {
      this.#queue.shift();
      this.#backlog.remove(next[0], false);
    }
  }

  #isCapped(): boolean {
    const { delay, shared } = this.#backlog;
    this.#cancelTimer();
    if (delay > 0) this.#cancelTimer = shared.after(delay, () => shared.flushDatagrams());
    return delay > 0;
  }
}
