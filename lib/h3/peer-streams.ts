import { Buffer } from 'node:buffer';
import { DecodeError, Reader } from '../bytes/index.js';
import type { QuicStream, StreamHandler } from '../quic/index.js';
import type { Priority, Settings } from './api.js';
import { H3Error, H3ErrorCode } from './errors.js';
import type { FieldCodec } from './field-codec.js';
import { FrameReader, FrameType, isKnownFrameType, unexpectedFrame } from './frames.js';
import { MAX_CONTROL_FRAME_SIZE } from './limits.js';
import { parsePriority } from './priority.js';
import { readSettings } from './settings.js';

// Readers for the streams that the peer opens, other than request streams.

/** What these readers tell their connection, and ask of it. */
export interface PeerStreamHost {
  readonly quic: { readonly isServer: boolean };
  readonly codec: FieldCodec;
  readonly peerSettings: Settings | undefined;
  readonly isOpen: boolean;
  onTypedStream(stream: QuicStream, type: number, stopCode: number | undefined): void;
  onPeerSettings(settings: Settings): void;
  onPeerGoaway(id: number): void;
  onPriorityUpdate?(streamId: number, priority: Priority): void;
  onUnknownFrame(type: number): void;
  /** The table entries that these streams' fields waited for have come. */
  onUnblocked(streamIds: readonly number[]): void;
  chargeOverhead(): void;
  close(code: number, reason: string): void;
  closeOnError(error: unknown): void;
}

/** Waits for a stream's first varint. It may never come (RFC 9114 §6.2). */
export class UntypedStream implements StreamHandler {
  private readonly reader: FrameReader;
  private stopCode: number | undefined;

  constructor(
    private readonly connection: PeerStreamHost,
    stream: QuicStream,
  ) {
    this.reader = new FrameReader(stream);
  }

  onReadable(stream: QuicStream): void {
    const type = this.reader.readVarint();
    if (type >= 0) this.connection.onTypedStream(stream, type, this.stopCode);
    else if (stream.readEnded) this.onReset(stream);
  }

  onReset(stream: QuicStream): void {
    if (stream.bidirectional) stream.reset(H3ErrorCode.H3_REQUEST_CANCELLED);
  }

  onStopSending(_stream: QuicStream, code: number): void {
    this.stopCode = code;
  }
}

/** A stream that must stay open for as long as the connection does (RFC 9114 §6.2.1, RFC 9204 §4.2). */
export abstract class CriticalStreamReader implements StreamHandler {
  constructor(protected readonly connection: PeerStreamHost) {}

  protected abstract drain(stream: QuicStream): void;

  onReadable(stream: QuicStream): void {
    try {
      this.drain(stream);
    } catch (error) {
      this.connection.closeOnError(error);
    }
    if (stream.readEnded) this.onReset();
  }

  onReset(): void {
    this.connection.close(H3ErrorCode.H3_CLOSED_CRITICAL_STREAM, 'the peer closed a control or QPACK stream');
  }
}

export class EncoderStreamReader extends CriticalStreamReader {
  protected drain(stream: QuicStream): void {
    const { codec } = this.connection;
    for (let bytes = stream.read(); bytes !== null; bytes = stream.read()) codec.decoder.receive(bytes);
    try {
      this.connection.onUnblocked(codec.decoder.unblockedStreams());
    } finally {
      codec.acknowledgeInsertions();
    }
  }
}

export class DecoderStreamReader extends CriticalStreamReader {
  protected drain(stream: QuicStream): void {
    for (let bytes = stream.read(); bytes !== null; bytes = stream.read()) this.connection.codec.encoder.receive(bytes);
  }
}

const FROM_SERVERS: readonly number[] = [FrameType.goaway, FrameType.cancelPush];
const FROM_CLIENTS: readonly number[] = [
  ...FROM_SERVERS,
  FrameType.maxPushId,
  FrameType.priorityUpdate,
  FrameType.pushPriorityUpdate,
];

