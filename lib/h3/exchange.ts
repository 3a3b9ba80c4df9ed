import { varintSize, Writer } from '../bytes/index.js';
import { QpackErrorCode } from '../qpack/index.js';
import type { Allowance, CloseReason, QuicStream, StreamHandler } from '../quic/index.js';
import type { Exchange, ExchangeHandler, Failure, Fields, H3Connection, Priority, RequestHead } from './api.js';
import { H3Error, H3ErrorCode, MalformedMessage } from './errors.js';
import type { FieldCodec } from './field-codec.js';
import { FrameReader, FrameType, isKnownFrameType, unexpectedFrame } from './frames.js';
import { appendFields, readTrailers } from './message.js';
import { frameScratch } from './scratch.js';

/** What comes next in the peer's message (RFC 9114 §4.1). A tunnel is content without trailers. */
type ReadState = 'head' | 'content' | 'tunnel' | 'fin' | 'ended' | 'stopped';
/** `discard` is for a response that has no content. */
type WriteState = 'head' | 'content' | 'discard' | 'ended';

/** What an exchange needs from its connection, beside what the application sees of that. */
export interface ExchangeHost extends H3Connection {
  readonly codec: FieldCodec;
  readonly overhead: Allowance;
  readonly isOpen: boolean;
  chargeOverhead(): void;
  onUnknownFrame(type: number): void;
  closeOnError(error: unknown): void;
  sendControlFrame(type: number, payload: Writer): void;
  defer(step: () => void): void;
  remove(exchange: BaseExchange): void;
}

/** The framing of the two messages on a request stream, for either role. */
export abstract class BaseExchange implements Exchange, StreamHandler {
  abstract readonly connection: ExchangeHost;
  abstract readonly head: RequestHead;
  abstract handler: ExchangeHandler | undefined;
  readonly id: number;
  trailers: string[] | undefined = undefined;
  protected readState: ReadState = 'head';
  protected writeState: WriteState = 'head';
  protected failure: Failure | undefined = undefined;
  private readonly frames: FrameReader;
  /** What each message's content-length still promises, or -1 without one. */
  private unreadLength = -1;
  private unwrittenLength = -1;
  private blockedSection: Uint8Array | undefined = undefined;
  private prefix: Uint8Array | undefined = undefined;
  protected awaitsWritable = false;
  private streamClosed = false;
  private closed = false;

  constructor(readonly stream: QuicStream) {
    this.id = stream.id;
    this.frames = new FrameReader(stream);
    stream.handler = this;
  }

  /** Takes a field section before the content. Throws `MalformedMessage`. */
  protected abstract onHead(section: string[]): void;
  /** The stream ended before `beginContent`. */
  protected abstract onMissingHead(): void;
  /** Sees each frame's type first. Returning false ends the reading of frames. */
  protected abstract onFrameType(type: number): boolean;
  abstract onReset(stream: QuicStream, code: number): void;
  abstract setPriority(priority: Priority): void;

  // Reading.

  get readEnded(): boolean {
    return this.readState === 'ended';
  }

  private get isReading(): boolean {
    return this.readState !== 'ended' && this.readState !== 'stopped';
  }

  private get inData(): boolean {
    return this.frames.type === FrameType.data && this.frames.remaining > 0 && this.isReading;
  }

  read(): Uint8Array | null {
    if (this.readState === 'head') return null;
    if (!this.inData) this.advance();
    const piece = this.inData ? this.frames.readPiece() : null;
    if (piece !== null) return piece;
    if (this.inData) this.advance();
    // What seemed to outlive the connection can still lack something, such as the table entries for its trailers.
    if (this.isReading && this.streamClosed && !this.connection.isOpen) {
      this.fail('connection', H3ErrorCode.H3_NO_ERROR, 'the rest of the message cannot be read');
    }
    return null;
  }

  stopReading(code: number = H3ErrorCode.H3_NO_ERROR): void {
    if (!this.isReading) return;
    this.refuseRest(code);
    this.connection.codec.cancelStream(this.id);
    this.finishReading('stopped');
  }

  protected refuseRest(code: number): void {
    this.stream.stopSending(code);
  }

  onReadable(): void {
    this.advance();
    this.announce();
  }

  /** Tells the handler what `advance` has found. */
  protected announce(): void {
    if (this.failure === undefined && (this.inData || this.readEnded)) this.handler?.onReadable?.();
  }

