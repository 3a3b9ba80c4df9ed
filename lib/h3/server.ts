import { Writer } from '../bytes/index.js';
import { Allowance, type QuicConnection, type QuicStream } from '../quic/index.js';
import type { H3Options, H3ServerConnection, H3ServerHandler, Priority } from './api.js';
import { Connection, eachEvenIfThrows } from './connection.js';
import { H3ErrorCode } from './errors.js';
import { FrameType } from './frames.js';
import {
  CANCELLATION_RATE,
  DEFAULT_HEADERS_TIMEOUT,
  DEFAULT_LINGER_TIMEOUT,
  IN_FLIGHT_LINGER,
  MAX_EARLY_PRIORITIES,
  MAX_GOAWAY_WAIT,
} from './limits.js';
import { IncomingExchange } from './server-exchange.js';
import { Shutdown, type ShutdownHost } from './shutdown.js';

/** The varint 2^62 - 4, which rejects no request (RFC 9114 §5.2). A number cannot hold it. */
const LAST_REQUEST_ID = Uint8Array.of(0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xfc);

export class ServerConnection extends Connection<IncomingExchange> implements H3ServerConnection, ShutdownHost {
  readonly cancellations = new Allowance(CANCELLATION_RATE);
  private readonly headersTimeout: number;
  private headersTimerIsSet = false;
  private nextStreamId = 0;
  private firstRejectedId = Number.POSITIVE_INFINITY;
  private earlyPriorities: Map<number, Priority> | undefined;
  private readonly lingerTimeout: number;
  /** When the client can be taken to have read every response that it has acknowledged. */
  private readBy = 0;
  private establishedAt = Number.POSITIVE_INFINITY;
  private leaving: Shutdown | undefined;

  constructor(
    quic: QuicConnection,
    public handler: H3ServerHandler,
    options: H3Options,
  ) {
    super(quic, options);
    this.headersTimeout = options.headersTimeout ?? DEFAULT_HEADERS_TIMEOUT;
    this.lingerTimeout = options.lingerTimeout ?? DEFAULT_LINGER_TIMEOUT;
  }

  admits(streamId: number): boolean {
    return streamId < this.firstRejectedId;
  }

  awaitsRequest(streamId: number): boolean {
    if (streamId % 4 !== 0 || !this.admits(streamId) || !this.isOpen) return false;
    return streamId >= this.nextStreamId || this.exchanges.get(streamId)?.awaitsDelivery === true;
  }

  chargeCancellation(): void {
    if (this.cancellations.spend(this.quic.now())) return;
    this.close(H3ErrorCode.H3_EXCESSIVE_LOAD, 'too many requests were cancelled');
  }

  override onStream(stream: QuicStream): void {
    if (!stream.bidirectional) {
      super.onStream(stream);
      return;
    }
    const exchange = new IncomingExchange(this, stream, this.quic.now());
    this.nextStreamId = stream.id + 4;
    this.add(exchange);
    const priority = this.earlyPriorities?.get(stream.id);
    if (priority) exchange.onPriorityUpdate(priority);
    this.earlyPriorities?.delete(stream.id);
    if (!this.headersTimerIsSet && this.headersTimeout > 0) this.setHeadersTimer(this.headersTimeout);
  }

  override onHandshakeComplete(): void {
    this.establishedAt = this.quic.now();
    super.onHandshakeComplete();
    this.resume([...this.exchanges.values()].filter((exchange) => exchange.awaitsDelivery));
  }

  /** RFC 9218 §7. */
  override onPriorityUpdate(streamId: number, priority: Priority): void {
    if (streamId < this.nextStreamId) {
      this.exchanges.get(streamId)?.onPriorityUpdate(priority);
      return;
    }
    this.earlyPriorities ??= new Map();
    this.earlyPriorities.set(streamId, priority);
    if (this.earlyPriorities.size <= MAX_EARLY_PRIORITIES) return;
    const [oldest] = this.earlyPriorities.keys();
    this.earlyPriorities.delete(oldest);
  }

  /** One timer serves all requests, so that the usual one, whose head comes at once, costs none. */
  private setHeadersTimer(delay: number): void {
    this.headersTimerIsSet = true;
    this.quic.setTimer(delay, () => {
      this.headersTimerIsSet = false;
      const cutoff = this.quic.now() - this.headersTimeout;
      const waiting = [...this.exchanges.values()].filter((exchange) => exchange.awaitsHead);
      const next = waiting.find((exchange) => exchange.openedAt > cutoff);
      if (next) this.setHeadersTimer(Math.ceil(next.openedAt - cutoff));
      const late = waiting.filter((exchange) => exchange.openedAt <= cutoff);
      eachEvenIfThrows(late, (exchange) => exchange.onHeadersTimeout());
    });
  }

  protected onRemoved(exchange: IncomingExchange): void {
    const { readingTime } = exchange;
    if (readingTime > 0) {
      const time = Math.min(Math.max(readingTime, this.leaving ? IN_FLIGHT_LINGER : 0), this.lingerTimeout);
      this.readBy = Math.max(this.readBy, this.quic.now() + time);
    }
    this.leaving?.advance();
  }

  // Shutting down.

  get shuttingDown(): boolean {
    return this.leaving !== undefined;
  }

  shutdown(): void {
    if (this.leaving) return;
    // The idle timeout must not cut a slow reader off either.
    this.alwaysKeepAlive = this.quic.keepAlive = true;
    this.leaving = new Shutdown(this);
    this.leaving.start();
    this.defer(() => this.extension?.onShutdown?.());
  }

  closeLingering(): void {
    const exchanges = [...this.exchanges.values()];
    const lingering = exchanges.filter((exchange) => exchange.isOnItsWay);
    if (lingering.length > 0) {
      if (!this.hasSessions) this.sendGoaway(true);
      this.firstRejectedId = Math.min(this.firstRejectedId, this.nextStreamId);
      for (const exchange of exchanges) if (!exchange.isOnItsWay) exchange.abort();
    }
    this.leaving ??= new Shutdown(this);
    this.leaving.force(() => !lingering.some((exchange) => exchange.isOnItsWay));
  }

  get awaitsFirstRequest(): boolean {
    // A session counts only once its head has been read.
    const hasRequest = this.nextStreamId > 0 && !this.exchanges.get(0)?.awaitsHead;
    return !hasRequest && this.quic.now() < this.establishedAt + MAX_GOAWAY_WAIT;
  }

  get hasSessions(): boolean {
    for (const { head } of this.exchanges.values()) if (head.protocol !== undefined) return true;
    return false;
  }

  get goawayIsAcknowledged(): boolean {
    return this.control.isAcknowledged;
  }

  get lingerTime(): number {
    return Math.max(this.readBy - this.quic.now(), 0);
  }

  get closeDelay(): number {
    return this.extension?.closeDelay ?? 0;
  }

  sendGoaway(isFinal: boolean): void {
    if (this.firstRejectedId !== Number.POSITIVE_INFINITY) return;
    if (isFinal) this.firstRejectedId = this.nextStreamId;
    this.goawaySent = true;
    const id = isFinal ? new Writer().varint(this.firstRejectedId) : new Writer().bytes(LAST_REQUEST_ID);
    this.sendControlFrame(FrameType.goaway, id);
  }
}

/** Takes over `quic`. Call it in `onConnection`. */
export function acceptH3(quic: QuicConnection, handler: H3ServerHandler, options: H3Options = {}): H3ServerConnection {
  return new ServerConnection(quic, handler, options);
}
