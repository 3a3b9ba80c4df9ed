import type { Reader, Writer } from '../bytes/index.js';
import { LossMeter } from './meters.js';
import { PING, PONG } from './wire.js';

const PING_INTERVAL = 250;

/**
 * Measures round trip and loss with pings, as Chromium has no `getStats`. It has no timer: pings go only while
 * messages do or statistics are read, so an idle session costs nothing.
 */
export class Monitor {
  rtt: number | null = null;
  readonly sendLoss = new LossMeter();
  readonly receiveLoss = new LossMeter();
  /** Datagrams so far, without the one at hand. */
  sent = 0;
  received = 0;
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
    const sentBeforePing = datagram.varint();
    if (type === PING) {
      this.#pong = [microseconds, sentBeforePing, this.received];
      return;
    }
    this.sendLoss.report(sentBeforePing, datagram.varint());
    this.receiveLoss.report(datagram.varint(), this.received);
    const sample = Math.max(0, performance.now() - microseconds / 1000);
    this.rtt = 0.75 * (this.rtt ?? sample) + 0.25 * sample;
  }
}
