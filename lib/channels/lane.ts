import { concatBytes, Queue } from '../bytes/index.js';
import type { Backlog } from './backlog.js';
import { ignore } from './callbacks.js';
import type { Message } from './message.js';

/** Small messages are joined, and large ones cut, into writes of this size. A cap makes it a tenth of a second's worth. */
const MAX_WRITE_SIZE = 65_536;
const MIN_WRITE_SIZE = 1200;

/** One outgoing stream and the messages that wait for it. */
export class Lane {
  readonly time = performance.now();
  /** Whether the stream closes once the queue is empty. */
  ended = false;
  aborted = false;
  readonly #backlog: Backlog;
  readonly #queue = new Queue<Message>();
  #header: Uint8Array[];
  #stream: (WritableStream & { sendOrder?: number }) | undefined;
  #writer: WritableStreamDefaultWriter | undefined;
  #written = 0;
  #wake = ignore;
  #cancelTimer = ignore;

  constructor(backlog: Backlog, header: Uint8Array) {
    this.#backlog = backlog;
    this.#header = [header];
  }

  push(message: Message): void {
    this.#backlog.add(message);
    this.#queue.push(message);
    this.#wake();
  }

  end(): void {
    this.ended = true;
    this.#wake();
  }

  /** Ends the stream without the messages that it has not begun, and lets the channel's other streams go first. */
  giveWay(): void {
    for (let message = this.#queue.shift(); message; message = this.#queue.shift())
      this.#backlog.remove(message, false);
    if (this.#stream) this.#stream.sendOrder = 2 * this.#backlog.config.priority - 1;
    this.end();
  }

  abort(): void {
    this.aborted = true;
    this.#cancelTimer();
    this.giveWay();
    this.#writer?.abort().catch(ignore);
  }

  /** Aborts the stream unless the peer has all of it within `maxAge`. */
  expire(): void {
    this.#cancelTimer = this.#backlog.shared.after(this.#backlog.config.maxAge, () => this.abort());
  }

  /** Opens the stream and writes until it ends. Never rejects. */
  async run(): Promise<void> {
    const { config, shared } = this.#backlog;
    try {
      // Orders are even, so that a stream can give way to its own channel and still go before lower priorities.
      this.#stream = await shared.openStream(2 * config.priority);
      const writer = this.#stream.getWriter();
      this.#writer = writer;
      while (this.#queue.length > 0 || !this.ended) {
        if (this.#queue.length > 0) await this.#writeSome(writer);
        else await new Promise<void>((resolve) => (this.#wake = resolve));
      }
      await (this.aborted ? writer.abort() : writer.close());
      this.#cancelTimer();
    } catch {
      this.abort();
      if (config.reliable) shared.onReset();
    }
    // Of a group, most of what was written has arrived long before it is reset.
    if (this.aborted && config.delivery === 'timed') this.#backlog.dropped += this.#written;
  }

  async #writeSome(writer: WritableStreamDefaultWriter): Promise<void> {
    const backlog = this.#backlog;
    const { config, shared } = backlog;
    const writeSize = Math.floor(Math.min(Math.max(config.maxBytesPerSecond / 10, MIN_WRITE_SIZE), MAX_WRITE_SIZE));
    const batch: Message[] = [];
    let room = writeSize;
    for (let next = this.#queue.at(0); next; next = this.#queue.at(0)) {
      room -= next.bytes.length;
      if (room < 0 && batch.length > 0) break;
      batch.push(next);
      this.#queue.shift();
    }
    let sent = false;
    try {
      const parts = this.#header.splice(0);
      for (const message of batch) parts.push(config.compress ? await message.deflated() : message.bytes);
      const bytes = parts.length > 1 ? concatBytes(parts) : parts[0];
      for (let offset = 0; offset < bytes.length; offset += writeSize) {
        while (backlog.delay > 0 && !this.aborted) await shared.sleep(backlog.delay);
        if (this.aborted) return;
        const slice = bytes.subarray(offset, offset + writeSize);
        backlog.spend(slice.length);
        await writer.write(slice);
      }
      sent = true;
      this.#written += batch.length;
    } finally {
      for (const message of batch) backlog.remove(message, sent);
    }
  }
}
