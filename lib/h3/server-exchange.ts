import type { Allowance, CloseReason, QuicStream } from '../quic/index.js';
import type {
  ExchangeHandler,
  Failure,
  Fields,
  H3ServerConnection,
  Priority,
  RequestHead,
  ServerExchange,
} from './api.js';
import { H3ErrorCode, h3ErrorName } from './errors.js';
import { BaseExchange, type ExchangeHost } from './exchange.js';
import {
  appendFields,
  contentLength,
  fieldValue,
  isSafeMethod,
  opensTunnel,
  readRequestHead,
  responseHasContent,
} from './message.js';
import { DEFAULT_PRIORITY, mergePriority, parsePriority } from './priority.js';
import { readingTime } from './reading-time.js';
import { mustSendWholeRequest, UploadDrain } from './upload-drain.js';

const NO_HEAD: RequestHead = {
  method: '',
  scheme: undefined,
  authority: undefined,
  path: undefined,
  protocol: undefined,
  fields: [],
};

/** What a request needs from a server's connection. */
export type RequestHost = ExchangeHost &
  H3ServerConnection & {
    readonly cancellations: Allowance;
    /** False for a request that came after the final GOAWAY. */
    admits(streamId: number): boolean;
    chargeCancellation(): void;
  };

/** A stream that the client opened: a request, unless its first varint hands it to the extension. */
export class IncomingExchange extends BaseExchange implements ServerExchange {
  head = NO_HEAD;
  handler: ExchangeHandler | undefined = undefined;
  early = false;
  /** `answered` is for a request that this layer refused with a response. */
  private stage: 'untyped' | 'undelivered' | 'delivered' | 'answered' = 'untyped';
  private stopCode: number | undefined = undefined;
  private priority: Priority | undefined = undefined;
  private priorityIsOurs = false;
  private finished = false;
  private headTooLarge = false;
  private drain: UploadDrain | undefined = undefined;
  private response: Fields = [];

  constructor(
    readonly connection: RequestHost,
    stream: QuicStream,
    readonly openedAt: number,
  ) {
    super(stream);
  }

  get awaitsHead(): boolean {
    return this.readState === 'head';
  }

  get awaitsDelivery(): boolean {
    return (this.stage === 'untyped' || this.stage === 'undelivered') && this.failure === undefined;
  }

  /** Whether the whole response is in QUIC's buffer, but the client has not acknowledged all of it. */
  get isOnItsWay(): boolean {
    const isWhole = this.writeState === 'ended' && !this.awaitsWritable && this.head.method !== 'CONNECT';
    return isWhole && !this.finished && this.failure === undefined;
  }

  /** How long the client may need for a response that it has acknowledged. A session's end is its own affair. */
  get readingTime(): number {
    if (!this.finished || this.head.method === 'CONNECT') return 0;
    return readingTime(this.stream.bytesWritten, this.head.fields, this.response);
  }

  respond(status: number, fields: Fields): void {
    if (this.writeState !== 'head') return;
    const section = appendFields([':status', String(status)], fields);
    if (status < 200) {
      this.connection.codec.writeSection(this.stream, section);
      return;
    }
    this.response = section;
    // RFC 9218 §8.
    const priority = fieldValue(section, 'priority');
    if (priority !== undefined) this.setPriority(mergePriority(this.priority ?? DEFAULT_PRIORITY, priority));
    const { method } = this.head;
    if (opensTunnel(method, status)) this.sendHead(section, 'content', -1);
    else if (responseHasContent(method, status)) this.sendHead(section, 'content', contentLength(section));
    else this.sendHead(section, 'discard', -1);
  }

  setPriority(priority: Priority): void {
    this.priorityIsOurs = true;
    this.applyPriority(priority);
  }

  onPriorityUpdate(priority: Priority): void {
    if (!this.priorityIsOurs) this.applyPriority(priority);
  }

  private applyPriority(priority: Priority): void {
    this.priority = priority;
    this.stream.setPriority(priority);
  }

  protected onFrameType(type: number): boolean {
    if (this.stage !== 'untyped') return true;
    const { connection, stream } = this;
    this.stage = 'undelivered';
    if (type === connection.extension?.streamSignal) {
      this.readState = 'stopped';
      stream.handler = undefined;
      connection.remove(this);
      connection.extension.onStream(stream, this.stopCode);
      return false;
    }
    if (this.stopCode === undefined && connection.admits(this.id)) return true;
    this.fail('rejected', H3ErrorCode.H3_REQUEST_REJECTED, 'the request came after GOAWAY, or was cancelled');
    return false;
  }

