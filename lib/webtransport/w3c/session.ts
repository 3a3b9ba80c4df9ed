import { encodeUtf8Prefix } from '../../bytes/index.js';
import { WebTransportDatagramDuplexStream } from './datagrams.js';
import { invalidState, noKeyingMaterial, sessionException } from './errors.js';
import { MAX_CLOSE_REASON } from './limits.js';
import { SendGroup, SendPriority } from './send-group.js';
import { SessionState } from './state.js';
import type { SessionConnector, TransportStream } from './transport.js';
import type {
  BufferSource,
  WebTransportBidirectionalStream,
  WebTransportCloseInfo,
  WebTransportCongestionControl,
  WebTransportConnectionStats,
  WebTransportOptions,
  WebTransportReceiveStream,
  WebTransportReliabilityMode,
  WebTransportSendGroup,
  WebTransportSendStream,
  WebTransportSendStreamOptions,
} from './types.js';

function toStreamCount(count: number | null | undefined): number | null {
  if (count === undefined || count === null) return null;
  if (count > -1 && count < 65_536) return count >>> 0;
  throw new TypeError('The anticipated streams must be null or from 0 to 65535');
}

/** One end of a session: the W3C's `WebTransport` interface, and nothing more. */
export class WebTransportSession {
  readonly congestionControl: WebTransportCongestionControl;
  #anticipatedUnidirectional: number | null;
  #anticipatedBidirectional: number | null;
  readonly #state: SessionState;
  readonly #connector: SessionConnector;
  #datagrams: WebTransportDatagramDuplexStream | undefined;
  #responseHeaders: Headers | undefined;

  /** @internal */
  constructor(
    connector: SessionConnector,
    options: WebTransportOptions = {},
    state: SessionState = new SessionState(connector, options),
  ) {
    this.congestionControl = options.congestionControl ?? 'default';
    this.#anticipatedUnidirectional = toStreamCount(options.anticipatedConcurrentIncomingUnidirectionalStreams);
    this.#anticipatedBidirectional = toStreamCount(options.anticipatedConcurrentIncomingBidirectionalStreams);
    this.#connector = connector;
    this.#state = state;
    connector.connect(state);
  }

  get ready(): Promise<undefined> {
    return this.#state.ready.promise;
  }

  /** Resolves when either end closes the session, and rejects when it fails. It never counts as unhandled. */
  get closed(): Promise<Required<WebTransportCloseInfo>> {
    return this.#state.closed.promise;
  }

  /** Resolves when the server is shutting down, or the peer asks for the session to end soon. */
  get draining(): Promise<undefined> {
    return this.#state.draining.promise;
  }

  get protocol(): string {
    return this.#state.protocol;
  }

  get reliability(): WebTransportReliabilityMode {
    return this.#state.reliability;
  }

  get anticipatedConcurrentIncomingUnidirectionalStreams(): number | null {
    return this.#anticipatedUnidirectional;
  }

  set anticipatedConcurrentIncomingUnidirectionalStreams(count: number | null) {
    this.#anticipatedUnidirectional = toStreamCount(count);
  }

  get anticipatedConcurrentIncomingBidirectionalStreams(): number | null {
    return this.#anticipatedBidirectional;
  }

  set anticipatedConcurrentIncomingBidirectionalStreams(count: number | null) {
    this.#anticipatedBidirectional = toStreamCount(count);
  }

  /** On a client, once the session is ready. */
  get responseHeaders(): Headers | null {
    const { headers } = this.#state;
    this.#responseHeaders ??= headers && new Headers(headers);
    return this.#responseHeaders ?? null;
  }

  get datagrams(): WebTransportDatagramDuplexStream {
    this.#datagrams ??= new WebTransportDatagramDuplexStream(this.#state);
    return this.#datagrams;
  }

  get incomingBidirectionalStreams(): ReadableStream<WebTransportBidirectionalStream> {
    return this.#state.expose(this.#state.bidirectional.readable);
  }

  get incomingUnidirectionalStreams(): ReadableStream<WebTransportReceiveStream> {
    return this.#state.expose(this.#state.unidirectional.readable);
  }

  createBidirectionalStream(options?: WebTransportSendStreamOptions): Promise<WebTransportBidirectionalStream> {
    return this.#createStream(true, options, (stream, priority) => this.#state.pair(stream, priority));
  }

  createUnidirectionalStream(options?: WebTransportSendStreamOptions): Promise<WebTransportSendStream> {
    return this.#createStream(false, options, (stream, priority) => this.#state.writable(stream, priority));
  }

  createSendGroup(): WebTransportSendGroup {
    if (this.#state.ending) throw invalidState();
    return new SendGroup(this.#state);
  }

  getStats(): Promise<WebTransportConnectionStats> {
    const state = this.#state;
    return state.ready.promise.then(state.nextTask, state.nextTask).then(() => state.stats());
  }

  /** Bytes that only the two ends of this session know. `label` and `context` have at most 255 bytes. */
  exportKeyingMaterial(
    label: BufferSource,
    context: BufferSource,
    outputLength: number,
  ): Promise<Uint8Array<ArrayBuffer>>;
  // A page cannot reach its TLS session.
  async exportKeyingMaterial(): Promise<Uint8Array<ArrayBuffer>> {
    throw noKeyingMaterial();
  }

  /** Ends the session at once. What its streams have not delivered is lost: await their `close` first. */
  close(closeInfo?: WebTransportCloseInfo): void {
    const state = this.#state;
    const { transport } = state;
    if (state.ending) return;
    if (!transport) {
      state.onError('ERR_WEBTRANSPORT_CLOSED', 'close() was called before ready');
      this.#connector.abort?.();
      return;
    }
    const closeCode = (closeInfo?.closeCode ?? 0) >>> 0;
    const reason = `${closeInfo?.reason ?? ''}`;
    const error = sessionException('close() was called', 'AbortError');
    state.end({ error, closeInfo: { closeCode, reason } });
    transport.close(closeCode, encodeUtf8Prefix(reason, MAX_CLOSE_REASON));
  }

  #createStream<T>(
    bidirectional: boolean,
    options: WebTransportSendStreamOptions | undefined,
    wrap: (stream: TransportStream, priority: SendPriority) => T,
  ): Promise<T> {
    const state = this.#state;
    return new Promise<T>((resolve, reject) => {
      const priority = new SendPriority(state, options);
      if (state.ending) throw invalidState();
      state.requestStream(bidirectional, {
        waitUntilAvailable: options?.waitUntilAvailable,
        open: (stream) => resolve(wrap(stream, priority)),
        reject,
      });
    });
  }
}
