import type { Channel } from './api.js';
import type { Config } from './config.js';
import { channelError } from './errors.js';
import { MESSAGE_OVERHEAD } from './limits.js';
import { sendErrors } from './message.js';
import { RateMeter } from './meters.js';
import type { SharedSession } from './shared-session.js';

export type Handler = Channel<unknown>['onmessage'];

/** Hands one channel's messages to the application, and holds them while it has no handler. */
export class Inbox {
  handler: Handler = null;
  readonly rate = new RateMeter();
  #held: [message: unknown, key: boolean][] = [];
  #heldAmount = 0;

  constructor(
    readonly shared: SharedSession,
    readonly config: Config,
  ) {
    shared.monitor.counts[config.index] = 0;
  }

  /** `size` is that of the message before it was decoded. */
  deliver(message: unknown, size: number, key: boolean): void {
    if (this.shared.ended) return;
    this.shared.touch();
    const { delivery, index, keyBy, maxBufferedAmount, name, reliable } = this.config;
    const full = !this.handler && this.#heldAmount >= maxBufferedAmount;
    if (full && reliable) throw channelError('ERR_CHANNEL_OVERFLOW', name, 'holds too much: set onmessage');
    this.shared.monitor.counts[index]++;
    if (full || key || (delivery === 'latest' && keyBy === undefined)) this.#held = [];
    if (this.#held.length === 0) {
      this.#heldAmount = 0;
      // Without its key message the rest of a group is of no use.
      if (!this.handler && !key && delivery === 'grouped') return;
    }
    this.#held.push([message, key]);
    this.#heldAmount += size + MESSAGE_OVERHEAD;
    this.flush();
  }

  flush(): void {
    let count = 0;
    while (this.handler && count < this.#held.length) {
      const [message, key] = this.#held[count++];
      try {
        const result: unknown = this.handler(message, { key });
        if (result instanceof Promise) result.catch((error) => this.#onHandlerError(error));
      } catch (error) {
        // Thrown from there, it is the application's own uncaught error, as from any event handler.
        queueMicrotask(() => this.#onHandlerError(error as Error));
      }
    }
    this.#held.splice(0, count);
  }

  /**
   * A handler that sends on what it got cannot know that `send` will take it: JSON can grow, or be too deep to encode.
   * So what `send` throws there ends the session that the message came from, and not the process.
   */
  #onHandlerError(error: Error): void {
    if (!sendErrors.has(error)) throw error;
    this.shared.fail(
      channelError('ERR_CHANNEL_CODEC', this.config.name, 'got a message that it cannot send on', error),
    );
  }
}
