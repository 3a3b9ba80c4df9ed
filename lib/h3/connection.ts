import { Reader, varintSize, varintSizeFromPrefix, Writer } from '../bytes/index.js';
import { QpackError } from '../qpack/index.js';
import {
  Allowance,
  type CloseReason,
  type ConnectionHandler,
  type DatagramSource,
  type QuicConnection,
  type QuicStream,
} from '../quic/index.js';
import type { H3Extension, H3Handler, H3Options, Priority, Settings } from './api.js';
import { CriticalStream } from './critical-stream.js';
import { H3Error, H3ErrorCode } from './errors.js';
import type { BaseExchange, ExchangeHost } from './exchange.js';
import { FieldCodec } from './field-codec.js';
import { FrameType, StreamType } from './frames.js';
import { DEFAULT_MAX_FIELD_SECTION_SIZE, OVERHEAD_PER_REQUEST, OVERHEAD_RATE } from './limits.js';
import {
  ControlStreamReader,
  type CriticalStreamReader,
  DecoderStreamReader,
  EncoderStreamReader,
  type PeerStreamHost,
  UntypedStream,
} from './peer-streams.js';
import { frameScratch } from './scratch.js';
import { SettingId, writeSettings } from './settings.js';

/** The first byte of a varint of 2^60 or more, which no stream id divided by four reaches (RFC 9297 §2.1). */
const OVERSIZED_QUARTER_ID = 0xd0;

