import { Writer } from '../bytes/index.js';
import type { QuicConnection } from '../quic/index.js';
import type {
  ClientExchange,
  ClientExchangeHandler,
  H3ClientConnection,
  H3ClientHandler,
  H3Options,
  RequestHead,
} from './api.js';
import { OutgoingExchange } from './client-exchange.js';
import { Connection } from './connection.js';
import { FrameType } from './frames.js';
import { ARRIVAL_CHECK_INTERVAL } from './limits.js';

class ClientConnection extends Connection<OutgoingExchange> implements H3ClientConnection {
  constructor(
    quic: QuicConnection,
    public handler: H3ClientHandler,
    options: H3Options,
  ) {
    super(quic, options);
  }

  request(head: RequestHead, handler: ClientExchangeHandler): ClientExchange | null {
    const stream = this.goingAway || !this.isOpen ? null : this.quic.openStream(true);
    if (stream === null) return null;
    const exchange = new OutgoingExchange(this, stream, head, handler);
    this.add(exchange);
    return exchange;
  }

  awaitsRequest(): boolean {
    return false;
  }

  /** RFC 9114 §5.2. */
  override onPeerGoaway(id: number): void {
    for (const exchange of this.exchanges.values()) if (exchange.id >= id) exchange.onGoaway();
    const isFirst = !this.goawayReceived;
    super.onPeerGoaway(id);
    this.onRemoved();
    if (isFirst) this.closeOnceReceived(false);
  }

  shutdown(): void {
    if (this.goawaySent) return;
    this.goawaySent = true;
    // A push id: we have allowed none.
    this.sendControlFrame(FrameType.goaway, new Writer().varint(0));
    this.onRemoved();
  }

  protected onRemoved(): void {
    if (this.goingAway && this.activeRequests === 0) this.close();
  }

  /**
   * Responses that are here can be read without the connection, so the server need not wait for a slow reader. They
   * must be seen twice: table entries for their trailers may come later than they do.
   */
  private closeOnceReceived(wereReceived: boolean): void {
    const areReceived = [...this.exchanges.values()].every((exchange) => exchange.needsNoConnection);
    if (wereReceived && areReceived) this.close();
    else this.quic.setTimer(ARRIVAL_CHECK_INTERVAL, () => this.closeOnceReceived(areReceived));
  }

  override onStreamCredit(): void {
    super.onStreamCredit();
    this.handler.onStreamCredit?.();
  }

  onToken(token: Uint8Array): void {
    this.handler.onToken?.(token);
  }

  onSession(session: Uint8Array): void {
    this.handler.onSession?.(session);
  }
}

/** Takes over `quic`, before or after its handshake is complete. */
export function connectH3(quic: QuicConnection, handler: H3ClientHandler, options: H3Options = {}): H3ClientConnection {
  return new ClientConnection(quic, handler, options);
}
