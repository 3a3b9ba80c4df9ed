import type { QuicConnection } from '../../quic/index.js';
import { ONE_FLIGHT } from './limits.js';

/**
 * The sending of a request that must not run twice. Over TCP the client hears of a server's exit at once, and never
 * uses that connection again. Here the next request finds out, so it has to show that no server can have seen it.
 */
export class Departure {
  private leftAt = Number.NEGATIVE_INFINITY;

  /** Make it when the request is written. */
  constructor(private readonly quic: QuicConnection) {
    const writtenAt = quic.now();
    // Timers run just ahead of the next sending, unless the request has joined one that was under way.
    quic.setTimer(0, () => {
      this.leftAt = quic.lastSentAt < writtenAt ? quic.now() : writtenAt;
    });
  }

  /**
   * Whether a stateless reset answered the very flight that carried the request. If it answered a later packet, such as
   * a retransmission, the server may have run the request and then crashed.
   */
  get foundNobody(): boolean {
    const { closeReason, lastSentAt } = this.quic;
    return closeReason?.kind === 'stateless-reset' && lastSentAt - this.leftAt <= ONE_FLIGHT;
  }
}