/** What the two roles share: the control and QPACK streams, the set of exchanges, datagrams and closing. */
export abstract class Connection<E extends BaseExchange = BaseExchange>
  implements ExchangeHost, PeerStreamHost, ConnectionHandler
{
  abstract handler: H3Handler;
  extension: H3Extension | undefined;
  peerSettings: Settings | undefined;
  readonly codec: FieldCodec;
  readonly exchanges = new Map<number, E>();
  readonly overhead = new Allowance(OVERHEAD_RATE);
  protected readonly control: CriticalStream;
  protected goawaySent = false;
  protected goawayReceived = false;
  /** One bit for the type of each critical stream that the peer has opened. */
  private peerStreamTypes = 0;
  protected alwaysKeepAlive: boolean;
  private closed = false;

  constructor(
    readonly quic: QuicConnection,
    options: H3Options,
  ) {
    quic.handler = this;
    this.alwaysKeepAlive = quic.keepAlive;
    this.codec = new FieldCodec(quic, options.maxFieldSectionSize ?? DEFAULT_MAX_FIELD_SECTION_SIZE);
    this.control = new CriticalStream(quic, StreamType.control);
    this.openCriticalStreams();
    this.sendControlFrame(FrameType.settings, writeSettings(new Writer(), quic.isServer, options));
  }

  abstract shutdown(): void;
  /** Called when a request has ended, while the connection is open. */
  protected abstract onRemoved(exchange: E): void;
  abstract awaitsRequest(streamId: number): boolean;
  onPriorityUpdate?(streamId: number, priority: Priority): void;

  get activeRequests(): number {
    return this.exchanges.size;
  }

  get goingAway(): boolean {
    return this.goawaySent || this.goawayReceived;
  }

  get isOpen(): boolean {
    return this.quic.closeReason === undefined;
  }

  maxDatagramSize(streamId: number): number {
    if (this.peerSettings?.get(SettingId.h3Datagram) !== 1) return 0;
    return Math.max(0, this.quic.maxDatagramSize - varintSize(streamId / 4));
  }

  /** RFC 9297 §2.1 and §2.1.1. */
  sendDatagram(streamId: number, payload: Uint8Array, source?: DatagramSource): boolean {
    const prefix = this.exchanges.get(streamId)?.datagramPrefix();
    if (prefix === undefined || this.peerSettings?.get(SettingId.h3Datagram) !== 1) return false;
    return this.quic.sendDatagram(payload, prefix, source);
  }

  close(code: number = H3ErrorCode.H3_NO_ERROR, reason?: string): void {
    if (this.isOpen) this.quic.close(code, reason);
  }

  // For the parts of this layer.

  /** Closes the connection for a peer's violation. Anything else, such as a handler's error, is thrown on. */
  closeOnError(error: unknown): void {
    if (!(error instanceof H3Error || error instanceof QpackError)) throw error;
    this.close(error.code, error.message);
  }

  sendControlFrame(type: number, payload: Writer): void {
    frameScratch.begin().varint(type).varint(payload.offset).bytes(payload.finish());
    this.control.write(frameScratch);
  }

  chargeOverhead(): void {
    if (this.overhead.spend(this.quic.now())) return;
    throw new H3Error(H3ErrorCode.H3_EXCESSIVE_LOAD, 'too many frames or streams carry nothing');
  }

  onUnknownFrame(type: number): void {
    if (type === this.extension?.streamSignal) {
      const code = this.extension.misplacedSignalError ?? H3ErrorCode.H3_FRAME_ERROR;
      throw new H3Error(code, 'a stream signal came in the middle of a stream');
    }
    this.chargeOverhead();
  }

  /** Runs `step` outside the current call, so that no handler is called from inside a method. */
  defer(step: () => void): void {
    if (this.closed) queueMicrotask(step);
    else this.quic.setTimer(0, step);
  }

  onUnblocked(streamIds: readonly number[]): void {
    this.resume(streamIds.flatMap((id) => this.exchanges.get(id) ?? []));
  }

  /** Lets exchanges go on that were waiting for something other than their own stream. */
  protected resume(exchanges: readonly E[]): void {
    eachEvenIfThrows(exchanges, (exchange) => exchange.onReadable());
  }

  protected add(exchange: E): void {
    this.exchanges.set(exchange.id, exchange);
    this.overhead.earn(OVERHEAD_PER_REQUEST);
    // As over TCP, a slow handler or a quiet tunnel must not end the connection.
    if (this.exchanges.size === 1) this.quic.keepAlive = true;
  }

  remove(exchange: E): void {
    if (!this.exchanges.delete(exchange.id) || !this.isOpen) return;
    this.onRemoved(exchange);
    if (this.exchanges.size > 0 || !this.isOpen) return;
    this.quic.keepAlive = this.alwaysKeepAlive;
    this.handler.onIdle?.();
  }

  onPeerSettings(settings: Settings): void {
    this.peerSettings = settings;
    this.codec.applyPeerSettings(settings);
    this.extension?.onSettings?.(settings);
    this.handler.onSettings?.(settings);
  }

  onPeerGoaway(id: number): void {
    if (this.goawayReceived) return;
    this.goawayReceived = true;
    this.extension?.onGoaway?.();
    this.handler.onGoaway?.(id);
  }

  /** The first varint of a unidirectional stream, or of a server's bidirectional one, has arrived. */
  onTypedStream(stream: QuicStream, type: number, stopCode: number | undefined): void {
    const { extension } = this;
    stream.handler = undefined;
    if (extension && type === (stream.bidirectional ? extension.streamSignal : extension.streamType)) {
      extension.onStream(stream, stopCode);
      return;
    }
    try {
      const reader = this.readerFor(stream, type);
      stream.handler = reader;
      if (reader) reader.onReadable(stream);
      else stream.stopSending(H3ErrorCode.H3_STREAM_CREATION_ERROR);
    } catch (error) {
      this.closeOnError(error);
    }
  }

  /** RFC 9114 §6.1 and §6.2. */
  private readerFor(stream: QuicStream, type: number): CriticalStreamReader | undefined {
    const { H3_ID_ERROR, H3_STREAM_CREATION_ERROR } = H3ErrorCode;
    if (stream.bidirectional) throw new H3Error(H3_STREAM_CREATION_ERROR, 'the server opened a bidirectional stream');
    if (type === StreamType.push) {
      throw new H3Error(this.quic.isServer ? H3_STREAM_CREATION_ERROR : H3_ID_ERROR, 'no push stream is allowed');
    }
    if (type > StreamType.qpackDecoder) {
      this.chargeOverhead();
      return undefined;
    }
    if (this.peerStreamTypes & (1 << type)) {
      throw new H3Error(H3_STREAM_CREATION_ERROR, 'the peer opened a control or QPACK stream twice');
    }
    this.peerStreamTypes |= 1 << type;
    if (type === StreamType.control) return new ControlStreamReader(this, stream);
    return type === StreamType.qpackEncoder ? new EncoderStreamReader(this) : new DecoderStreamReader(this);
  }

  private openCriticalStreams(): void {
    this.control.open();
    this.codec.onStreamCredit();
  }

  // QUIC's events.

  onHandshakeComplete(): void {
    this.openCriticalStreams();
    this.handler.onHandshakeComplete?.();
  }

  onStream(stream: QuicStream): void {
    if (stream.bidirectional && !this.extension) this.onTypedStream(stream, -1, undefined);
    else stream.handler = new UntypedStream(this, stream);
  }

  onStreamCredit(): void {
    this.openCriticalStreams();
    this.extension?.onStreamCredit?.();
  }

  /** RFC 9297 §2 and §2.1. */
  onDatagram(bytes: Uint8Array): void {
    const reader = new Reader(bytes);
    if (bytes.length === 0 || bytes.length < varintSizeFromPrefix(bytes[0]) || bytes[0] >= OVERSIZED_QUARTER_ID) {
      this.close(H3ErrorCode.H3_DATAGRAM_ERROR, 'a datagram has no valid Quarter Stream ID');
      return;
    }
    const streamId = 4 * reader.varint();
    if (this.exchanges.get(streamId)?.admitDatagram() ?? true) this.extension?.onDatagram(streamId, reader.rest());
  }

  onPathChange(): void {
    this.extension?.onPathChange?.();
    this.handler.onPathChange?.();
  }

  onClose(reason: CloseReason): void {
    this.closed = true;
    const steps = [...this.exchanges.values()].map((exchange) => (): void => exchange.onConnectionClose(reason));
    steps.push(
      () => this.extension?.onClose?.(reason),
      () => this.handler.onClose?.(reason),
    );
    eachEvenIfThrows(steps, (step) => step());
  }
}

/** One request's handler that throws must not strand the others. The first error is thrown on at the end. */
export function eachEvenIfThrows<T>(items: readonly T[], visit: (item: T) => void): void {
  const errors: unknown[] = [];
  for (const item of items) {
    try {
      visit(item);
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}
