import { varintSize } from '../bytes/index.js';
import { protocolError } from './errors.js';
import type { Inbox } from './inbox.js';
import { decodePayload, inflate, isDeflated, payloadSize } from './message.js';
import type { StreamReader } from './stream-reader.js';

/** Reads the streams of one channel. */
export class StreamReceiver {
  readonly #inbox: Inbox;
  #streamCount = 0;
  /** The newest group whose key message has arrived. */
  #group = 0;

  constructor(inbox: Inbox) {
    this.#inbox = inbox;
  }

  async read(stream: StreamReader): Promise<void> {
    const { config, rate } = this.#inbox;
    if (this.#streamCount++ > 0 && config.delivery === 'ordered') throw protocolError();
    let key = config.delivery === 'grouped';
    const group = key ? await stream.varint() : 0;
    for (; await stream.more(); key = false) {
      const head = await stream.varint();
      let payload = await stream.bytes(payloadSize(config, head));
      rate.add(varintSize(head) + payload.length);
      if (isDeflated(head)) payload = await inflate(config, payload);
      // An older group is read to its end, or its reset: Firefox does not tell the sender of a cancel.
      if (group < this.#group) continue;
      this.#group = group;
      this.#inbox.deliver(decodePayload(config, head, payload), payload.length, key);
    }
  }
}
