import { streamErrorCodeOf, WebTransportError } from './errors.js';
import { MAX_CHUNK } from './limits.js';
import type { Owner } from './owner.js';
import type { TransportStream } from './transport.js';
import type { WebTransportReceiveStreamStats } from './types.js';
import { closeReadable } from './web-streams.js';

/** Takes bytes from the transport only for a read that waits, so that flow control follows the application. */
function byteSource(stream: TransportStream, owner: Owner): object {
  let controller: ReadableByteStreamController;
  let wanted = false;
  const detach = (): void => {
    stream.onReadChange = undefined;
    owner.members.delete(fail);
  };
  const fail = (error: unknown): void => {
    detach();
    controller.error(error);
  };
  const deliver = (): void => {
    const request = controller.byobRequest as ReadableStreamBYOBRequest | null | undefined;
    const chunk = wanted && stream.read(request?.view?.byteLength ?? MAX_CHUNK);
    if (chunk) {
      wanted = false;
      controller.enqueue(chunk as Uint8Array<ArrayBuffer>);
    }
    // Reading can end the session, and `enqueue` can pull again.
    if (!stream.onReadChange) return;
    if (stream.resetCode !== undefined) {
      fail(new WebTransportError('Received RESET_STREAM', { streamErrorCode: stream.resetCode }));
    } else if (stream.readEnded) {
      detach();
      closeReadable(controller);
    }
  };
  return {
    type: 'bytes',
    start(given: ReadableByteStreamController): void {
      controller = given;
      stream.onReadChange = deliver;
      owner.members.add(fail);
      deliver();
    },
    pull(): void {
      wanted = true;
      deliver();
    },
    cancel(reason: unknown): void {
      detach();
      stream.stopSending(streamErrorCodeOf(reason));
    },
  };
}

export class WebTransportReceiveStream extends ReadableStream<Uint8Array<ArrayBuffer>> {
  readonly #stream: TransportStream;
  readonly #owner: Owner;

  constructor(stream: TransportStream, owner: Owner) {
    super(byteSource(stream, owner));
    this.#stream = stream;
    this.#owner = owner;
  }

  async getStats(): Promise<WebTransportReceiveStreamStats> {
    await this.#owner.nextTask();
    return { bytesReceived: this.#stream.bytesReceived, bytesRead: this.#stream.bytesRead };
  }
}
