import { Incoming } from './incoming.js';
import { BUFFERED_DATAGRAMS, DATAGRAM_PLACE, INITIAL_DATAGRAM_SIZE, OUTGOING_MAX_AGE } from './limits.js';
import type { SendPriority } from './send-group.js';
import type { DatagramFate, SessionTransport } from './transport.js';
import type { WebTransportDatagramStats } from './types.js';
import { type Deferred, defer } from './web-streams.js';

interface Clock {
  now(): number;
}

interface Datagram {
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly time: number;
}

/** Datagrams that the application has not read yet. The oldest go first when there are too many. */
export class IncomingDatagrams extends Incoming<Datagram, Uint8Array<ArrayBuffer>> {
  maxAge: number | null = null;
  maxBuffered = BUFFERED_DATAGRAMS;
  readonly #clock: Clock;
  readonly #stats: WebTransportDatagramStats;
  readonly #isByteStream: boolean;
  #queuedBytes = 0;

  constructor(clock: Clock, stats: WebTransportDatagramStats, type: 'bytes' | undefined) {
    super(type);
    this.#clock = clock;
    this.#stats = stats;
    this.#isByteStream = type === 'bytes';
  }

  push(bytes: Uint8Array<ArrayBuffer>): void {
    // A byte stream cannot carry an empty chunk.
    if (this.cancelled || (this.#isByteStream && bytes.length === 0)) return;
    this.queue.push({ bytes, time: this.#clock.now() });
    this.#queuedBytes += bytes.length;
    this.deliver();
    // The newest always stays.
    while (this.queue.length > (this.#queuedBytes > this.maxBuffered * DATAGRAM_PLACE ? 1 : this.maxBuffered)) {
      if (this.take()) this.#stats.droppedIncoming++;
    }
  }

  protected toChunk({ bytes, time }: Datagram, view?: ArrayBufferView | null): Uint8Array<ArrayBuffer> | undefined {
    this.#queuedBytes -= bytes.length;
    if (this.maxAge !== null && this.#clock.now() - time > this.maxAge) {
      this.#stats.expiredIncoming++;
      return undefined;
    }
    if (view && view.byteLength < bytes.length) throw new RangeError('The view is too small');
    return bytes;
  }
}

interface HeldDatagram extends Datagram {
  readonly priority: SendPriority;
}

/** Datagrams on their way out. They wait in the transport's queue; only what that cannot take yet is held here. */
export class OutgoingDatagrams {
  maxAge: number | null = null;
  maxBuffered = BUFFERED_DATAGRAMS;
  readonly #clock: Clock;
  readonly #stats: WebTransportDatagramStats;
  #transport: SessionTransport | undefined;
  /** How many are in the transport's queue. */
  #queued = 0;
  #held: HeldDatagram[] = [];
  #flushing = false;
  /** What writers wait for while the queue is full. */
  #room: Deferred<void> | undefined;

  constructor(clock: Clock, stats: WebTransportDatagramStats) {
    this.#clock = clock;
    this.#stats = stats;
  }

  get maxSize(): number {
    return this.#transport?.maxDatagramSize ?? INITIAL_DATAGRAM_SIZE;
  }

  /** With a transport when the session is ready, and without one when it has ended. */
  use(transport?: SessionTransport): void {
    this.#transport = transport;
    if (!transport) {
      this.#held = [];
      this.#room?.resolve();
    }
    this.flush();
  }

  send(bytes: Uint8Array, waited: number = 0): boolean {
    const transport = this.#transport;
    if (!transport || bytes.length > transport.maxDatagramSize) return false;
    this.#queued++;
    if (transport.sendDatagram(bytes, (this.maxAge ?? OUTGOING_MAX_AGE) - waited)) return true;
    this.#queued--;
    return false;
  }

  /** Returns a promise if the writer should wait. A datagram that is too large is dropped, as the W3C says. */
  write(bytes: Uint8Array, priority: SendPriority): Promise<void> | undefined {
    if (bytes.length > this.maxSize) return undefined;
    if (this.#held.length > 0 || !this.send(bytes)) {
      this.#held.push({ bytes: new Uint8Array(bytes), time: this.#clock.now(), priority });
    }
    if (this.#hasRoom) return undefined;
    this.#room ??= defer();
    return this.#room.promise;
  }

  onFate(fate: DatagramFate): void {
    if (fate === 'expired') this.#stats.expiredOutgoing++;
    else if (fate !== 'sent') this.#stats.lostOutgoing++;
    if (fate === 'lost') return;
    this.#queued--;
    this.flush();
  }

  flush(): void {
    if (this.#flushing || !this.#transport) return;
    this.#flushing = true;
    const held = this.#held;
    if (held.length > 1) held.sort((a, b) => b.priority.order - a.priority.order);
    for (; held.length > 0; held.shift()) {
      const { bytes, time } = held[0];
      const waited = this.#clock.now() - time;
      if (waited > (this.maxAge ?? OUTGOING_MAX_AGE)) this.#stats.expiredOutgoing++;
      else if (bytes.length > this.maxSize) this.#stats.lostOutgoing++;
      else if (!this.send(bytes, waited)) break;
    }
    this.#flushing = false;
    if (!this.#hasRoom) return;
    this.#room?.resolve();
    this.#room = undefined;
  }

  get #hasRoom(): boolean {
    return this.#queued + this.#held.length < this.maxBuffered;
  }
}
