import type { Config } from './config.js';
import { MESSAGE_OVERHEAD } from './limits.js';
import type { Message } from './message.js';
import { RateMeter } from './meters.js';
import type { SharedSession } from './shared-session.js';

/** How many milliseconds of unused bandwidth a capped channel may catch up on. Covers timers that fire late. */
const BURST_TIME = 50;

/** Sends one channel's messages, by streams or by datagrams. */
export interface Sender {
  /** Returns false if it drops the message. */
  push(message: Message, key: boolean): boolean;
  /** Gives up all that waits. */
  close(): void;
}

/** The account of what a channel has yet to send: its size, who waits for it to shrink, and the bandwidth cap. */
export class Backlog {
  bufferedAmount = 0;
  dropped = 0;
  readonly rate = new RateMeter();
  #count = 0;
  #paidUntil = 0;
  #waiters: [threshold: number, resolve: () => void][] = [];

  constructor(
    readonly shared: SharedSession,
    readonly config: Config,
  ) {}

  get full(): boolean {
    return this.bufferedAmount + this.#count * MESSAGE_OVERHEAD >= this.config.maxBufferedAmount;
  }

  /** Milliseconds until the cap lets more go; not above 0 if it does now. */
  get delay(): number {
    return this.#paidUntil - performance.now();
  }

  add(message: Message): void {
    this.bufferedAmount += message.bytes.length;
    this.#count++;
  }

  remove(message: Message, sent: boolean): void {
    this.bufferedAmount -= message.bytes.length;
    this.#count--;
    if (!sent) this.dropped++;
    this.#wake();
  }

  spend(bytes: number): void {
    this.rate.add(bytes);
    this.#paidUntil =
      Math.max(this.#paidUntil, performance.now() - BURST_TIME) + (1000 * bytes) / this.config.maxBytesPerSecond;
  }

  drain(threshold: number): Promise<void> {
    return new Promise((resolve) => {
      this.#waiters.push([Math.max(threshold, 0), resolve]);
      this.#wake();
    });
  }

  #wake(): void {
    this.#waiters = this.#waiters.filter(([threshold, resolve]) => this.bufferedAmount > threshold || resolve());
  }
}
