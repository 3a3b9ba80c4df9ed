import type { QuicConnection, QuicStream } from '../quic/index.js';
import { Allowance } from './allowance.js';
import type { H3Options, H3ServerConnection, H3ServerHandler, Priority } from './api.js';
import { Connection, eachEvenIfThrows } from './connection.js';
import { H3ErrorCode } from './errors.js';
import {
  CANCELLATION_RATE,
  DEFAULT_HEADERS_TIMEOUT,
  GOAWAY_PROBE_TIMEOUTS,
  MAX_EARLY_PRIORITIES,
  MAX_GOAWAY_WAIT,
  MIN_GOAWAY_WAIT,
} from './limits.js';
import { IncomingExchange } from './server-exchange.js';

/** RFC 9000 §18.2. */
const DEFAULT_MAX_ACK_DELAY = 25;

export class ServerConnection extends Connection<IncomingExchange> implements H3ServerConnection {
  readonly cancellations = new Allowance(CANCELLATION_RATE);
  private readonly headersTimeout: number;
  private headersTimerIsSet = false;
  private nextStreamId = 0;
  private firstRejectedId = Number.POSITIVE_INFINITY;
  private earlyPriorities: Map<number, Priority> | undefined;
  private isClosingSoon = false;

  constructor(
    quic: QuicConnection,
    public handler: H3ServerHandler,
    options: H3Options,
  ) {
    super(quic, options);
    this.headersTimeout = options.headersTimeout ?? DEFAULT_HEADERS_TIMEOUT;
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

  protected goawayId(): number {
    this.firstRejectedId = this.nextStreamId;
    return this.firstRejectedId;
  }

  /** A client that missed the GOAWAY could not tell which of its requests are safe to retry (RFC 9114 §5.4). */
  protected closeIfDrained(): void {
    if (!this.goawaySent || this.isClosingSoon) return;
    this.isClosingSoon = true;
    this.closeWhen(() => this.control.isAcknowledged, this.extension?.closeDelay);
  }

  closeLingering(): void {
    const exchanges = [...this.exchanges.values()];
    const lingering = exchanges.filter((exchange) => exchange.isOnItsWay);
    if (lingering.length > 0) {
      for (const exchange of exchanges) if (!exchange.isOnItsWay) exchange.abort();
      this.shutdown();
    }
    this.closeWhen(() => !lingering.some((exchange) => exchange.isOnItsWay));
  }

  /** Closes once `isDone` holds, or the client has had some probe timeouts to acknowledge what it lacks. */
  private closeWhen(isDone: () => boolean, delay: number = 0): void {
    const { quic } = this;
    const { smoothedRtt, rttVariation } = quic.stats();
    const patience = GOAWAY_PROBE_TIMEOUTS * (smoothedRtt + 4 * rttVariation + DEFAULT_MAX_ACK_DELAY);
    const deadline = quic.now() + Math.min(Math.max(patience, MIN_GOAWAY_WAIT), MAX_GOAWAY_WAIT);
    const check = (): void => {
      if (isDone() || quic.now() >= deadline) this.close();
      else quic.setTimer(Math.max(smoothedRtt, DEFAULT_MAX_ACK_DELAY) / 4, check);
    };
    if (delay) quic.setTimer(delay, check);
    else check();
  }
}

/** Takes over `quic`. Call it in `onConnection`. */
export function acceptH3(quic: QuicConnection, handler: H3ServerHandler, options: H3Options = {}): H3ServerConnection {
  return new ServerConnection(quic, handler, options);
}
