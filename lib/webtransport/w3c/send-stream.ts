import { sessionException, streamErrorCodeOf, WebTransportError } from './errors.js';
import type { Owner } from './owner.js';
import type { SendGroup, SendPriority } from './send-group.js';
import type { TransportStream } from './transport.js';
import type { BufferSource, WebTransportSendStreamStats } from './types.js';
import { type Deferred, defer, toBytes } from './web-streams.js';
import { OrderedWritable } from './writable.js';

/** Carries a chunk through the Web stream's queue, and its refusal back: a sink that rejects would error the stream. */
class AtomicChunk {
  error: DOMException | undefined;

  constructor(readonly chunk: unknown) {}
}

/** The underlying sink of a send stream. */
class StreamSink {
  readonly #stream: TransportStream;
  readonly #owner: Owner;
  readonly #priority: SendPriority;
  #controller: (WritableStreamDefaultController & { signal?: AbortSignal }) | undefined;
  /** The write or close that waits for the transport. */
  #pending: Deferred<void> | undefined;
  #pendingLength = 0;
  #written = 0;
  #closing = false;
  #watchesAbort = false;
  /** Set from the refusal of an atomic write until the writes that were queued behind it are gone. */
  error: DOMException | undefined;

  constructor(stream: TransportStream, owner: Owner, priority: SendPriority) {
    this.#priority = priority;
    this.#stream = stream;
    this.#owner = owner;
  }

  start(controller: WritableStreamDefaultController): void {
    this.#controller = controller;
    this.#stream.onWriteChange = (): void => this.#onChange();
    this.#owner.members.add(this.#fail);
    const priority = this.#priority;
    priority.onChange = (previousGroup: SendGroup | null): void => {
      previousGroup?.streams.delete(this);
      priority.group?.streams.add(this);
      this.#stream.setPriority(priority.group, priority.order);
    };
    if (priority.group || priority.order) priority.onChange(null);
    this.#onChange();
  }

  write(chunk: unknown): Promise<void> | undefined {
    const atomic = chunk instanceof AtomicChunk ? chunk : undefined;
    let bytes: Uint8Array;
    try {
      bytes = toBytes(atomic ? atomic.chunk : chunk);
      if (this.error && !atomic) throw this.error;
    } catch (error) {
      // The Web stream is errored now and never calls `abort`, so the peer must be told here.
      this.abort(error);
      throw error;
    }
    if (atomic && (this.error || bytes.length > this.#stream.sendCredit)) {
      this.error ??= sessionException('The peer allows no write of this size', 'AbortError');
      atomic.error = this.error;
      return this.#owner.nextTask();
    }
    const copy = this.#owner.copy(bytes);
    if (bytes.length > 0) this.#stream.write(copy);
    this.#pendingLength = bytes.length;
    if (this.#stream.writeBlocked) return this.#wait().then(() => this.#owner.afterWrite?.(copy));
    this.#written += bytes.length;
    return this.#owner.afterWrite?.(copy);
  }

  close(): Promise<void> {
    this.#closing = true;
    const finished = this.#wait();
    this.#stream.end();
    return finished;
  }

  abort(reason: unknown): Promise<void> {
    if (this.#stream.onWriteChange) this.#stream.reset(streamErrorCodeOf(reason));
    this.#detach(reason);
    return this.#owner.nextTask();
  }

  commit(): void {
    this.#stream.commit(this.#written);
  }

  stats(): WebTransportSendStreamStats {
    const bytesWritten = this.#written;
    return {
      bytesWritten,
      bytesSent: Math.min(this.#stream.bytesSent, bytesWritten),
      bytesAcknowledged: Math.min(this.#stream.bytesAcknowledged, bytesWritten),
    };
  }

  getStats(): Promise<WebTransportSendStreamStats> {
    return this.#owner.nextTask().then(() => this.stats());
  }

  #wait(): Promise<void> {
    // A Web stream calls `abort` only after the operation in progress, which a stalled peer would hold for ever.
    if (!this.#watchesAbort) {
      const signal = this.#controller?.signal;
      signal?.addEventListener('abort', () => this.#pending && this.abort(signal.reason));
      this.#watchesAbort = true;
    }
    this.#pending = defer();
    return this.#pending.promise;
  }

  #onChange(): void {
    const stream = this.#stream;
    const pending = this.#pending;
    if (stream.stopCode !== undefined) {
      this.#fail(new WebTransportError('Received STOP_SENDING', { streamErrorCode: stream.stopCode }));
    } else if (pending && (this.#closing ? stream.writeFinished : !stream.writeBlocked)) {
      this.#pending = undefined;
      if (this.#closing) this.#detach();
      else this.#written += this.#pendingLength;
      pending.resolve();
    }
  }

  readonly #fail = (error: unknown): void => {
    this.#controller?.error(error);
    this.#detach(error);
  };

  #detach(error?: unknown): void {
    this.#stream.onWriteChange = undefined;
    this.#owner.members.delete(this.#fail);
    this.#priority.onChange = undefined;
    this.#priority.group?.retire(this);
    this.#pending?.reject(error);
    this.#pending = undefined;
  }
}

export class WebTransportWriter extends WritableStreamDefaultWriter<BufferSource> {
  readonly #sink: StreamSink;

  constructor(stream: WebTransportSendStream, sink: StreamSink) {
    super(stream);
    this.#sink = sink;
  }

  atomicWrite(chunk?: BufferSource): Promise<void> {
    const atomic = new AtomicChunk(chunk);
    return this.write(atomic as unknown as BufferSource).then(() => {
      if (!atomic.error) return;
      if (this.desiredSize === 1) this.#sink.error = undefined;
      throw atomic.error;
    });
  }

  commit(): void {
    this.#sink.commit();
  }
}

export class WebTransportSendStream extends OrderedWritable {
  readonly #sink: StreamSink;

  constructor(stream: TransportStream, owner: Owner, priority: SendPriority) {
    const sink = new StreamSink(stream, owner, priority);
    super(sink, priority);
    this.#sink = sink;
  }

  getStats(): Promise<WebTransportSendStreamStats> {
    return this.#sink.getStats();
  }

  override getWriter(): WebTransportWriter {
    return new WebTransportWriter(this, this.#sink);
  }
}
