import type { Fields } from '../../h3/index.js';
import { WebTransportSession } from '../../webtransport/index.js';
import type { SessionConnector, SessionHandler } from '../../webtransport/w3c/index.js';
import type { SessionOffer } from './offer.js';
import { nextTask } from './task.js';

const SERVICE_UNAVAILABLE = 503;

/** One offer that has passed the server's checks: first the wait for its answer, then its session. */
export class Admission implements SessionConnector {
  readonly nextTask: () => Promise<void> = nextTask;
  private state: 'waiting' | 'accepted' | 'over' = 'waiting';
  private timer: NodeJS.Timeout | undefined;
  private session: WebTransportSession | undefined;
  private handler: SessionHandler | undefined;
  private draining = false;

  constructor(
    readonly offer: SessionOffer,
    readonly provenAddress: string,
    private readonly onRejected: (offer: SessionOffer) => void,
  ) {}

  /** Limits the wait, unless the answer has come. */
  awaitAnswer(timeout: number): void {
    if (this.state === 'waiting') this.timer = setTimeout(() => this.reject(SERVICE_UNAVAILABLE, []), timeout).unref();
  }

  accept(protocol: string, fields: Fields): WebTransportSession {
    this.session = new WebTransportSession(this);
    const handler = this.handler as SessionHandler;
    if (this.state === 'waiting') {
      this.leaveWaiting('accepted');
      this.offer.accept(handler, protocol, fields);
      if (this.draining) this.drain();
    } else {
      handler.onError(
        'ERR_WEBTRANSPORT_REQUEST_GONE',
        'The client left before accept(), or the answer took longer than webTransport.answerTimeout',
      );
    }
    return this.session;
  }

  reject(status: number, fields: Fields): void {
    if (this.state !== 'waiting') return;
    this.leaveWaiting('over');
    this.offer.reject(status, fields);
    this.onRejected(this.offer);
  }

  /** The transport is done with the offer. */
  release(): void {
    this.leaveWaiting('over');
  }

  drain(): void {
    this.draining = true;
    if (this.state !== 'accepted') return;
    this.offer.drain();
    this.handler?.onDraining();
  }

  close(): void {
    this.reject(SERVICE_UNAVAILABLE, []);
    this.session?.close({ reason: 'The server is shutting down' });
  }

  destroy(): void {
    this.reject(SERVICE_UNAVAILABLE, []);
    if (this.state === 'accepted') this.offer.destroy();
  }

  connect(handler: SessionHandler): void {
    this.handler = handler;
  }

  now(): number {
    return performance.now();
  }

  private leaveWaiting(state: 'accepted' | 'over'): void {
    this.state = state;
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
