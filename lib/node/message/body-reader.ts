import type { IncomingMessage } from 'node:http';
import type { Exchange } from '../../h3/index.js';
import { MAX_CHUNK_LENGTH, MIN_VIEW_LENGTH } from '../limits.js';

export type BodySource = Pick<Exchange, 'read' | 'readEnded' | 'trailers'>;

/** Sets `rawHeaders`, or once the message is complete `rawTrailers`, as Node's parser does. Node merges them lazily. */
export function addFields(message: IncomingMessage, fields: readonly string[], count = fields.length): void {
  (message as IncomingMessage & NodeIncomingMessage)._addHeaderLines(fields, count);
}

interface NodeIncomingMessage {
  _addHeaderLines(fields: readonly string[], count: number): void;
}

/** Moves content into an IncomingMessage as fast as its consumer takes it, so that backpressure reaches the peer. */
export class BodyReader {
  readonly #source: BodySource;
  readonly #message: IncomingMessage;
  #ahead: Uint8Array | null = null;
  #paused = false;
  #pumping = false;

  constructor(source: BodySource, message: IncomingMessage) {
    this.#source = source;
    this.#message = message;
  }

  /** Whether the message has content, or undefined if neither that nor its end has arrived. */
  peek(): boolean | undefined {
    this.#ahead ??= this.#source.read();
    if (this.#ahead !== null) return true;
    return this.#source.readEnded ? false : undefined;
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.pump();
  }

  /** Call it when the source is readable. */
  pump(): void {
    if (this.#pumping) return;
    this.#pumping = true;
    try {
      const message = this.#message;
      while (!message.complete && !message.destroyed) {
        const chunk = this.#paused ? null : this.#nextChunk();
        if (chunk === null) {
          // The end takes no room, and must not wait: the exchange may close before the consumer reads on.
          if (this.#ahead === null && this.#source.readEnded) this.#finish();
          return;
        }
        if (!message.push(chunk)) this.#paused = true;
      }
    } finally {
      this.#pumping = false;
    }
  }

  #nextChunk(): Buffer | null {
    const first = this.#ahead ?? this.#source.read();
    this.#ahead = null;
    if (first === null) return null;
    const parts = [first];
    let length = first.length;
    while (length < MAX_CHUNK_LENGTH) {
      const part = this.#source.read();
      if (part === null) break;
      parts.push(part);
      length += part.length;
    }
    if (parts.length > 1 || length < MIN_VIEW_LENGTH) return Buffer.concat(parts, length);
    return Buffer.from(first.buffer, first.byteOffset, length);
  }

  #finish(): void {
    const { trailers } = this.#source;
    this.#message.complete = true;
    if (trailers) addFields(this.#message, trailers);
    this.#message.push(null);
  }
}
