import { copyBytes } from '../../bytes/index.js';
import type { QuicConnection, Timer } from '../../quic/index.js';
import { WT_BUFFERED_STREAM_REJECTED } from './codes.js';
import { EARLY_TIMEOUT, MAX_EARLY_DATAGRAMS, MAX_EARLY_STREAMS } from './limits.js';
import type { WireStream } from './stream.js';

interface Arrival<T> {
  readonly sessionId: number;
  readonly time: number;
  readonly item: T;
}

/** Removes the arrivals that `matches`, and returns their items. */
function extract<T>(arrivals: Arrival<T>[], matches: (arrival: Arrival<unknown>) => boolean): T[] {
  const items: T[] = [];
  for (const arrival of arrivals.splice(0)) {
    if (matches(arrival)) items.push(arrival.item);
    else arrivals.push(arrival);
  }
  return items;
}

/** Streams and datagrams that came before their session was established (§4.6). */
export class EarlyArrivals {
  private readonly streams: Arrival<WireStream>[] = [];
  private readonly datagrams: Arrival<Uint8Array>[] = [];
  private timer: Timer | undefined;

  constructor(
    private readonly quic: QuicConnection,
    /** Whether a session's request is known and awaits its answer, which has a time limit of its own. */
    private readonly isPending: (sessionId: number) => boolean,
  ) {}

  addStream(sessionId: number, stream: WireStream): void {
    if (this.streams.length >= MAX_EARLY_STREAMS) stream.abandon(WT_BUFFERED_STREAM_REJECTED);
    else this.streams.push({ sessionId, time: this.quic.now(), item: stream });
    this.watch();
  }

  addDatagram(sessionId: number, payload: Uint8Array): void {
    if (this.datagrams.length >= MAX_EARLY_DATAGRAMS) return;
    this.datagrams.push({ sessionId, time: this.quic.now(), item: copyBytes(payload) });
    this.watch();
  }

  takeStreams(sessionId: number): WireStream[] {
    return extract(this.streams, (arrival) => arrival.sessionId === sessionId);
  }

  takeDatagrams(sessionId: number): Uint8Array[] {
    return extract(this.datagrams, (arrival) => arrival.sessionId === sessionId);
  }

  private watch(): void {
    if (this.timer || this.streams.length + this.datagrams.length === 0) return;
    this.timer = this.quic.setTimer(EARLY_TIMEOUT / 5, () => {
      this.timer = undefined;
      const oldest = this.quic.now() - EARLY_TIMEOUT;
      const isStale = ({ sessionId, time }: Arrival<unknown>): boolean => time <= oldest && !this.isPending(sessionId);
      for (const stream of extract(this.streams, isStale)) stream.abandon(WT_BUFFERED_STREAM_REJECTED);
      extract(this.datagrams, isStale);
      this.watch();
    });
  }
}
