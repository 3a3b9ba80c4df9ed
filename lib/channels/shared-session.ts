import { Writer } from '../bytes/index.js';
import type { ChannelError, ChannelSession } from './api.js';
import { ignore } from './callbacks.js';
import { channelError, endingSession, errorOfClose, protocolError } from './errors.js';
import { Monitor } from './monitor.js';
import { CLOSE_CODE } from './wire.js';

/** Well above what a browser takes to open a stream, so that a second call is seldom made in vain. */
const OPEN_RETRY_DELAY = 100;

/** Streams fail just before their session closes. One that fails this long before was reset by the peer. */
const CLOSE_GRACE = 1000;

/** Something that has entries for the session's datagrams. */
export interface DatagramSource {
  readonly priority: number;
  /** Adds what fits, up to a datagram of `maxSize`. Returns true if nothing may follow what it added. */
  fill(datagram: Writer, maxSize: number): boolean;
}

/** What all channels of one session share: its streams and datagrams, the timers, and the end. */
export class SharedSession {
  readonly monitor = new Monitor();
  readonly sources: DatagramSource[] = [];
  /** Resolves when `onReady` is called. */
  readonly ready: Promise<void>;
  readonly closed: Promise<void>;
  onReady = ignore;
  ended = false;
  readonly #session: ChannelSession;
  readonly #timers = new Set<() => void>();
  #error: unknown;
  #datagramWriter: WritableStreamDefaultWriter | undefined;
  #flushing = false;

  constructor(session: ChannelSession) {
    this.#session = session;
    session.draining?.then(() => (this.monitor.draining = true), ignore);
    // Both are chained to the session's promises, so that in Node what a peer causes is no unhandled rejection.
    this.closed = session.closed
      .then(errorOfClose, (error: unknown) => error)
      .then((error) => {
        this.#close(error);
        if (this.#error) throw this.#error;
      });
    const greeted = new Promise<void>((resolve, reject) => {
      this.onReady = resolve;
      const onClosed = (): void =>
        reject(
          endingSession(
            channelError('ERR_CHANNEL_PROTOCOL', undefined, 'The session closed before the peer called openChannels'),
          ),
        );
      this.closed.then(onClosed, reject);
    });
    this.ready = session.ready.catch(ignore).then(() => greeted);
  }

  /** Ends the session, and tells the peer why. */
  fail(cause: unknown): void {
    if (this.ended) return;
    const error = endingSession('channel' in (cause as Error) ? (cause as ChannelError) : protocolError(cause));
    this.#close(error);
    this.#session.close({ closeCode: CLOSE_CODE, reason: `${error.code}: ${error.message}` });
  }

  /** A reliable channel's stream broke, so its messages can no longer all arrive. */
  onReset(): void {
    this.after(CLOSE_GRACE, () => this.fail(protocolError()));
  }

  /** Calls back after `delay`, or as soon as the session closes. Returns what cancels that. */
  after(delay: number, callback: () => void): () => void {
    const cancel = (): void => {
      clearTimeout(timer);
      this.#timers.delete(fire);
    };
    const fire = (): void => {
      cancel();
      callback();
    };
    // Timers cut off fractions, and to wake too early is to wake in vain.
    const timer = setTimeout(fire, this.ended ? 0 : Math.ceil(delay));
    this.#timers.add(fire);
    return cancel;
  }

  sleep(delay: number): Promise<void> {
    return new Promise((resolve) => this.after(delay, resolve));
  }

  /**
   * While the peer allows no more streams, a session that knows `waitUntilAvailable` waits. Chromium rejects instead,
   * and Firefox never answers, so there the call is repeated until one succeeds.
   */
  async openStream(sendOrder: number): Promise<WritableStream> {
    await this.#session.ready;
    let waits = false;
    let opened: WritableStream | undefined;
    const options = {
      sendOrder,
      get waitUntilAvailable(): boolean {
        waits = true;
        return true;
      },
    };
    while (!opened) {
      const opening = this.#session.createUnidirectionalStream(options);
      if (waits || this.ended) return opening;
      await new Promise<void>((resolve) => {
        this.after(OPEN_RETRY_DELAY, resolve);
        opening.then((stream) => {
          if (opened) stream.close().catch(ignore);
          opened ??= stream;
          resolve();
        }, ignore);
      });
    }
    return opened;
  }

  /** Notes that the session is in use, which keeps its statistics fresh. */
  touch(): void {
    if (this.monitor.touch()) this.flush();
  }

  /** Sends what waits, once the running code has had its turn to add more. */
  flush(): void {
    if (this.#flushing || this.ended) return;
    this.#flushing = true;
    // A write fails only with its session, whose `closed` tells why.
    this.#writeDatagrams().catch(ignore);
  }

  async #writeDatagrams(): Promise<void> {
    const { datagrams, ready } = this.#session;
    // Either way this yields once. A session's promise costs more to await, and a broadcast comes here for each member.
    await (this.#datagramWriter ? undefined : ready);
    this.#datagramWriter ??= (datagrams.createWritable?.() ?? (datagrams.writable as WritableStream)).getWriter();
    for (;;) {
      const datagram = new Writer();
      this.monitor.fill(datagram);
      const { sources } = this;
      sources
        .toSorted((a, b) => b.priority - a.priority)
        .some((each) => each.fill(datagram, datagrams.maxDatagramSize));
      if (datagram.offset === 0) break;
      this.monitor.sent++;
      // Channels of one priority take turns at going first.
      sources.push(...sources.splice(0, 1));
      await this.#datagramWriter.write(datagram.finish());
    }
    this.#flushing = false;
  }

  #close(error: unknown): void {
    this.ended = true;
    this.#error ??= error;
    for (const fire of this.#timers) fire();
  }
}
