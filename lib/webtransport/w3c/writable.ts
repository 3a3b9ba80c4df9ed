import { markSessionError } from './errors.js';
import { quiet } from './quiet.js';
import type { PrioritizedSink } from './send-group.js';
import type { BufferSource, WebTransportSendGroup } from './types.js';
import { QuietWriter } from './web-streams.js';

/** A writable with a place in the sending order. It takes datagrams, and is the base of a send stream. */
export class WebTransportDatagramsWritable extends WritableStream<BufferSource> {
  readonly #sink: PrioritizedSink;

  /** @internal */
  constructor(sink: PrioritizedSink) {
    super(sink as object);
    this.#sink = sink;
  }

  get sendGroup(): WebTransportSendGroup | null {
    return this.#sink.priority.group;
  }

  set sendGroup(group: WebTransportSendGroup | null) {
    this.#sink.prioritize(group ?? null, this.sendOrder);
  }

  get sendOrder(): number {
    return this.#sink.priority.order;
  }

  set sendOrder(order: number) {
    this.#sink.prioritize(this.sendGroup, order);
  }

  override getWriter(): WritableStreamDefaultWriter<BufferSource> {
    return new QuietWriter(this);
  }

  override close(): Promise<void> {
    const closing = super.close();
    // As in `QuietWriter`. Only to close a locked stream is the program's own mistake.
    if (!this.locked) closing.catch(markSessionError);
    return quiet(closing);
  }
}
