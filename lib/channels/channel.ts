import type { Channel, ChannelStats, SendOptions } from './api.js';
import type { Config } from './config.js';
import { DatagramReceiver } from './datagram-receiver.js';
import { DatagramSender } from './datagram-sender.js';
import { channelError } from './errors.js';
import { callHandler, type Handler, Inbox } from './inbox.js';
import type { Link } from './link.js';
import { Message } from './message.js';
import { Outbox, type Sender } from './outbox.js';
import { StreamReceiver } from './stream-receiver.js';
import { StreamSender } from './stream-sender.js';

/** One end of a channel. The application sees it only as a `Channel`. */
export class ChannelEnd implements Channel<unknown> {
  readonly name: string;
  readonly ready: Promise<void>;
  readonly closed: Promise<void>;
  onerror: Channel['onerror'] = null;
  readonly config: Config;
  readonly receiver: StreamReceiver | DatagramReceiver;
  readonly #link: Link;
  readonly #inbox: Inbox;
  readonly #outbox: Outbox;
  readonly #sender: Sender;

  constructor(link: Link, config: Config, index: number) {
    this.name = config.name;
    this.ready = link.ready;
    this.closed = link.closed;
    this.config = config;
    this.#link = link;
    this.#inbox = new Inbox(link, config);
    this.#outbox = new Outbox(link, config);
    this.#sender = new (config.inDatagrams ? DatagramSender : StreamSender)(this.#outbox, index);
    this.receiver = new (config.inDatagrams ? DatagramReceiver : StreamReceiver)(this.#inbox);
    link.closed.finally(() => this.#sender.close()).catch((error) => callHandler(() => this.onerror?.(error)));
  }

  get onmessage(): Handler {
    return this.#inbox.handler;
  }

  set onmessage(handler: Handler) {
    this.#inbox.handler = handler;
    queueMicrotask(() => this.#inbox.flush());
  }

  get bufferedAmount(): number {
    return this.#outbox.bufferedAmount;
  }

  send(message: unknown, options?: SendOptions): boolean {
    return this.sendEncoded(new Message(this.config, message), Boolean(options?.key));
  }

  sendEncoded(message: Message, key: boolean): boolean {
    const link = this.#link;
    if (!link.isClosed && this.#sender.push(message, key)) {
      link.touch();
      return true;
    }
    this.#outbox.dropped++;
    if (this.config.reliable) {
      link.fail(
        channelError('ERR_CHANNEL_OVERFLOW', this.name, 'holds too much: await drain(), or raise maxBufferedAmount'),
      );
    }
    return false;
  }

  drain(threshold: number = 0): Promise<void> {
    return this.#outbox.drain(threshold);
  }

  getStats(): ChannelStats {
    const { rtt, sendLoss, receiveLoss } = this.#link.monitor;
    this.#link.touch();
    return {
      rtt,
      sendLoss: sendLoss.share,
      receiveLoss: receiveLoss.share,
      sendRate: this.#outbox.rate.add(0),
      receiveRate: this.#inbox.rate.add(0),
      dropped: this.#outbox.dropped,
    };
  }
}
