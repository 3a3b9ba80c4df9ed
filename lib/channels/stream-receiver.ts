import { protocolError } from './errors.js';
import type { Inbox } from './inbox.js';
import { inflate, isDeflated, payloadSize } from './message.js';
import type { StreamReader } from './stream-reader.js';

/** Reads the streams of one channel. */
export class StreamReceiver {
  readonly #inbox: Inbox;
  /** The ordered channel's one stream, or that of the newest group whose key message has arrived. */
  #current: StreamReader | undefined;
  #group = -1;

  constructor(inbox: Inbox) {
    this.#inbox = inbox;
  }

  async read(stream: StreamReader): Promise<void> {
    const { config } = this.#inbox;
    if (config.delivery === 'ordered') {
      if (this.#current) throw protocolError();
      this.#current = stream;
    }
    const group = config.delivery === 'grouped' ? await stream.varint() : undefined;
    for (let key = group !== undefined; await stream.more(); key = false) {
      const head = await stream.varint();
      let payload = await stream.bytes(payloadSize(config, head));
      this.#inbox.rate.add(payload.length);
      if (isDeflated(head)) payload = await inflate(config, payload);
      if (group !== undefined && !this.#isCurrent(stream, group)) return stream.cancel();
      this.#inbox.deliver(head, payload, key);
    }
  }

  #isCurrent(stream: StreamReader, group: number): boolean {
    if (group > this.#group) {
      this.#current?.cancel();
      this.#current = stream;
      this.#group = group;
    }
    return stream === this.#current;
  }
}
