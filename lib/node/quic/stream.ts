import { AsyncResource } from 'node:async_hooks';
import { Duplex } from 'node:stream';
import type { CloseReason, StreamHandler, QuicStream as TransportStream } from '../../quic/index.js';
import { checkBoolean, checkInteger, checkKnownKeys, checkObject } from '../checks.js';
import { codedError, throwLater } from '../errors.js';
import { MIN_VIEW_LENGTH } from '../limits.js';
import { setImmediate } from '../timers.js';
import { closeError, type QuicError } from '../udp/index.js';

type Callback = (error?: Error | null) => void;

export function checkErrorCode(code: number): void {
  checkInteger('code', code, 0, Number.MAX_SAFE_INTEGER);
}

function abortedByPeer(code: string, what: string, errorCode: number): QuicError {
  return Object.assign(codedError(code, `The peer ${what} with code ${errorCode}`), { errorCode, remote: true });
}

function toChunk(bytes: Uint8Array): Buffer {
  return bytes.length < MIN_VIEW_LENGTH
    ? Buffer.from(bytes)
    : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function ignore(): void {}

/** One stream. A unidirectional one is only writable or only readable. `finish` means that the peer has all of it. */
export class QuicStream extends Duplex {
  readonly #stream: TransportStream;
  readonly #scope = new AsyncResource('QuicStream');
  /** The `_write` or `_final` that waits for the transport. */
  #pending: Callback | undefined;
  #wantsData = false;
  #reading: boolean;
  #sending: boolean;
  /** Why what is written no longer arrives. Held back while received data is unread, which `destroy` would drop. */
  #sendError: Error | undefined;

  /** @internal `onClosed` is called when the transport is done with the stream. */
  constructor(stream: TransportStream, local: boolean, onClosed: () => void) {
    const sides = { readable: stream.bidirectional || !local, writable: stream.bidirectional || local };
    super({ ...sides, allowHalfOpen: true });
    this.#stream = stream;
    this.#reading = sides.readable;
    this.#sending = sides.writable;
    // A peer must not be able to crash a program that did not listen for errors.
    this.on('error', ignore);
    stream.handler = this.#createHandler(onClosed);
  }

  get id(): number {
    return this.#stream.id;
  }

  get unidirectional(): boolean {
    return !this.#stream.bidirectional;
  }

  /** Whether the peer sent any of it as 0-RTT data, which can be a replay. */
  get early(): boolean {
    return this.#stream.early;
  }

  /** As in RFC 9218: urgency 0 goes first and 7 last; incremental streams take turns. Default: 3, incremental. */
  setPriority(priority: { urgency?: number; incremental?: boolean }): void {
    checkObject('priority', priority ?? null);
    checkKnownKeys('priority', priority, ['urgency', 'incremental']);
    const { urgency, incremental } = priority;
    this.#stream.setPriority({
      urgency: checkInteger('urgency', urgency, 0, 7) ?? 3,
      incremental: checkBoolean('incremental', incremental) ?? true,
    });
  }

  /** Gives up sending and tells the peer `code`. Reading goes on. */
  reset(code: number = 0): void {
    checkErrorCode(code);
    if (!this.#sending) return;
    this.#stream.reset(code);
    this.#discardWrites();
    if (!this.writableEnded) this.end();
  }

  /** Asks the peer to stop sending, with `code`, and ends the readable side. Writing goes on. */
  stopSending(code: number = 0): void {
    checkErrorCode(code);
    if (!this.#reading) return;
    this.#reading = false;
    this.#stream.stopSending(code);
    this.push(null);
    this.resume();
  }

  /** @internal Node's own would destroy the stream at its end, and with it the answer that is still to be written. */
  override async *[Symbol.asyncIterator](): NodeJS.AsyncIterator<Buffer> {
    try {
      yield* this.iterator({ destroyOnReturn: false });
    } finally {
      if (!this.readableEnded) this.destroy();
    }
  }

  /** @internal What a listener does to AsyncLocalStorage then stays with this stream. */
  runInScope(task: () => void): void {
    this.#scope.runInAsyncScope(task);
  }

  /** @internal */
  override _read(): void {
    this.#wantsData = true;
    this.#pull();
  }

  /** @internal */
  override _write(chunk: Buffer, _encoding: BufferEncoding, callback: Callback): void {
    // Dropped bytes never call back at once, or a loop that writes until it is told to wait would never end.
    if (this.#sendError !== undefined) this.#pending = callback;
    else if (!this.#sending) setImmediate(callback);
    else if (this.#send(chunk)) callback();
    else this.#pending = callback;
  }

  /** False if the transport is full, or has stopped and is about to say so. */
  #send(chunk: Buffer): boolean {
    const expected = this.#stream.bytesWritten + chunk.length;
    return this.#stream.write(chunk) && this.#stream.bytesWritten === expected;
  }

  /** @internal */
  override _final(callback: Callback): void {
    if (!this.#sending) {
      callback();
      return;
    }
    this.#pending = callback;
    this.#stream.end();
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Callback): void {
    if (this.#sending) this.#stream.reset(0);
    if (this.#reading) this.#stream.stopSending(0);
    this.#sending = false;
    this.#reading = false;
    this.#settle(error ?? codedError('ERR_STREAM_DESTROYED', 'The stream was destroyed before its data was sent'));
    callback(error);
  }

  #createHandler(onClosed: () => void): StreamHandler {
    const scope = this.#scope;
    return {
      onReadable: () => scope.runInAsyncScope(this.#pull, this),
      onWritable: () => scope.runInAsyncScope(this.#settle, this),
      onFinished: () => scope.runInAsyncScope(this.#discardWrites, this),
      onReset: (_, code) => {
        this.#reading = false;
        scope.runInAsyncScope(() => this.destroy(abortedByPeer('ERR_QUIC_STREAM_RESET', 'reset the stream', code)));
      },
      onStopSending: (_, code) => scope.runInAsyncScope(() => this.#onStopSending(code)),
      onClose: (_, reason) => {
        onClosed();
        if (reason !== undefined) scope.runInAsyncScope(() => this.#onConnectionClose(reason));
      },
    };
  }

  #pull(): void {
    while (this.#reading) {
      const bytes = this.#wantsData ? this.#stream.read() : null;
      if (bytes === null) break;
      // Before the push: a `data` listener can cause a nested `_read`.
      this.#wantsData = false;
      try {
        if (this.push(toChunk(bytes))) this.#wantsData = true;
      } catch (error) {
        // After a `data` listener has thrown, Node asks for no more.
        this.#wantsData = true;
        throwLater(error);
      }
    }
    if (this.#reading && this.#stream.readEnded) {
      this.#reading = false;
      this.push(null);
    }
  }

  #settle(error?: Error): void {
    const callback = this.#pending;
    this.#pending = undefined;
    callback?.(error);
  }

  #discardWrites(): void {
    this.#sending = false;
    this.#settle();
  }

  #onStopSending(code: number): void {
    if (!this.#sending) return;
    if (this.emit('stopSending', code)) this.#discardWrites();
    else this.#fail(abortedByPeer('ERR_QUIC_STREAM_STOPPED', 'stopped reading the stream', code));
  }

  #onConnectionClose(reason: CloseReason): void {
    if (this.#sending || (this.#reading && !this.#hasAllArrived())) this.#fail(closeError(reason));
  }

  #hasAllArrived(): boolean {
    return this.#stream.bytesReceived === this.#stream.finalSize;
  }

  /** A reader still gets a message that has arrived whole, and the error follows its end. */
  #fail(error: Error): void {
    const hasReader = this.readable && this.readableFlowing !== null;
    if (!hasReader || (this.#reading && !this.#hasAllArrived())) {
      this.destroy(error);
      return;
    }
    this.#sendError = error;
    this.once('end', () => process.nextTick(() => this.destroy(error)));
  }
}
