import { WebTransportSession as StandardSession } from '../w3c/session.js';
import type { SessionConnector } from '../w3c/transport.js';
import type {
  BufferSource,
  WebTransportBidirectionalStream,
  WebTransportCloseInfo,
  WebTransportConnectionStats,
  WebTransportOptions,
  WebTransportSendStream,
  WebTransportSendStreamOptions,
} from '../w3c/types.js';
import { toBytes } from '../w3c/web-streams.js';
import { quiet, quietState } from './quiet.js';
import { NodeSessionState } from './state.js';

function refuseChange(): never {
  throw new TypeError('responseHeaders cannot be changed');
}

/** Stands in for the guard "immutable", which a script cannot set. */
function immutableHeaders(fields: [string, string][]): Headers {
  const refusal = { value: refuseChange };
  return Object.defineProperties(new Headers(fields), { append: refusal, delete: refusal, set: refusal });
}

/** One end of a session in Node: the shape of the browser's `WebTransport`, and datagrams without promises. */
export class WebTransportSession extends StandardSession {
  readonly #state: NodeSessionState;
  #responseHeaders: Headers | undefined;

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
  override get draining(): Promise<undefined> {
    return quietState(super.draining);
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

  /** @internal */
  override get responseHeaders(): Headers | null {
    const { headers } = this.#state;
    this.#responseHeaders ??= headers && immutableHeaders(headers);
    return this.#responseHeaders ?? null;
  }

  /** @internal */
  override getStats(): Promise<WebTransportConnectionStats> {
    return quiet(super.getStats());
  }

  /** @internal */
  override exportKeyingMaterial(
    label: BufferSource,
    context: BufferSource,
    outputLength: number,
  ): Promise<Uint8Array<ArrayBuffer>> {
    return quiet(this.#state.exportKeyingMaterial(label, context, outputLength));
  }

  /** Asks the peer to end the session soon, which resolves `draining` at both ends. The session stays open. */
  drain(): void {
    this.#state.drain();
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
