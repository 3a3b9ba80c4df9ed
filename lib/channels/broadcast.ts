import type { ChannelOf, ChannelOptions, CheckedOptions, LooseOptions, SendOptions } from './api.js';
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
export class Broadcast<const Options extends LooseOptions = ChannelOptions> {
  readonly #config: Config;
  /** For each member, whether it can take the next message. In a group, that needs all before it. */
  readonly #members = new Map<ChannelEnd, boolean>();
  readonly #watched = new WeakSet<ChannelEnd>();
  /** What a late joiner starts with: the current group by position, or the last `latest` message of each slot. */
  readonly #current = new Map<unknown, Message>();
  #currentAmount = 0;

  /** `options` are those of the channels that will join, as in the layout. */
  constructor(options: CheckedOptions<Options>) {
    this.#config = resolveConfig('broadcast', options as ChannelOptions);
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
    this.#members.set(member, delivery !== 'grouped' || this.#current.size > 0);
    for (const [position, message] of this.#current) member.push(message, position === 0);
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

  /** `except` leaves out one member, such as the one that the message came from. */
  send(
    message: Parameters<ChannelOf<Options>['send']>[0],
    options?: SendOptions & { readonly except?: ChannelOf<Options> | undefined },
  ): void {
    const encoded = new Message(this.#config, message);
    const key = Boolean(options?.key);
    this.#remember(encoded, key);
    for (const [member, wasInStep] of this.#members) {
      const gets = (key || wasInStep) && member !== (options?.except as unknown);
      if (gets) member.push(encoded, key);
      // A group never continues past a gap.
      if (this.#config.delivery === 'grouped') this.#members.set(member, gets);
    }
  }

  /** With `keyBy`, keeps the last message of this key from those who join later. Call it when a player leaves. */
  forget(key: string | number): void {
    const message = this.#current.get(key);
    if (message) this.#currentAmount -= message.bytes.length + MESSAGE_OVERHEAD;
    this.#current.delete(key);
  }

  #remember(message: Message, key: boolean): void {
    const { delivery, maxBufferedAmount } = this.#config;
    const current = this.#current;
    const isLatest = delivery === 'latest';
    const startsGroup = key && delivery === 'grouped';
    if (isLatest) this.forget(message.slot as string);
    // Past the bound all is forgotten: joiners then wait for the next group, or for each key's next message.
    if (startsGroup || this.#currentAmount >= maxBufferedAmount) {
      current.clear();
      this.#currentAmount = 0;
    }
    if (isLatest || startsGroup || current.size > 0) {
      current.set(isLatest ? message.slot : current.size, message);
      this.#currentAmount += message.bytes.length + MESSAGE_OVERHEAD;
    }
  }
}
