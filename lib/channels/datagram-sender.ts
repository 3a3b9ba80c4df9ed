import { varintSize, type Writer } from '../bytes/index.js';
import type { Backlog, Sender } from './backlog.js';
import { ignore } from './callbacks.js';
import type { Message } from './message.js';
import type { DatagramSource } from './shared-session.js';
import { FIRST_MESSAGE } from './wire.js';

/** The most that a part's size and offset take. */
const PART_FIELDS_SIZE = 16;

type Waiting = [message: Message, deadline: number];

/** Queues one channel's messages and writes them, whole or in parts, into the session's datagrams. */
export class DatagramSender implements Sender, DatagramSource {
  readonly priority: number;
  readonly #backlog: Backlog;
  /** In the order of sending. On `latest`, a message takes the place of the one that waits in its slot. */
  readonly #waiting = new Map<unknown, Waiting>();
  /** The message of which `#offset` bytes have gone. It is finished even if a newer one comes, or none might ever be. */
  #started: Message | undefined;
  #offset = 0;
  #sequence = 0;
  #cancelTimer = ignore;

  constructor(backlog: Backlog) {
    this.priority = backlog.config.priority;
    this.#backlog = backlog;
    backlog.shared.sources.push(this);
  }

  push(message: Message): boolean {
    const backlog = this.#backlog;
    const isLatest = backlog.config.delivery === 'latest';
    const slot = isLatest ? message.slot : {};
    const now = performance.now();
    this.#dropDueBy(now);
    const replaced = this.#waiting.get(slot);
    if (replaced) backlog.remove(replaced[0], false);
    else if (backlog.full && (this.#waiting.size > 0 || !isLatest)) return false;
    backlog.add(message);
    this.#waiting.set(slot, [message, isLatest ? Infinity : now + backlog.config.maxAge]);
    backlog.shared.flush();
    return true;
  }

  close(): void {
    this.#dropDueBy(Infinity);
    if (this.#started) this.#backlog.remove(this.#started, false);
    this.#started = undefined;
  }

  /** Returns true if it added a part, which nothing may follow. */
  fill(datagram: Writer, maxSize: number): boolean {
    const type = FIRST_MESSAGE + 2 * this.#backlog.config.index;
    this.#dropDueBy(performance.now());
    for (;;) {
      const [next] = this.#waiting;
      const message = this.#started ?? next?.[1][0];
      if (!message || this.#isCapped()) return false;
      const record = message.bytes;
      const start = datagram.offset;
      const capacity = maxSize - varintSize(type + 1) - varintSize(this.#sequence);
      const whole = !this.#started && record.length <= capacity;
      const room = capacity - start - (whole ? 0 : PART_FIELDS_SIZE);
      if (room < (whole ? record.length : 1)) return false;

      const part = record.subarray(this.#offset, this.#offset + room);
      datagram.varint(whole ? type : type + 1).varint(this.#sequence);
      if (!whole) datagram.varint(record.length).varint(this.#offset);
      datagram.bytes(part);
      this.#backlog.spend(datagram.offset - start);

      if (!this.#started) this.#waiting.delete(next[0]);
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
    for (const [slot, [message, deadline]] of this.#waiting) {
      if (deadline > time) break;
      this.#waiting.delete(slot);
      this.#backlog.remove(message, false);
    }
  }

  #isCapped(): boolean {
    const { delay, shared } = this.#backlog;
    this.#cancelTimer();
    if (delay > 0) this.#cancelTimer = shared.after(delay, () => shared.flush());
    return delay > 0;
  }
}
