import { Incoming } from './incoming.js';
import { MAX_WAITING_STREAMS } from './limits.js';
import type { TransportStream } from './transport.js';

/** The streams of one kind that the peer has opened and the application has not taken yet. */
export class IncomingStreams<T> extends Incoming<TransportStream, T> {
  #sweepAt = MAX_WAITING_STREAMS;

  constructor(protected readonly toChunk: (stream: TransportStream) => T) {
    super();
  }

  push(stream: TransportStream): void {
    if (this.cancelled) this.discard(stream);
    else this.queue.push(stream);
    this.deliver();
    if (this.queue.length > this.#sweepAt) this.#sweep();
  }

  protected override discard(stream: TransportStream): void {
    stream.stopSending(0);
    stream.reset(0);
  }

  #sweep(): void {
    for (let count = this.queue.length; count > 0; count--) {
      const stream = this.queue.shift() as TransportStream;
      if (stream.readEnded || stream.resetCode !== undefined) this.discard(stream);
      else this.queue.push(stream);
    }
    this.#sweepAt = this.queue.length + MAX_WAITING_STREAMS;
  }
}
