import type { ChannelOf, ChannelOptions, SendOptions } from './api.js';
import { ignore } from './callbacks.js';
import { ChannelEnd } from './channel.js';
import { type Config, resolveConfig } from './config.js';
import { invalidArgument } from './errors.js';
import { MESSAGE_OVERHEAD } from './limits.js';
import { Message } from './message.js';

/**
 * Sends each message to many sessions, and encodes and compresses it once. Each member has its own queue, cap and
 * bound, so a slow one holds up nobody.
 */
export class Broadcast<const Options extends ChannelOptions = ChannelOptions> {
  readonly #config: Config;
  /** For each member, whether it can take the next message. In a group, that needs all before it. */
  readonly #members = new Map<ChannelEnd, boolean>();
  readonly #watched = new WeakSet<ChannelEnd>();
  /** What a late joiner starts with: the current group, or the last `latest` message. */
  #current: Message[] = [];
  #currentAmount = 0;

  /** `options` are those of the channels that will join, as in the layout. */
  constructor(options: Options) {
    this.#config = resolveConfig('broadcast', options);
  }

  get size(): number {
    return this.#members.size;
  }

  /** Adds a channel until it is deleted or its session closes. */
  add(channel: ChannelOf<Options>): void {
    const member: unknown = channel;
    const { delivery, signature } = this.#config;
    if (!(member instanceof ChannelEnd) || member.config.signature !== signature) {
      throw invalidArgument(`This broadcast takes channels that are ${signature}`);
    }
    if (this.#members.has(member)) return;
    this.#members.set(member, delivery !== 'grouped' || this.#current.length > 0);
    for (const message of this.#current) member.sendEncoded(message, message === this.#current[0]);
    if (this.#watched.has(member)) return;
    this.#watched.add(member);
    member.closed.catch(ignore).then(() => {
      this.#members.delete(member);
      this.#watched.delete(member);
    });
  }

  delete(channel: ChannelOf<Options>): boolean {
    return this.#members.delete(channel as unknown as ChannelEnd);
  }

  send(message: Parameters<ChannelOf<Options>['send']>[0], options?: SendOptions): void {
    const encoded = new Message(this.#config, message);
    const key = Boolean(options?.key);
    this.#remember(encoded, key);
    for (const [member, inStep] of this.#members) {
      if (key) this.#members.set(member, true);
      if (key || inStep) member.sendEncoded(encoded, key);
    }
  }

  #remember(message: Message, key: boolean): void {
    const { delivery, maxBufferedAmount } = this.#config;
    if (delivery === 'latest' || (key && delivery === 'grouped')) {
      this.#current = [];
      this.#currentAmount = 0;
    } else if (this.#current.length === 0) return;
    // A group that outgrows the bound is forgotten, and joiners wait for the next.
    if (this.#currentAmount >= maxBufferedAmount) this.#current = [];
    else this.#current.push(message);
    this.#currentAmount += message.record.length + MESSAGE_OVERHEAD;
  }
}