  /** `length` is that of `contentLength`. */
  protected beginContent(state: 'content' | 'tunnel', length: number): void {
    if (Number.isNaN(length)) throw new MalformedMessage('content-length is invalid');
    this.readState = state;
    this.unreadLength = length;
  }

  protected onSectionTooLarge(): void {
    const reason = `the fields exceed the limit of ${this.connection.codec.maxSectionSize} bytes`;
    this.refuse('too-large', H3ErrorCode.H3_EXCESSIVE_LOAD, reason);
  }

  /** The peer's message is at fault. */
  protected refuse(kind: Failure['kind'], code: number, reason: string): void {
    this.fail(kind, code, reason);
  }

  /** Reads frames up to the next content, which stays in the stream until the application takes it. */
  private advance(): void {
    try {
      while (this.isReading && this.readFrame());
      if (this.isReading && this.blockedSection === undefined && this.stream.readEnded) this.onEnd();
    } catch (error) {
      if (error instanceof MalformedMessage) this.refuse('malformed', H3ErrorCode.H3_MESSAGE_ERROR, error.message);
      else this.onConnectionError(error);
    }
  }

  private onConnectionError(error: unknown): void {
    this.connection.closeOnError(error);
    const { code, message } = error as H3Error;
    this.fail('connection', code, message);
  }

  /** Returns whether it is worth another call. */
  private readFrame(): boolean {
    const { frames } = this;
    if (this.blockedSection) return this.readSection(this.blockedSection);
    if (frames.type < 0) {
      if (!frames.readType() || !this.onFrameType(frames.type)) return false;
      this.checkFrameType(frames.type);
    }
    if (frames.remaining < 0) {
      if (!frames.readLength()) return false;
      if (frames.type === FrameType.data) this.countContent(frames.remaining);
      if (frames.type === FrameType.headers && frames.remaining > this.connection.codec.maxSectionSize) {
        this.onSectionTooLarge();
        return false;
      }
    }
    if (frames.type !== FrameType.headers) return !this.inData && frames.skipPayload();
    const payload = frames.readPayload();
    return payload !== null && this.readSection(payload);
  }

  private checkFrameType(type: number): void {
    const state = this.readState;
    if (type === FrameType.data && (state === 'content' || state === 'tunnel')) return;
    if (type === FrameType.headers && (state === 'content' || state === 'head')) return;
    if (isKnownFrameType(type)) throw unexpectedFrame(type, 'out of place on a request stream');
    this.connection.onUnknownFrame(type);
  }

  private countContent(length: number): void {
    if (length === 0) this.connection.chargeOverhead();
    else this.connection.overhead.earn(1);
    if (this.unreadLength < 0) return;
    if (length > this.unreadLength) throw new MalformedMessage('there is more content than was declared');
    this.unreadLength -= length;
  }

  private readSection(payload: Uint8Array): boolean {
    const section = this.connection.codec.readSection(this.id, payload);
    this.blockedSection = section === 'blocked' ? payload : undefined;
    if (section === 'blocked') return false;
    if (section === 'too-large') {
      this.onSectionTooLarge();
    } else if (section === 'undecodable') {
      this.refuse('malformed', QpackErrorCode.QPACK_DECOMPRESSION_FAILED, 'a field section has an oversized integer');
    } else if (this.readState === 'head') {
      this.onHead(section);
    } else {
      this.trailers = readTrailers(section);
      this.readState = 'fin';
    }
    return true;
  }

  private onEnd(): void {
    // RFC 9114 §7.1.
    if (!this.frames.atBoundary)
      throw new H3Error(H3ErrorCode.H3_FRAME_ERROR, 'a stream ends in the middle of a frame');
    if (this.unreadLength > 0) throw new MalformedMessage('there is less content than was declared');
    if (this.readState === 'head') this.onMissingHead();
    else this.finishReading('ended');
  }

  private finishReading(state: 'ended' | 'stopped'): void {
    this.readState = state;
    this.blockedSection = undefined;
    if (this.streamClosed) this.closeSoon();
  }

  // Writing.

  /** Sends the head of a message. `length` is that of `contentLength`. */
  protected sendHead(section: Fields, state: 'content' | 'discard', length: number): void {
    if (Number.isNaN(length)) {
      this.failToSend('the content-length to send is not a number');
      return;
    }
    this.writeState = state;
    this.unwrittenLength = length;
    this.connection.codec.writeSection(this.stream, section);
  }

