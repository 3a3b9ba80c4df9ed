import { Writer } from '../bytes/index.js';
import type { QuicConnection, QuicStream, StreamHandler, StreamPriority } from '../quic/index.js';
import { H3ErrorCode } from './errors.js';
import { MAX_CRITICAL_BACKLOG } from './limits.js';
import { frameScratch, type Scratch } from './scratch.js';

const CRITICAL_PRIORITY: StreamPriority = { urgency: -1, incremental: true };

/** Our control stream or one of our QPACK streams. It takes writes at any time, and bounds what the peer leaves. */
export class CriticalStream implements StreamHandler {
  private stream: QuicStream | null = null;
  private wanted = false;
  private writable = false;
  private backlog: Writer | undefined;

  constructor(
    private readonly quic: QuicConnection,
    private readonly type: number,
  ) {}

  get isOpen(): boolean {
    return this.stream !== null;
  }

  get isAcknowledged(): boolean {
    return this.stream !== null && !this.backlog && this.stream.bytesAcknowledged === this.stream.bytesWritten;
  }

  get backlogSize(): number {
    return this.backlog?.offset ?? 0;
  }

  /** Opens the stream as soon as the peer allows one. */
  open(): void {
    this.wanted = true;
    this.onStreamCredit();
  }

  onStreamCredit(): void {
    if (this.stream !== null || !this.wanted) return;
    this.stream = this.quic.openStream(false);
    if (this.stream === null) return;
    this.stream.handler = this;
    this.stream.setPriority(CRITICAL_PRIORITY);
    frameScratch.begin().varint(this.type);
    if (frameScratch.writeTo(this.stream)) this.onWritable(this.stream);
  }

  /** Sends what `scratch` holds, if anything. */
  write(scratch: Scratch): void {
    if (scratch.isEmpty) return;
    if (this.stream !== null && this.writable) {
      this.writable = scratch.writeTo(this.stream);
      return;
    }
    this.backlog ??= new Writer();
    if (this.backlog.offset <= MAX_CRITICAL_BACKLOG) scratch.appendTo(this.backlog);
    else this.quic.close(H3ErrorCode.H3_EXCESSIVE_LOAD, 'the peer does not read a control or QPACK stream');
  }

  onWritable(stream: QuicStream): void {
    this.writable = this.backlog === undefined || stream.write(this.backlog.finish());
    this.backlog = undefined;
  }

  /** RFC 9114 §6.2.1 and RFC 9204 §4.2. */
  onStopSending(): void {
    this.quic.close(H3ErrorCode.H3_CLOSED_CRITICAL_STREAM, 'the peer stopped a control or QPACK stream');
  }
}
