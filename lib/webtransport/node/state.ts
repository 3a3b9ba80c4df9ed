import { copyBytes } from '../../bytes/index.js';
import { invalidState, markSessionError, noKeyingMaterial } from '../w3c/errors.js';
import type { SendPriority } from '../w3c/send-group.js';
import { SessionState, type StreamRequest } from '../w3c/state.js';
import type { SessionConnector, TransportStream } from '../w3c/transport.js';
import type {
  WebTransportBidirectionalStream,
  WebTransportConnectionStats,
  WebTransportOptions,
} from '../w3c/types.js';
import { ignore, toBytes } from '../w3c/web-streams.js';
import { BidirectionalStream } from './interfaces.js';
import { MAX_KEYING_MATERIAL, WRITES_PER_TASK } from './limits.js';
import { quietStream } from './quiet.js';
import { recycle, snapshot } from './snapshot.js';

type DatagramListener = (bytes: Uint8Array<ArrayBuffer>) => void;

/** Newer versions of Node have this subclass of DOMException. */
interface Platform {
  readonly QuotaExceededError?: new (message: string) => DOMException;
}

/** Web IDL now makes QuotaExceededError an interface, with two members that are null here. */
function withQuota(error: unknown): unknown {
  if (!(error instanceof DOMException) || error.name !== 'QuotaExceededError') return error;
  const { QuotaExceededError } = globalThis as Platform;
  if (QuotaExceededError) return markSessionError(new QuotaExceededError(error.message));
  return Object.assign(error, { quota: null, requested: null });
}

/** A session's state in Node: its additions, and the steps of the specification that a page has no room for. */
export class NodeSessionState extends SessionState {
  listener: DatagramListener | null = null;
  override readonly copy: (bytes: Uint8Array) => Uint8Array = snapshot;
  private writes = 0;
  private drainRequested = false;

  constructor(
    private readonly clock: SessionConnector,
    options: WebTransportOptions,
  ) {
    super(clock, options);
  }

  override expose<T extends ReadableStream | WritableStream>(stream: T): T {
    return quietStream(stream);
  }

  override pair(stream: TransportStream, priority: SendPriority): WebTransportBidirectionalStream {
    return new BidirectionalStream(super.pair(stream, priority));
  }

  /** The stream is opened in the task too, not ahead of it, so that its header and first bytes share a packet. */
  override requestStream(bidirectional: boolean, request: StreamRequest): void {
    if (!this.transport) {
      super.requestStream(bidirectional, request);
      return;
    }
    this.nextTask().then(() => {
      if (this.ending) request.reject(invalidState());
      else super.requestStream(bidirectional, { ...request, reject: (error) => request.reject(withQuota(error)) });
    });
  }

  /** The specification has a task for every write, which would put each small one in a packet of its own. */
  override afterWrite(copy?: Uint8Array): Promise<void> | undefined {
    if (copy) recycle(copy);
    return ++this.writes % WRITES_PER_TASK === 0 ? this.nextTask() : undefined;
  }

  override stats(): WebTransportConnectionStats {
    const { incoming } = this;
    const oldestAllowed = this.clock.now() - (incoming.maxAge ?? Infinity);
    while ((incoming.queue.at(0)?.time ?? Infinity) < oldestAllowed) incoming.take();
    return super.stats();
  }

  async exportKeyingMaterial(label: unknown, context: unknown, length: number): Promise<Uint8Array<ArrayBuffer>> {
    const [labelBytes, contextBytes] = [label, context].map((each) => copyBytes(toBytes(each)));
    if (length === undefined) throw new TypeError('exportKeyingMaterial takes a label, a context and an outputLength');
    const size = length >>> 0;
    if (labelBytes.length > 255 || contextBytes.length > 255 || size === 0 || size > MAX_KEYING_MATERIAL) {
      throw new RangeError(
        `label and context take up to 255 bytes, and outputLength is from 1 to ${MAX_KEYING_MATERIAL}`,
      );
    }
    await this.ready.promise.catch(ignore).then(this.nextTask);
    if (!this.transport) throw invalidState();
    const material = this.transport.exportKeyingMaterial?.(labelBytes, contextBytes, size);
    if (!material) throw noKeyingMaterial();
    return material as Uint8Array<ArrayBuffer>;
  }

  drain(): void {
    if (this.drainRequested) return;
    this.drainRequested = true;
    const send = (): void => {
      this.transport?.drain?.();
      this.onDraining();
    };
    if (this.transport) send();
    else this.ready.promise.then(send, ignore);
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