function idError(reason: string): H3Error {
  return new H3Error(H3ErrorCode.H3_ID_ERROR, reason);
}

/** Looks at the last byte of the varint that `reader` has just read, since a large value is rounded. */
function wasRequestStreamId(reader: Reader): boolean {
  return (reader.buffer[reader.offset - 1] & 0x03) === 0;
}

export class ControlStreamReader extends CriticalStreamReader {
  private readonly frames: FrameReader;
  private goawayId = Number.POSITIVE_INFINITY;
  private maxPushId = 0;

  constructor(connection: PeerStreamHost, stream: QuicStream) {
    super(connection);
    this.frames = new FrameReader(stream);
  }

  protected drain(): void {
    const { frames, connection } = this;
    while (connection.isOpen) {
      if (frames.type < 0) {
        if (!frames.readType()) return;
        this.checkType(frames.type);
      }
      if (frames.remaining < 0 && !frames.readLength()) return;
      const { type } = frames;
      if (!isKnownFrameType(type)) {
        if (!frames.skipPayload()) return;
        continue;
      }
      if (frames.remaining > MAX_CONTROL_FRAME_SIZE) {
        const hasOneVarint = type !== FrameType.settings && type < FrameType.priorityUpdate;
        const code = hasOneVarint ? H3ErrorCode.H3_FRAME_ERROR : H3ErrorCode.H3_EXCESSIVE_LOAD;
        throw new H3Error(code, 'a control frame is too large');
      }
      const payload = frames.readPayload();
      if (payload === null) return;
      try {
        this.onFrame(type, new Reader(payload));
      } catch (error) {
        throw error instanceof DecodeError ? new H3Error(H3ErrorCode.H3_FRAME_ERROR, error.message) : error;
      }
    }
  }

  private checkType(type: number): void {
    const { connection } = this;
    if (connection.peerSettings === undefined) {
      if (type === FrameType.settings) return;
      throw new H3Error(H3ErrorCode.H3_MISSING_SETTINGS, 'the control stream does not start with SETTINGS');
    }
    if (!isKnownFrameType(type)) connection.onUnknownFrame(type);
    else if ((connection.quic.isServer ? FROM_CLIENTS : FROM_SERVERS).includes(type)) connection.chargeOverhead();
    else throw unexpectedFrame(type, 'on the control stream');
  }

  private onFrame(type: number, payload: Reader): void {
    if (type === FrameType.settings) {
      this.connection.onPeerSettings(readSettings(payload.buffer));
      return;
    }
    const id = payload.varint();
    if (type === FrameType.priorityUpdate) {
      if (!wasRequestStreamId(payload)) throw idError('PRIORITY_UPDATE names no request stream');
      this.connection.onPriorityUpdate?.(id, parsePriority(Buffer.from(payload.rest()).toString('latin1')));
      return;
    }
    if (type !== FrameType.pushPriorityUpdate && payload.remaining > 0) {
      throw new DecodeError('a control frame has bytes left over');
    }
    if (type === FrameType.goaway) this.onGoaway(id, wasRequestStreamId(payload));
    else if (type === FrameType.maxPushId) this.onMaxPushId(id);
    // As a server we promise no push, and as a client we allow none (RFC 9114 §7.2.3, RFC 9218 §7.2).
    else throw idError('a frame names a push that does not exist');
  }

  /** RFC 9114 §5.2 and §7.2.6. */
  private onGoaway(id: number, isRequestStreamId: boolean): void {
    if (!this.connection.quic.isServer && !isRequestStreamId) throw idError('GOAWAY names no request stream');
    if (id > this.goawayId) throw idError('GOAWAY raises an earlier id');
    this.goawayId = id;
    this.connection.onPeerGoaway(id);
  }

  /** RFC 9114 §7.2.7. */
  private onMaxPushId(id: number): void {
    if (id < this.maxPushId) throw idError('MAX_PUSH_ID lowers an earlier id');
    this.maxPushId = id;
  }
}
