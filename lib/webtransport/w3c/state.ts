import { copyBytes, Queue } from '../../bytes/index.js';
import { IncomingDatagrams, OutgoingDatagrams } from './datagram-queues.js';
import { invalidState, sessionError, sessionException } from './errors.js';
import type { Ending } from './incoming.js';
import { IncomingStreams } from './incoming-streams.js';
import type { Owner } from './owner.js';
import { WebTransportReceiveStream } from './receive-stream.js';
import { SendPriority } from './send-group.js';
import { WebTransportSendStream } from './send-stream.js';
import type { DatagramFate, SessionConnector, SessionHandler, SessionTransport, TransportStream } from './transport.js';
import type {
  WebTransportBidirectionalStream,
  WebTransportConnectionStats,
  WebTransportDatagramStats,
  WebTransportOptions,
  WebTransportReliabilityMode,
} from './types.js';
import { type Deferred, defer, ignore } from './web-streams.js';

/** A call that waits for the session to be ready, or for stream credit. */
export interface StreamRequest {
  readonly waitUntilAvailable: boolean | undefined;
  open(stream: TransportStream): void;
  reject(error: unknown): void;
}

/** The internal slots of a session, and the one place where its transport's events change them. */
export class SessionState implements SessionHandler, Owner {
  readonly members = new Set<(error: unknown) => void>();
  readonly nextTask: () => Promise<void>;
  readonly copy: (bytes: Uint8Array) => Uint8Array = copyBytes;
  readonly ready: Deferred<undefined> = defer();
  readonly closed: Deferred<{ closeCode: number; reason: string }> = defer();
  readonly draining: Deferred<undefined> = defer();
  readonly incoming: IncomingDatagrams;
  readonly outgoing: OutgoingDatagrams;
  readonly bidirectional = new IncomingStreams((stream) => this.pair(stream, new SendPriority(this)));
  readonly unidirectional = new IncomingStreams((stream) => this.readable(stream));
  /** Set from when the session is ready until it ends. */
  transport: SessionTransport | undefined;
  ending: Ending | undefined;
  protocol = '';
  reliability: WebTransportReliabilityMode = 'pending';
  headers: [string, string][] | undefined;
  readonly #datagramStats: WebTransportDatagramStats = {
    droppedIncoming: 0,
    expiredIncoming: 0,
    expiredOutgoing: 0,
    lostOutgoing: 0,
  };
  #lastStats: ReturnType<SessionTransport['stats']> | undefined;
  /** For unidirectional streams, then for bidirectional ones. */
  readonly #requests: Queue<StreamRequest>[] = [];

  constructor(connector: SessionConnector, options: WebTransportOptions) {
    this.nextTask = connector.nextTask;
    this.incoming = new IncomingDatagrams(connector, this.#datagramStats, options.datagramsReadableType);
    this.outgoing = new OutgoingDatagrams(connector, this.#datagramStats);
  }

  afterWrite?(copy?: Uint8Array): Promise<void> | undefined;

  /** Every Web stream passes through here on its way to the application, some more than once. */
  expose<T extends ReadableStream | WritableStream>(stream: T): T {
    return stream;
  }

  readable(stream: TransportStream): WebTransportReceiveStream {
    return this.expose(new WebTransportReceiveStream(stream, this));
  }

  writable(stream: TransportStream, priority: SendPriority): WebTransportSendStream {
    return this.expose(new WebTransportSendStream(stream, this, priority));
  }

  pair(stream: TransportStream, priority: SendPriority): WebTransportBidirectionalStream {
    return { readable: this.readable(stream), writable: this.writable(stream, priority) };
  }

  requestStream(bidirectional: boolean, request: StreamRequest): void {
    this.#requests[+bidirectional] ??= new Queue();
    const requests = this.#requests[+bidirectional];
    const stream = requests.length === 0 && this.transport?.openStream(bidirectional);
    if (stream) request.open(stream);
    else if (request.waitUntilAvailable || !this.transport) requests.push(request);
    else {
      const error = sessionException('The peer allows no more streams. Use waitUntilAvailable', 'QuotaExceededError');
      this.nextTask().then(() => request.reject(error));
    }
  }

  stats(): WebTransportConnectionStats {
    const stats = this.transport?.stats() ?? this.#lastStats;
    if (!stats) throw invalidState();
    return { ...stats, datagrams: { ...this.#datagramStats } };
  }

  /** The specification's "cleanup". */
  end(ending: Ending): void {
    if (this.ending) return;
    this.ending = ending;
    const { error, closeInfo } = ending;
    if (closeInfo) {
      this.#lastStats = this.transport?.stats();
      this.closed.resolve(closeInfo);
    }
    for (const { promise, reject } of [this.ready, this.closed]) {
      promise.catch(ignore);
      reject(error);
    }
    this.transport = undefined;
    this.outgoing.use();
    for (const fail of this.members) fail(error);
    this.members.clear();
    for (const source of [this.bidirectional, this.unidirectional, this.incoming]) source.end(ending);
    for (const requests of this.#requests) while (requests?.length) requests.shift()?.reject(invalidState());
  }

  onReady(transport: SessionTransport, responseHeaders?: [string, string][]): void {
    if (this.ending) return;
    this.transport = transport;
    this.protocol = transport.protocol;
    this.reliability = transport.reliability;
    this.headers = responseHeaders;
    this.ready.resolve(undefined);
    this.outgoing.use(transport);
    this.#requests.forEach((requests, kind) => {
      this.#requests[kind] = new Queue();
      while (requests.length > 0) this.requestStream(kind === 1, requests.shift() as StreamRequest);
    });
  }

  onStream(stream: TransportStream): void {
    if (!this.ending) (stream.bidirectional ? this.bidirectional : this.unidirectional).push(stream);
  }

  onStreamCredit(): void {
    this.#requests.forEach((requests, kind) => {
      while (requests.length > 0) {
        const stream = this.transport?.openStream(kind === 1);
        if (!stream) break;
        requests.shift()?.open(stream);
      }
    });
  }

  onDatagram(bytes: Uint8Array): void {
    if (!this.ending) this.incoming.push(new Uint8Array(bytes));
  }

  onDatagramFate(fate: DatagramFate): void {
    this.outgoing.onFate(fate);
  }

  onDatagramRoom(): void {
    this.outgoing.flush();
  }

  onDraining(): void {
    if (!this.ending) this.draining.resolve(undefined);
  }

  onClose(closeCode: number, reason: string): void {
    if (this.ending) return;
    const error = sessionError('ERR_WEBTRANSPORT_CLOSED', 'The session was closed');
    this.end(this.transport ? { error, closeInfo: { closeCode, reason } } : { error });
  }

  onError(code: string, message: string, cause?: unknown): void {
    this.end({ error: sessionError(code, message, cause) });
  }
}
