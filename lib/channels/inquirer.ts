import type { Reader, Writer } from '../bytes/index.js';
import type { DatagramSource, SharedSession } from './shared-session.js';
import { ANSWER, PING, QUERY } from './wire.js';

const inquirers = new WeakMap<SharedSession, Inquirer>();

/** Asks the peer for its status, and keeps the answers. A query or its answer can be lost, so callers ask again. */
export class Inquirer implements DatagramSource {
  readonly priority = Infinity;
  /** For each channel, how many of our messages the peer has received. */
  readonly received: number[];
  isPeerDraining = false;
  /** False once the peer has taken a query for a plain ping. */
  canPeerAnswer = true;
  /** Called after each reply. */
  readonly listeners = new Set<() => void>();
  readonly #shared: SharedSession;
  #isAsking = false;

  /** A session has one, made at first need. */
  static of(shared: SharedSession): Inquirer {
    return inquirers.get(shared) ?? new Inquirer(shared);
  }

  private constructor(shared: SharedSession) {
    this.received = shared.monitor.counts.map(() => 0);
    this.#shared = shared;
    inquirers.set(shared, this);
    shared.sources.push(this);
    shared.monitor.onReply = (clock, datagram): void => this.#read(clock, datagram);
  }

  ask(): void {
    this.#isAsking = true;
    this.#shared.flush();
  }

  fill(datagram: Writer): boolean {
    if (this.#isAsking) datagram.varint(PING).varint(QUERY).varint(0);
    this.#isAsking = false;
    return false;
  }

  #read(clock: number, datagram: Reader): void {
    if (datagram.varint() === 1) this.isPeerDraining = true;
    if (clock === ANSWER) {
      // Answers can overtake each other.
      for (const [index, count] of this.received.entries()) this.received[index] = Math.max(count, datagram.varint());
    } else {
      this.canPeerAnswer = false;
      datagram.varint();
    }
    // Every pong ends with a count of datagrams.
    datagram.varint();
    for (const listener of this.listeners) listener();
  }
}