  write(bytes: Uint8Array): boolean {
    if (this.writeState !== 'content' || bytes.length === 0) return true;
    if (this.unwrittenLength >= 0) {
      this.unwrittenLength -= bytes.length;
      if (this.unwrittenLength < 0) {
        this.failToSend('more content was written than content-length declares');
        return true;
      }
    }
    frameScratch.begin().uint8(FrameType.data).varint(bytes.length);
    frameScratch.writeTo(this.stream);
    this.awaitsWritable = !this.stream.write(bytes);
    return !this.awaitsWritable;
  }

  end(trailers?: Fields): void {
    if (this.writeState === 'ended') return;
    if (this.writeState === 'head' || this.unwrittenLength > 0) {
      this.failToSend('the message was ended short of its head or its content-length');
      return;
    }
    if (trailers?.length && this.writeState === 'content' && this.readState !== 'tunnel') {
      this.connection.codec.writeSection(this.stream, appendFields([], trailers));
    }
    this.writeState = 'ended';
    this.stream.end();
    this.flush();
  }

  flush(): void {
    this.connection.quic.flush();
  }

  private failToSend(reason: string): void {
    this.fail('malformed', H3ErrorCode.H3_INTERNAL_ERROR, reason);
  }

  onWritable(): void {
    if (!this.awaitsWritable) return;
    this.awaitsWritable = false;
    this.handler?.onWritable?.();
  }

  onStopSending(_stream: QuicStream, code: number): void {
    this.writeState = 'ended';
    this.handler?.onStopSending?.(code);
    if (this.failure === undefined) this.onWritable();
  }

  onFinished(): void {
    this.handler?.onFinished?.();
  }

  // Datagrams (RFC 9297 §2, §2.1).

  /** The Quarter Stream ID, if this exchange may send datagrams. */
  datagramPrefix(): Uint8Array | undefined {
    if (this.writeState === 'ended' || this.head.protocol === undefined) return undefined;
    this.prefix ??= new Writer(varintSize(this.id / 4)).varint(this.id / 4).buffer;
    return this.prefix;
  }

  /** Whether a datagram for this exchange should go to the extension. */
  admitDatagram(): boolean {
    if (!this.isReading) return false;
    if (this.head.protocol !== undefined) return true;
    this.refuse('malformed', H3ErrorCode.H3_DATAGRAM_ERROR, 'a datagram came for a request that takes none');
    return false;
  }

  // Closing.

  abort(code: number = H3ErrorCode.H3_REQUEST_CANCELLED): void {
    this.fail('aborted', code, 'the request was aborted');
  }

  /** Cancels both directions with `sentCode`. The handler learns of it outside the current call. */
  fail(kind: Failure['kind'], code: number, reason: string, sentCode: number = code): void {
    if (this.failure !== undefined || this.closed) return;
    this.failure = { kind, code, reason };
    this.writeState = 'ended';
    this.stream.handler = undefined;
    this.stream.reset(sentCode);
    this.stopReading(sentCode);
    this.closeSoon();
  }

  onClose(_stream: QuicStream, reason: CloseReason | undefined): void {
    // With a reason, `onConnectionClose` follows.
    if (reason !== undefined) return;
    if (this.isReading) this.onReadable();
    this.streamClosed = true;
    if (!this.isReading) this.close();
  }

  onConnectionClose(reason: CloseReason): void {
    const failure = { kind: 'connection', code: reason.code, reason: reason.reason || reason.kind } as const;
    const outlives = this.failure === undefined && this.outlivesConnection();
    this.writeState = 'ended';
    this.streamClosed = true;
    if (outlives) return;
    // A client that has the whole response has lost nothing.
    if (this.connection.quic.isServer || !this.readEnded) this.failure ??= failure;
    if (this.isReading) this.readState = 'stopped';
    this.close();
  }

  /** Whether the rest of a response, or of a request that has its answer, is here. A slow reader need not lose it. */
  private outlivesConnection(): boolean {
    const { stream, connection } = this;
    const isAnswered = this.writeState === 'ended' && !this.awaitsWritable && this.readState !== 'tunnel';
    if ((connection.quic.isServer && !isAnswered) || this.readState === 'head' || this.blockedSection) return false;
    return this.isReading && stream.bytesReceived === stream.finalSize;
  }

  private closeSoon(): void {
    this.connection.defer(() => this.close());
  }

  private close(): void {
    if (this.closed) return;
    this.closed = true;
    try {
      this.handler?.onClose?.(this.failure);
    } finally {
      this.connection.remove(this);
    }
  }
}
