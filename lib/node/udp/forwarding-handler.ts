import type { CloseReason, ConnectionHandler, QuicStream } from '../../quic/index.js';

/** Stands before the handler of the layer above, for a subclass that has to see some of its events too. */
export class ForwardingHandler implements ConnectionHandler {
  constructor(protected next: ConnectionHandler | undefined) {}

  onHandshakeComplete(): void {
    this.next?.onHandshakeComplete?.();
  }

  onStream(stream: QuicStream): void {
    this.next?.onStream?.(stream);
  }

  onStreamCredit(): void {
    this.next?.onStreamCredit?.();
  }

  onDatagram(bytes: Uint8Array): void {
    this.next?.onDatagram?.(bytes);
  }

  onToken(token: Uint8Array): void {
    this.next?.onToken?.(token);
  }

  onSession(session: Uint8Array): void {
    this.next?.onSession?.(session);
  }

  onPathChange(): void {
    this.next?.onPathChange?.();
  }

  onClose(reason: CloseReason): void {
    this.next?.onClose?.(reason);
  }
}
