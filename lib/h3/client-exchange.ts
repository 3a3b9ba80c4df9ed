import { encodeUtf8, Writer } from '../bytes/index.js';
import type { QuicStream } from '../quic/index.js';
import type { ClientExchange, ClientExchangeHandler, Priority, RequestHead } from './api.js';
import { H3Error, H3ErrorCode, h3ErrorName } from './errors.js';
import { BaseExchange, type ExchangeHost } from './exchange.js';
import { FrameType } from './frames.js';
import { contentLength, opensTunnel, readResponseHead, requestSection, responseHasContent } from './message.js';
import { formatPriority } from './priority.js';

export class OutgoingExchange extends BaseExchange implements ClientExchange {
  /** Whether any response has come, which shows that the server has processed the request. */
  private isAnswered = false;
  private requestIsOver = false;

  constructor(
    readonly connection: ExchangeHost,
    stream: QuicStream,
    readonly head: RequestHead,
    public handler: ClientExchangeHandler | undefined,
  ) {
    super(stream);
    const section = requestSection(head);
    this.sendHead(section, 'content', head.method === 'CONNECT' ? -1 : contentLength(section));
  }

  /** Whether the server has the whole request, or wants no more of it, and the whole response has arrived. */
  get needsNoConnection(): boolean {
    const { stream } = this;
    if (this.readState === 'head' || this.head.method === 'CONNECT') return false;
    return this.requestIsOver && stream.bytesReceived === stream.finalSize;
  }

  override onFinished(): void {
    this.requestIsOver = true;
    super.onFinished();
  }

  override onStopSending(stream: QuicStream, code: number): void {
    this.requestIsOver = true;
    super.onStopSending(stream, code);
  }

  setPriority(priority: Priority): void {
    if (this.failure !== undefined) return;
    const payload = new Writer().varint(this.id).bytes(encodeUtf8(formatPriority(priority)));
    this.connection.sendControlFrame(FrameType.priorityUpdate, payload);
  }

  protected onFrameType(type: number): boolean {
    // We send no MAX_PUSH_ID, so every push id is too large (RFC 9114 §7.2.5).
    if (type === FrameType.pushPromise && this.readState !== 'tunnel') {
      throw new H3Error(H3ErrorCode.H3_ID_ERROR, 'no push is allowed');
    }
    return true;
  }

  protected onHead(section: string[]): void {
    const { status, fields } = readResponseHead(section);
    const { method } = this.head;
    this.isAnswered = true;
    if (status < 200) {
      this.connection.chargeOverhead();
      this.handler?.onInterim?.(status, fields);
      return;
    }
    if (opensTunnel(method, status)) this.beginContent('tunnel', -1);
    else this.beginContent('content', responseHasContent(method, status) ? contentLength(fields) : 0);
    this.handler?.onResponse(status, fields);
  }

  protected onMissingHead(): void {
    this.fail('reset', H3ErrorCode.H3_MESSAGE_ERROR, 'the server ended the stream without a response');
  }

  onReset(_stream: QuicStream, code: number): void {
    this.onCancelled(code, `the server reset the request with ${h3ErrorName(code)}`);
  }

  onGoaway(): void {
    this.onCancelled(H3ErrorCode.H3_REQUEST_REJECTED, 'the server is shutting down');
  }

  /** A client never sends H3_REQUEST_REJECTED of its own accord (RFC 9114 §4.1.1). */
  private onCancelled(code: number, reason: string): void {
    const kind = code === H3ErrorCode.H3_REQUEST_REJECTED && !this.isAnswered ? 'rejected' : 'reset';
    this.fail(kind, code, reason, H3ErrorCode.H3_REQUEST_CANCELLED);
  }
}
