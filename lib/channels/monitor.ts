import type { Reader, Writer } from '../bytes/index.js';
import { LossMeter } from './meters.js';
import { ANSWER, PING, PONG, QUERY } from './wire.js';

const PING_INTERVAL = 250;

/**
 * Measures round trip and loss with pings, as Chromium has no `getStats`. It has no timer: pings go only while
 * messages do or statistics are read, so an idle session costs nothing. It also answers the peer's queries.
 */
export class Monitor {
  readonly stats = { rtt: null as number | null, sendLoss: 0, receiveLoss: 0 };
  /** Datagrams so far, without the one at hand. */
  sent = 0;
  received = 0;
  /** What a query is told: whether the session is draining, and how many messages each channel has received. */
  draining = false;
  readonly counts: number[] = [];
  /** Reads the rest of a pong that replies to a query of ours. */
  onReply: ((clock: number, datagram: Reader) => void) | undefined;
  readonly #sendLoss = new LossMeter();
  readonly #receiveLoss = new LossMeter();
  #nextPing = 0;
  #pingWanted = false;
  #pong: number[] | undefined;

  /** Notes that the session is in use. Returns whether a ping is now waiting. */
  touch(): boolean {
    this.#pingWanted = performance.now() >= this.#nextPing;
    return this.#pingWanted;
  }

  fill(datagram: Writer): void {
    if (this.#pingWanted) {
      const now = performance.now();
      datagram.varint(PING).varint(Math.floor(now * 1000));
      datagram.varint(this.sent);
      this.#nextPing = now + PING_INTERVAL;
    }
    if (this.#pong) for (const field of [PONG, ...this.#pong, this.sent]) datagram.varint(field);
    this.#pingWanted = false;
    this.#pong = undefined;
  }

  read(type: number, datagram: Reader): void {
    const microseconds = datagram.varint();
    if (type === PONG && microseconds >= QUERY && this.onReply) {
      this.onReply(microseconds, datagram);
      return;
    }
    const sentBeforePing = datagram.varint();
    if (type === PING) {
      this.#pong =
        microseconds === QUERY
          ? [ANSWER, +this.draining, ...this.counts]
          : [microseconds, sentBeforePing, this.received];
      return;
    }
    const { stats } = this;
    stats.sendLoss = this.#sendLoss.add(sentBeforePing, datagram.varint());
    stats.receiveLoss = this.#receiveLoss.add(datagram.varint(), this.received);
    const sample = Math.max(0, performance.now() - microseconds / 1000);
    stats.rtt = 0.75 * (stats.rtt ?? sample) + 0.25 * sample;
  }
}
