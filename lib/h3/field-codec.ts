import { varintSize } from '../bytes/index.js';
import { type DecodeResult, QpackDecoder, QpackEncoder } from '../qpack/index.js';
import type { QuicConnection, QuicStream } from '../quic/index.js';
import type { Fields, Settings } from './api.js';
import { CriticalStream } from './critical-stream.js';
import { FrameType, StreamType } from './frames.js';
import { MAX_HELD_CANCELLATION_BYTES, QPACK_BLOCKED_STREAMS, QPACK_TABLE_CAPACITY } from './limits.js';
import { frameScratch, instructionScratch } from './scratch.js';
import { SettingId } from './settings.js';

/** The type of HEADERS, and the longest varint. */
const MAX_FRAME_HEADER_SIZE = 9;

/**
 * A connection's QPACK encoder and decoder, tied to the streams that carry their instructions. Each stream is opened
 * only if its table is in use: that saves memory, and Deno takes no WebTransport stream after two of other types.
 */
export class FieldCodec {
  readonly encoder = new QpackEncoder();
  readonly decoder: QpackDecoder;
  private readonly encoderStream: CriticalStream;
  private readonly decoderStream: CriticalStream;

  constructor(
    quic: QuicConnection,
    readonly maxSectionSize: number,
  ) {
    this.decoder = new QpackDecoder(QPACK_TABLE_CAPACITY, QPACK_BLOCKED_STREAMS[quic.isServer ? 'server' : 'client']);
    this.encoderStream = new CriticalStream(quic, StreamType.qpackEncoder);
    this.decoderStream = new CriticalStream(quic, StreamType.qpackDecoder);
  }

  onStreamCredit(): void {
    this.decoderStream.onStreamCredit();
  }

  applyPeerSettings(settings: Settings): void {
    const capacity = settings.get(SettingId.qpackMaxTableCapacity) ?? 0;
    if (capacity > 0) this.encoderStream.open();
    // Without a stream for its insertions, a section that refers to them would be blocked for good.
    if (!this.encoderStream.isOpen) return;
    this.encoder.configure(capacity, settings.get(SettingId.qpackBlockedStreams) ?? 0);
  }

  /** Writes a HEADERS frame. */
  writeSection(stream: QuicStream, section: Fields): void {
    // The frame's header is filled in once the length is known.
    const writer = frameScratch.begin();
    writer.skip(MAX_FRAME_HEADER_SIZE);
    this.encoder.encode(stream.id, section, writer, instructionScratch.begin());
    this.encoderStream.write(instructionScratch);
    const end = writer.offset;
    const length = end - MAX_FRAME_HEADER_SIZE;
    const start = MAX_FRAME_HEADER_SIZE - 1 - varintSize(length);
    writer.offset = start;
    writer.uint8(FrameType.headers).varint(length).offset = end;
    frameScratch.writeTo(stream, start);
  }

  readSection(streamId: number, payload: Uint8Array): DecodeResult {
    const result = this.decoder.decode(streamId, payload, this.maxSectionSize, instructionScratch.begin());
    this.decoderStream.write(instructionScratch);
    return result;
  }

  cancelStream(streamId: number): void {
    this.decoder.cancelStream(streamId, instructionScratch.begin());
    this.decoderStream.write(instructionScratch);
    // A cancellation matters only to a peer that uses its table, so the first ones wait for an insertion.
    if (this.decoderStream.backlogSize > MAX_HELD_CANCELLATION_BYTES) this.decoderStream.open();
  }

  acknowledgeInsertions(): void {
    this.decoder.acknowledgeInsertions(instructionScratch.begin());
    this.decoderStream.write(instructionScratch);
    if (this.decoder.hasInsertions) this.decoderStream.open();
  }
}
