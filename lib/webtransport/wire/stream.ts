import { concatBytes } from '../../bytes/index.js';
import type { QuicConnection, QuicStream, SendGroup, StreamHandler } from '../../quic/index.js';
import type { TransportStream } from '../w3c/index.js';
import { toApplicationCode, toHttpCode, WT_SESSION_GONE } from './codes.js';
import type { SessionFlowControl, StarvedStream } from './flow-control.js';
import { CLOSE_LEAD, MAX_CREDIT_STEP, MIN_UNCOPIED_CHUNK } from './limits.js';

/** What a stream knows of its session. */
export interface StreamOwner {
  readonly quic: QuicConnection;
  readonly flow: SessionFlowControl | undefined;
  sendGroup(key: object | null): SendGroup;
  /** Has `feedStarved` called once the present call is over. */
  onCreditRefunded(): void;
  onStreamClosed(stream: WireStream): void;
}

/** The urgency that RFC 9218 gives a request by default, so that sessions and requests share the bandwidth. */
const URGENCY = 3;

/** A QUIC stream past its WebTransport header: error codes mapped, and its bytes counted against the session. */
export class WireStream implements TransportStream, StreamHandler, StarvedStream {
  onReadChange: (() => void) | undefined = undefined;
  onWriteChange: (() => void) | undefined = undefined;
  resetCode: number | null | undefined = undefined;
  stopCode: number | null | undefined = undefined;
  writeFinished = false;
  order = 0;
  private owner: StreamOwner | undefined = undefined;
  /** The header's length in each direction: only the end that opens a stream sends one. */
  private readonly readOffset: number;
  private readonly writeOffset: number;
  private reliableSize: number;
  /** The part of a write that waits for session credit. */
  private unwritten: Uint8Array | undefined = undefined;
  private quicBlocked = false;
  private sendingAborted = false;
  private readingAborted = false;
  private closed = false;
  /** QUIC forgets what it drops at a reset or a cancel, and the W3C's count may only rise. */
  private furthestReceived = 0;
  private bytesCharged = 0;
  private bytesCounted = 0;
  private bytesReleased = 0;

  /** `stream` has had its header read, or written if it is `local`, and nothing else. */
  constructor(
    private readonly stream: QuicStream,
    private readonly local: boolean,
    quicBlocked: boolean = false,
  ) {
    this.readOffset = local ? 0 : stream.bytesRead;
    this.writeOffset = local ? stream.bytesWritten : 0;
    this.reliableSize = this.writeOffset;
    this.quicBlocked = quicBlocked;
    stream.handler = this;
    // §4.4: without its header, the peer could not tell whose stream was reset.
    if (local) stream.setReliableSize(this.reliableSize);
  }

  /** Makes the stream part of a session. One that came early may have been reset, or have closed, meanwhile. */
  join(owner: StreamOwner): void {
    this.owner = owner;
    if (this.local || this.bidirectional) this.setPriority(null, 0);
    if (!this.local) owner.flow?.streams(this.bidirectional).onReceived(1);
    if (this.closed) this.onClose();
    else this.countReceived();
  }

  /** Ends both directions with an HTTP/3 error code. */
  abandon(httpCode: number): void {
    this.owner = undefined;
    this.unwritten = undefined;
    this.stream.handler = undefined;
    this.noteReceived();
    abandonStream(this.stream, this.local, httpCode, this.reliableSize);
  }

  get bidirectional(): boolean {
    return this.stream.bidirectional;
  }

  read(maxLength: number): Uint8Array | null {
    const parts: Uint8Array[] = [];
    for (let room = Math.min(maxLength, this.bytesReceived - this.bytesRead || 1); room > 0; ) {
      const part = this.readPart(room);
      if (!part) break;
      if (parts.length === 0 && part.length >= MIN_UNCOPIED_CHUNK && part.length === part.buffer.byteLength)
        return part;
      parts.push(part);
      room -= part.length;
    }
    return parts.length > 0 ? concatBytes(parts) : null;
  }

  private readPart(maxLength: number): Uint8Array | null {
    const bytes = this.stream.read(maxLength);
    if (!bytes && !this.readingAborted && !this.readEnded) this.owner?.flow?.data.awaited.add(this);
    this.countReceived();
    return bytes;
  }

  get readEnded(): boolean {
    return this.stream.readEnded;
  }

  get bytesRead(): number {
    return this.stream.bytesRead - this.readOffset;
  }

  get bytesReceived(): number {
    return Math.max(this.stream.bytesReceived, this.furthestReceived) - this.readOffset;
  }

  stopSending(code: number): void {
    this.noteReceived();
    this.stream.stopSending(toHttpCode(code));
    this.readingAborted = true;
    this.countReceived();
  }

  write(bytes: Uint8Array): void {
    this.unwritten = bytes;
    this.pump();
  }

  /** QUIC takes writes that lead nowhere without blocking. A loop of them would never let the bad news in. */
  get writeBlocked(): boolean {
    if (this.quicBlocked || this.unwritten || this.sendingAborted) return true;
    return this.owner?.quic.closeReason !== undefined;
  }

