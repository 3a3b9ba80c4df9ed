import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import type { H3Connection, ServerExchange, Settings } from '../../h3/index.js';
import type { QuicConnection, TransportOptions } from '../../quic/index.js';
import { isUpgradeToken, receiveRequest, WireConfig, WireConnection } from '../../webtransport/index.js';
import { isSessionError } from '../../webtransport/w3c/index.js';
import { AddressLimit } from '../address-limit.js';
import { debug, quote, warnOnce } from '../insight/index.js';
import { Admission } from './admission.js';
import { Http3Offer, type SessionOffer } from './offer.js';
import { resolveServiceConfig, type ServiceConfig, type WebTransportServerOptions } from './options.js';
import { WebTransportRequest } from './request.js';

export type { SessionOffer };

/** The longest part of a refused origin that is shown. */
const MAX_SHOWN_ORIGIN = 200;

/** A server's WebTransport side: checks each offer, emits `webtransport`, and keeps count of the sessions. */
export class WebTransportService {
  private readonly config: ServiceConfig;
  private readonly wire: WireConfig;
  private readonly admissions = new Map<SessionOffer, Admission>();
  private readonly perAddress: AddressLimit;
  private drainTimer: NodeJS.Timeout | undefined;

  /** Throws an error that names a bad option. */
  constructor(
    private readonly server: EventEmitter,
    options: WebTransportServerOptions | undefined,
    quic?: TransportOptions,
  ) {
    this.config = resolveServiceConfig(options, quic);
    this.perAddress = new AddressLimit(this.config.maxSessionsPerAddress);
    this.wire = new WireConfig(this.config.wire, true);
  }

  /** All that the server may announce. */
  get settings(): Settings {
    return this.wire.settings;
  }

  /** For `H3Options.settings`. A client hears of no draft that its transport parameters rule out. */
  settingsFor(quic: QuicConnection): Settings {
    return quic.peerSupportsReliableReset ? this.wire.settings : this.wire.settingsWithoutReliableReset;
  }

  get fallback(): boolean {
    return this.config.fallback;
  }

  attach(connection: H3Connection): void {
    new WireConnection(connection, this.wire);
  }

  /** Takes a request for a session and returns true, or leaves any other request alone. */
  handle(exchange: ServerExchange, provenAddress?: string): boolean {
    const { extension } = exchange.connection;
    if (!isUpgradeToken(exchange.head.protocol) || !(extension instanceof WireConnection)) return false;
    receiveRequest(extension, exchange, (request) => {
      const offer = new Http3Offer(request, exchange);
      request.onEnd = (): void => this.release(offer);
      this.offer(offer, provenAddress);
    });
    return true;
  }

  /** The session counts against `provenAddress`. Over QUIC that is the handshake's: a later one may be forged. */
  offer(offer: SessionOffer, provenAddress: string = offer.remoteAddress): void {
    const status = this.refusal(offer) ?? (this.perAddress.hasRoom(provenAddress) ? undefined : 429);
    if (status) {
      debug('%s is refused a session with status %d', offer.remoteAddress, status);
      offer.reject(status, []);
      return;
    }
    const admission = new Admission(offer, provenAddress, this.release);
    this.perAddress.add(provenAddress, 1);
    this.admissions.set(offer, admission);
    try {
      // In a scope of its own, so that a listener's AsyncLocalStorage context cannot stick to the socket.
      new AsyncResource('WebTransportRequest').runInAsyncScope(this.announce, this, admission);
    } finally {
      admission.awaitAnswer(this.config.answerTimeout);
    }
  }

  /** The offer was given up, or its session has ended. */
  readonly release = (offer: SessionOffer): void => {
    const admission = this.admissions.get(offer);
    admission?.release();
    this.perAddress.add(admission?.provenAddress, -1);
    this.admissions.delete(offer);
  };

  /** Refuses new sessions, asks the open ones to end, and closes them if they take too long. */
  drain(): void {
    if (this.drainTimer) return;
    const admissions = [...this.admissions.values()];
    for (const admission of admissions) admission.drain();
    this.drainTimer = setTimeout(() => {
      for (const admission of admissions.splice(0)) admission.close();
    }, this.config.drainTimeout).unref();
  }

  /** Takes sessions again after `drain`. */
  resume(): void {
    this.drainTimer = undefined;
  }

  destroy(): void {
    for (const admission of [...this.admissions.values()]) admission.destroy();
  }

  private refusal({ headers: { origin }, authority }: SessionOffer): number | undefined {
    if (this.server.listenerCount('webtransport') === 0) return 404;
    if (origin !== undefined && !this.config.allowsOrigin(origin, authority)) {
      this.warnOfOrigin(origin);
      return 403;
    }
    if (this.drainTimer) return 503;
    return this.admissions.size >= this.config.maxSessions ? 429 : undefined;
  }

  /** A browser hides the status from the page, so the cure is given here. Once: anyone can send any origin. */
  private warnOfOrigin(origin: string): void {
    const shown = quote(origin.slice(0, MAX_SHOWN_ORIGIN));
    const message = `A WebTransport session from the origin ${shown} was refused. If that page is yours, add it to webTransport.allowedOrigins`;
    debug('%s', message);
    warnOnce('QUILLON_ORIGIN_REFUSED', message);
  }

  /**
   * As `emit`, but an async listener may end with the error of a session or stream. Any client can cause one by
   * leaving, and that must not end the process. Other errors stay unhandled rejections.
   */
  private announce(admission: Admission): void {
    const request = new WebTransportRequest(admission);
    for (const listener of this.server.rawListeners('webtransport')) {
      const result: unknown = listener.call(this.server, request);
      if (!(result instanceof Promise)) continue;
      result.catch((error: unknown) => {
        if (!isSessionError(error)) throw error;
        debug('a webtransport listener ended with %s', error);
      });
    }
  }
}
