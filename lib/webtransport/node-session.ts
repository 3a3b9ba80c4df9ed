import { quiet, quietState, quietStream } from './quiet.js';
import { WebTransportSession as StandardSession } from './w3c/session.js';
import { SessionState } from './w3c/state.js';
import type { SessionConnector } from './w3c/transport.js';
import type {
  BufferSource,
  WebTransportBidirectionalStream,
  WebTransportCloseInfo,
  WebTransportOptions,
  WebTransportSendStream,
  WebTransportSendStreamOptions,
} from './w3c/types.js';
import { toBytes } from './w3c/web-streams.js';

type DatagramListener = (bytes: Uint8Array<ArrayBuffer>) => void;

class NodeSessionState extends SessionState {
  listener: DatagramListener | null = null;

  override expose<T extends ReadableStream | WritableStream>(stream: T): T {
    return quietStream(stream);
  }

  override onDatagram(bytes: Uint8Array): void {
    if (!this.listener) super.onDatagram(bytes);
    else if (!this.ending) this.call(new Uint8Array(bytes));
  }

  /** Hands what waits to `listener`, for as long as there is one. */
  flush(): void {
    while (this.listener && this.incoming.queue.length > 0) {
      const bytes = this.incoming.take();
      if (bytes) this.call(bytes);
    }
  }

  /** What the listener throws is the application's own uncaught error, and must not stop the transport halfway. */
  private call(bytes: Uint8Array<ArrayBuffer>): void {
    try {
      this.listener?.call(undefined, bytes);
    } catch (error) {
      queueMicrotask(() => {
        throw error;
      });
    }
  }
}

/** One end of a session in Node: the shape of the browser's `WebTransport`, and datagrams without promises. */
export class WebTransportSession extends StandardSession {
  readonly #state: NodeSessionState;

  /** @internal */
  constructor(connector: SessionConnector, options: WebTransportOptions = {}) {
    const state = new NodeSessionState(connector, options);
    super(connector, options, state);
    this.#state = state;
  }

  /** @internal */
  override get ready(): Promise<undefined> {
    return quietState(super.ready);
  }

  /** @internal */
  override get closed(): Promise<Required<WebTransportCloseInfo>> {
    return quietState(super.closed);
  }

  /** @internal */
  override createBidirectionalStream(
    options?: WebTransportSendStreamOptions,
  ): Promise<WebTransportBidirectionalStream> {
    return quiet(super.createBidirectionalStream(options));
  }

  /** @internal */
  override createUnidirectionalStream(options?: WebTransportSendStreamOptions): Promise<WebTransportSendStream> {
    return quiet(super.createUnidirectionalStream(options));
  }

  /** Gets each datagram without a promise, those that wait included. While it is set, `datagrams.readable` gets none. */
  get ondatagram(): ((bytes: Uint8Array<ArrayBuffer>) => void) | null {
    return this.#state.listener;
  }

  set ondatagram(listener: ((bytes: Uint8Array<ArrayBuffer>) => void) | null) {
    this.#state.listener = typeof listener === 'function' ? listener : null;
    // A datagram that came with the server's answer is here before `ready` lets anyone set this.
    queueMicrotask(() => this.#state.flush());
  }

  /** Queues a copy, without a promise. False if it is too large, the queue is full or the session is not open. */
  sendDatagram(bytes: BufferSource): boolean {
    return this.#state.outgoing.send(toBytes(bytes));
  }
}
