import { invalidState } from './errors.js';
import { SendPriority } from './send-group.js';
import type { SessionState } from './state.js';
import type { BufferSource, WebTransportDatagramsWritable, WebTransportSendOptions } from './types.js';
import { toBytes } from './web-streams.js';
import { WebTransportDatagramsWritable as DatagramsWritable } from './writable.js';

function toMaxAge(value: number | null): number | null {
  if (!((value ?? 0) >= 0)) throw new RangeError('A MaxAge must be null or a number from 0');
  return Number(value) || null;
}

function toQueueLength(value: number): number {
  return Math.max(value >>> 0, 1);
}

function createWritable(state: SessionState, options?: WebTransportSendOptions): WebTransportDatagramsWritable {
  const priority = new SendPriority(state, options);
  let fail: (error: unknown) => void;
  // At a clean close the specification closes this stream. Its `ready` would then always be resolved, so a peer could
  // turn the usual loop of `await writer.ready` and `write` into one that never yields. It is errored instead.
  const detach = (): void => void state.members.delete(fail);
  const sink = {
    start(controller: WritableStreamDefaultController): void {
      fail = (error: unknown): void => controller.error(error);
      if (state.ending) fail(state.ending.error);
      else state.members.add(fail);
    },
    write: (chunk: unknown): Promise<void> | undefined =>
      state.outgoing.write(toBytes(chunk), priority) ?? state.afterWrite?.(),
    close: detach,
    abort: detach,
  };
  return state.expose(new DatagramsWritable(sink, priority));
}

/** A session's datagrams. Ages are in milliseconds. */
export class WebTransportDatagramDuplexStream {
  readonly #state: SessionState;
  #writable: WebTransportDatagramsWritable | undefined;

  /** @internal */
  constructor(state: SessionState) {
    this.#state = state;
  }

  get readable(): ReadableStream<Uint8Array<ArrayBuffer>> {
    return this.#state.expose(this.#state.incoming.readable);
  }

  /** One writable for all to share, as browsers had before `createWritable`. */
  get writable(): WritableStream<BufferSource> {
    this.#writable ??= createWritable(this.#state);
    return this.#writable;
  }

  createWritable(options?: WebTransportSendOptions): WebTransportDatagramsWritable {
    if (this.#state.ending) throw invalidState();
    return createWritable(this.#state, options);
  }

  /** The largest datagram that can be sent now. It grows as the path's MTU is discovered. */
  get maxDatagramSize(): number {
    return this.#state.outgoing.maxSize;
  }

  get incomingMaxAge(): number | null {
    return this.#state.incoming.maxAge;
  }

  set incomingMaxAge(value: number | null) {
    this.#state.incoming.maxAge = toMaxAge(value);
  }

  get outgoingMaxAge(): number | null {
    return this.#state.outgoing.maxAge;
  }

  set outgoingMaxAge(value: number | null) {
    this.#state.outgoing.maxAge = toMaxAge(value);
  }

  get incomingMaxBufferedDatagrams(): number {
    return this.#state.incoming.maxBuffered;
  }

  set incomingMaxBufferedDatagrams(value: number) {
    this.#state.incoming.maxBuffered = toQueueLength(value);
  }

  get outgoingMaxBufferedDatagrams(): number {
    return this.#state.outgoing.maxBuffered;
  }

  set outgoingMaxBufferedDatagrams(value: number) {
    this.#state.outgoing.maxBuffered = toQueueLength(value);
  }

  /** The earlier name of `incomingMaxBufferedDatagrams`. */
  get incomingHighWaterMark(): number {
    return this.incomingMaxBufferedDatagrams;
  }

  set incomingHighWaterMark(value: number) {
    this.incomingMaxBufferedDatagrams = value;
  }

  /** The earlier name of `outgoingMaxBufferedDatagrams`. */
  get outgoingHighWaterMark(): number {
    return this.outgoingMaxBufferedDatagrams;
  }

  set outgoingHighWaterMark(value: number) {
    this.outgoingMaxBufferedDatagrams = value;
  }
}