  protected onHead(section: string[]): void {
    const head = readRequestHead(section);
    if (head.method === 'CONNECT') this.beginContent('tunnel', -1);
    else this.beginContent('content', contentLength(head.fields));
    this.head = head;
    // A PRIORITY_UPDATE is newer than the field (RFC 9218 §7). Without either, responses share the path.
    const priority = this.priority ? undefined : fieldValue(head.fields, 'priority');
    if (priority !== undefined) this.applyPriority(parsePriority(priority));
  }

  protected override refuseRest(code: number): void {
    const isAnswered = this.writeState === 'ended' && this.failure === undefined && this.head.method !== 'CONNECT';
    // A head that was too large to read may have been Chromium's.
    if (isAnswered && (this.headTooLarge || mustSendWholeRequest(this.head.fields))) {
      this.drain = new UploadDrain(this.connection.quic, this.stream);
    } else super.refuseRest(code);
  }

  override onReadable(): void {
    if (this.drain === undefined) super.onReadable();
    else this.drain.onReadable();
  }

  override fail(kind: Failure['kind'], code: number, reason: string, sentCode?: number): void {
    this.drain?.stop();
    super.fail(kind, code, reason, sentCode);
  }

  override onClose(stream: QuicStream, reason: CloseReason | undefined): void {
    this.drain?.stop();
    super.onClose(stream, reason);
  }

  protected override announce(): void {
    if (this.stage === 'undelivered') {
      const { quic, handler } = this.connection;
      if (this.head === NO_HEAD || this.failure !== undefined || quic.closeReason !== undefined) return;
      this.early = !quic.handshakeComplete;
      if (this.early && !isSafeMethod(this.head.method)) return;
      this.stage = 'delivered';
      handler.onRequest(this);
    }
    super.announce();
  }

  override admitDatagram(): boolean {
    return this.awaitsHead || super.admitDatagram();
  }

  protected onMissingHead(): void {
    this.refuse('reset', H3ErrorCode.H3_REQUEST_INCOMPLETE, 'the stream ended without a request');
  }

  onHeadersTimeout(): void {
    const reason = 'the request head did not arrive in time';
    // A stream that has said nothing may not be a request, so it gets no response.
    if (this.stage === 'untyped') this.fail('timeout', H3ErrorCode.H3_REQUEST_REJECTED, reason);
    else this.refuse('timeout', H3ErrorCode.H3_REQUEST_INCOMPLETE, reason);
  }

  protected override refuse(kind: Failure['kind'], code: number, reason: string): void {
    const { connection } = this;
    if (this.stage === 'delivered') {
      this.cancel(kind, code, reason, code);
      return;
    }
    if (kind === 'too-large' || kind === 'timeout') {
      this.stage = 'answered';
      this.headTooLarge = kind === 'too-large';
      this.respond(kind === 'timeout' ? 408 : 431, []);
      this.end();
      this.stopReading();
    } else {
      this.fail(kind, code, reason);
    }
    connection.handler.onBadRequest?.({ kind, code, reason });
  }

  onReset(_stream: QuicStream, code: number): void {
    // A client that has its answer may give up the rest of its request; the answer still goes out (RFC 9114 §4.1).
    if (this.writeState === 'ended' && this.head.method !== 'CONNECT') this.abandonRequest(code);
    else this.onCancelled(code);
  }

  private abandonRequest(code: number): void {
    this.failure ??= { kind: 'reset', code, reason: `the client gave up its request with ${h3ErrorName(code)}` };
    this.stopReading();
  }

  override onStopSending(stream: QuicStream, code: number): void {
    if (this.stage === 'untyped') this.stopCode = code;
    else if (this.stage === 'delivered' && this.head.method === 'CONNECT') super.onStopSending(stream, code);
    else if (!this.finished) this.onCancelled(code);
  }

  override onFinished(): void {
    this.finished = true;
    this.connection.cancellations.earn(1);
    super.onFinished();
  }

  /** RFC 9114 §4.1.1. */
  private onCancelled(code: number): void {
    const sentCode = this.stage === 'delivered' ? H3ErrorCode.H3_REQUEST_CANCELLED : H3ErrorCode.H3_REQUEST_REJECTED;
    this.cancel('reset', code, `the client cancelled the request with ${h3ErrorName(code)}`, sentCode);
  }

  private cancel(kind: Failure['kind'], code: number, reason: string, sentCode: number): void {
    const isAnswered = this.writeState === 'ended' || (this.writeState !== 'head' && this.readState === 'tunnel');
    if (this.stage === 'delivered' && !isAnswered) this.connection.chargeCancellation();
    this.fail(kind, code, reason, sentCode);
  }
}
