import type { SendPriority } from './send-group.js';
import type { BufferSource, WebTransportSendGroup } from './types.js';

/** What the writables of streams and of datagrams have in common: a place in the sending order. */
export abstract class OrderedWritable extends WritableStream<BufferSource> {
  readonly #priority: SendPriority;

  constructor(sink: object, priority: SendPriority) {
    super(sink);
    this.#priority = priority;
  }

  get sendGroup(): WebTransportSendGroup | null {
    return this.#priority.group;
  }

  set sendGroup(group: WebTransportSendGroup | null) {
    this.#priority.set(group ?? null, this.sendOrder);
  }

  get sendOrder(): number {
    return this.#priority.order;
  }

  set sendOrder(order: number) {
    this.#priority.set(this.sendGroup, order);
  }
}

export class WebTransportDatagramsWritable extends OrderedWritable {}
