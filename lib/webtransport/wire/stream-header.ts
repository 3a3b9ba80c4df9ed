import { varintSizeFromPrefix, Writer } from '../../bytes/index.js';
import type { QuicStream, StreamHandler } from '../../quic/index.js';
import { BIDIRECTIONAL_STREAM_SIGNAL, UNIDIRECTIONAL_STREAM_TYPE, WT_BUFFERED_STREAM_REJECTED } from './codes.js';
import { abandonStream, WireStream } from './stream.js';

/** Writes the header (§4.2, §4.3) on a stream that we have just opened. */
export function startStream(stream: QuicStream, sessionId: number): WireStream {
  const type = stream.bidirectional ? BIDIRECTIONAL_STREAM_SIGNAL : UNIDIRECTIONAL_STREAM_TYPE;
  const hasRoom = stream.write(new Writer(10).varint(type).varint(sessionId).finish());
  return new WireStream(stream, true, !hasRoom);
}

export interface StreamRouter {
  route(stream: WireStream, sessionId: number): void;
  onInvalidSessionId(): void;
}

/** Reads the session id of a stream that the peer opened. It may come a byte at a time. */
export class SessionIdReader implements StreamHandler {
  private sessionId = 0;
  /** The lowest bits tell the kind of stream, and an id above 2^53 loses them. */
  private lastByte = 0;
  /** How many of its bytes are still to come; -1 before the first. */
  private missing = -1;

  constructor(
    private readonly router: StreamRouter,
    private stopCode: number | undefined,
  ) {}

  onReadable(stream: QuicStream): void {
    while (this.missing !== 0) {
      const byte = stream.read(1)?.[0];
      if (byte === undefined) {
        if (stream.readEnded) this.onReset(stream);
        return;
      }
      this.sessionId = this.missing < 0 ? byte & 0x3f : this.sessionId * 256 + byte;
      this.lastByte = byte;
      this.missing = (this.missing < 0 ? varintSizeFromPrefix(byte) : this.missing) - 1;
    }
    if (this.lastByte % 4 !== 0) {
      this.router.onInvalidSessionId();
      return;
    }
    const wireStream = new WireStream(stream, false);
    if (this.stopCode !== undefined) wireStream.onStopSending(stream, this.stopCode);
    this.router.route(wireStream, this.sessionId);
  }

  onReset(stream: QuicStream): void {
    abandonStream(stream, false, WT_BUFFERED_STREAM_REJECTED);
  }

  onStopSending(_stream: QuicStream, code: number): void {
    this.stopCode = code;
  }
}