  get sendCredit(): number {
    return Math.min(this.stream.sendCredit, this.owner?.flow?.data.send.available ?? Infinity);
  }

  end(): void {
    this.stream.end();
  }

  reset(code: number): void {
    if (!this.local && !this.bidirectional) return;
    this.stream.reset(toHttpCode(code), this.reliableSize);
    this.onSendingAborted();
  }

  commit(size: number): void {
    if (this.sendingAborted) return;
    this.reliableSize = this.writeOffset + size;
    this.stream.setReliableSize(this.reliableSize);
  }

  setPriority(key: object | null, order: number): void {
    this.order = order;
    this.stream.setPriority({ urgency: URGENCY, incremental: true, group: this.owner?.sendGroup(key), order });
  }

  get bytesSent(): number {
    return Math.max(this.stream.bytesSent - this.writeOffset, 0);
  }

  get bytesAcknowledged(): number {
    return Math.max(this.stream.bytesAcknowledged - this.writeOffset, 0);
  }

  resumeWriting(): void {
    this.pump();
    this.onWriteChange?.();
  }

  onReadable(): void {
    this.countReceived();
    this.onReadChange?.();
  }

  onReset(_stream: QuicStream, code: number): void {
    this.readingAborted = true;
    this.countReceived();
    this.report(code, () => {
      this.resetCode = toApplicationCode(code);
      this.onReadChange?.();
    });
  }

  onStopSending(_stream: QuicStream, code: number): void {
    if (this.writeFinished) return;
    this.onSendingAborted();
    this.report(code, () => {
      this.stopCode = toApplicationCode(code);
      this.onWriteChange?.();
    });
  }

  onFinalSize(): void {
    this.countReceived();
  }

  onWritable(): void {
    this.quicBlocked = false;
    this.resumeWriting();
  }

  onFinished(): void {
    this.writeFinished = true;
    this.onWriteChange?.();
  }

  onClose(): void {
    this.closed = true;
    this.countReceived();
    if (!this.local) this.owner?.flow?.streams(this.bidirectional).release(1);
    this.owner?.onStreamClosed(this);
  }

  /** After WT_SESSION_GONE the session's end should be close behind, and tells the application more than a reset. */
  private report(httpCode: number, tell: () => void): void {
    if (httpCode === WT_SESSION_GONE && this.owner) this.owner.quic.setTimer(CLOSE_LEAD, tell);
    else tell();
  }

  private pump(): void {
    const flow = this.owner?.flow;
    flow?.starved.delete(this);
    while (this.unwritten && !this.quicBlocked && !this.sendingAborted) {
      const bytes = this.unwritten;
      // Session credit for bytes that QUIC holds back would be missing from the streams that the peer does read.
      const wanted = flow ? Math.min(bytes.length, MAX_CREDIT_STEP, this.stream.awaitStreamCredit()) : bytes.length;
      if (wanted === 0) return;
      const length = flow ? flow.data.take(wanted) : wanted;
      if (length === 0) {
        flow?.starved.add(this);
        return;
      }
      const isWhole = length === bytes.length;
      this.bytesCharged += length;
      this.unwritten = isWhole ? undefined : bytes.subarray(length);
      this.quicBlocked = !this.stream.write(isWhole ? bytes : bytes.subarray(0, length));
    }
  }

  /** §5.4: a stream that was reset counts with its final size, which leaves out what was never sent. */
  private onSendingAborted(): void {
    if (this.sendingAborted) return;
    this.sendingAborted = true;
    this.unwritten = undefined;
    const { owner } = this;
    if (!owner?.flow) return;
    owner.flow.starved.delete(this);
    const reliable = owner.quic.peerSupportsReliableReset ? this.reliableSize - this.writeOffset : 0;
    owner.flow.data.refund(this.bytesCharged - Math.max(this.bytesSent, reliable));
    owner.onCreditRefunded();
  }

  private noteReceived(): void {
    this.furthestReceived = Math.max(this.furthestReceived, this.stream.bytesReceived);
  }

  /** Counts what has arrived against the session's limit, and gives back what was read or will never be. */
  private countReceived(): void {
    this.noteReceived();
    const data = this.owner?.flow?.data;
    if (!data || (this.local && !this.bidirectional)) return;
    const received = (this.stream.finalSize ?? this.furthestReceived) - this.readOffset;
    const done = this.readingAborted ? received : this.bytesRead;
    const [newlyReceived, newlyDone] = [received - this.bytesCounted, done - this.bytesReleased];
    this.bytesCounted = received;
    this.bytesReleased = done;
    if (this.readingAborted || this.readEnded || this.bytesReceived > this.bytesRead) data.awaited.delete(this);
    data.onReceived(newlyReceived);
    data.release(newlyDone);
  }
}

/** Ends each direction that `stream` has. */
export function abandonStream(stream: QuicStream, local: boolean, httpCode: number, reliableSize: number = 0): void {
  if (local || stream.bidirectional) stream.reset(httpCode, reliableSize);
  if (!local || stream.bidirectional) stream.stopSending(httpCode);
}
