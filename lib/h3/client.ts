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
    super.onPeerGoaway(id);
    if (this.activeRequests === 0) this.closeIfDrained();
  }

  /** A push id: we have allowed none. */
  protected goawayId(): number {
    return 0;
  }

  protected closeIfDrained(): void {
    if (this.goingAway) this.close();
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
