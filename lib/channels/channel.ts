import type { Channel, ChannelStats, SendOptions } from './api.js';
import { Backlog, type Sender } from './backlog.js';
import type { Config } from './config.js';
import { DatagramReceiver } from './datagram-receiver.js';
import { DatagramSender } from './datagram-sender.js';
import { channelError } from './errors.js';
import { type Handler, Inbox } from './inbox.js';
import { Message } from './message.js';
import type { SharedSession } from './shared-session.js';
import { StreamReceiver } from './stream-receiver.js';
import { StreamSender } from './stream-sender.js';

/** One end of a channel. The application sees it only as a `Channel`. */
export class ChannelEnd implements Channel<unknown> {
  readonly name: string;
  readonly ready: Promise<void>;
  readonly closed: Promise<void>;
  onerror: Channel['onerror'] = null;
  /** How many messages the application has given this end. */
  sent = 0;
  readonly config: Config;
  readonly receiver: StreamReceiver | DatagramReceiver;
  readonly shared: SharedSession;
  readonly #inbox: Inbox;
  readonly #backlog: Backlog;
  readonly #sender: Sender;

  constructor(shared: SharedSession, config: Config) {
    this.name = config.name;
    this.ready = shared.ready;
    this.closed = shared.closed;
    this.config = config;
    this.shared = shared;
    this.#inbox = new Inbox(shared, config);
    this.#backlog = new Backlog(shared, config);
    this.#sender = new (config.inDatagrams ? DatagramSender : StreamSender)(this.#backlog);
    this.receiver = new (config.inDatagrams ? DatagramReceiver : StreamReceiver)(this.#inbox);
    shared.closed.finally(() => this.#sender.close()).catch((error) => queueMicrotask(() => this.onerror?.(error)));
  }

  get onmessage(): Handler {
    return this.#inbox.handler;
  }

  set onmessage(handler: Handler) {
    this.#inbox.handler = handler;
    queueMicrotask(() => this.#inbox.flush());
  }

  get bufferedAmount(): number {
    return this.#backlog.bufferedAmount;
  }

  send(message: unknown, options?: SendOptions): boolean {
    return this.push(new Message(this.config, message), Boolean(options?.key));
  }

  push(message: Message, key: boolean): boolean {
    const { shared } = this;
    this.sent++;
    if (!shared.ended && this.#sender.push(message, key)) {
      shared.touch();
      return true;
    }
    this.#backlog.dropped++;
    if (this.config.reliable) {
      shared.fail(
        channelError('ERR_CHANNEL_OVERFLOW', this.name, 'holds too much: await drain(), or raise maxBufferedAmount'),
      );
    }
    return false;
  }

  drain(threshold: number = 0): Promise<void> {
    return this.#backlog.drain(threshold);
  }

  getStats(): ChannelStats {
    this.shared.touch();
    return {
      ...this.shared.monitor.stats,
      sendRate: this.#backlog.rate.add(0),
      receiveRate: this.#inbox.rate.add(0),
      dropped: this.#backlog.dropped,
    };
  }
}
