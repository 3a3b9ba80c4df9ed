import type { QuicConnection, QuicStream, Timer } from '../quic/index.js';
import type { Fields } from './api.js';
import { H3ErrorCode } from './errors.js';
import { MAX_DRAIN_SILENCE, MAX_UPLOAD_DRAIN_TIME } from './limits.js';
import { fieldValue } from './message.js';

const CHROMIUM = /\b(?:HeadlessChrome|Chrome|Chromium|Cronet)\//;

/**
 * Chromium reads a response only once it has sent its whole request, and STOP_SENDING leaves it waiting for ever,
 * though RFC 9114 §4.1 allows a server that has answered to send it.
 */
export function mustSendWholeRequest(fields: Fields): boolean {
  return CHROMIUM.test(fieldValue(fields, 'user-agent') ?? '');
}

/** Reads and drops the rest of a request that has been answered, for as long as the client keeps sending it. */
export class UploadDrain {
  private readonly endsAt: number;
  private timer: Timer;
  private bytesAtLastCheck: number;

  constructor(
    private readonly quic: QuicConnection,
    private readonly stream: QuicStream,
  ) {
    this.endsAt = quic.now() + MAX_UPLOAD_DRAIN_TIME;
    this.timer = quic.setTimer(MAX_DRAIN_SILENCE, () => this.check());
    this.onReadable();
    this.bytesAtLastCheck = stream.bytesRead;
  }

  onReadable(): void {
    while (this.stream.read() !== null);
    if (this.stream.readEnded) this.stop();
  }

  stop(): void {
    this.timer.cancel();
    this.stream.stopSending(H3ErrorCode.H3_NO_ERROR);
  }

  private check(): void {
    const { quic, stream } = this;
    if (stream.bytesRead === this.bytesAtLastCheck || quic.now() >= this.endsAt) this.stop();
    else this.timer = quic.setTimer(MAX_DRAIN_SILENCE, () => this.check());
    this.bytesAtLastCheck = stream.bytesRead;
  }
}
