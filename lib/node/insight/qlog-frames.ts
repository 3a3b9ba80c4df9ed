import { decodeUtf8, toHex } from '../../bytes/index.js';
import { type AckFrame, type FrameSink, readFrames } from '../../quic/index.js';

const streamType = (bidirectional: boolean): string => (bidirectional ? 'bidirectional' : 'unidirectional');

/** Describes frames in qlog's words. Application data and tokens are left out: a log is made to be passed around. */
class FrameDescriber implements FrameSink {
  readonly frames: object[] = [];

  constructor(private readonly ackDelayExponent: number) {}

  onFrameType(): void {}

  onPadding(length: number): void {
    this.add('padding', { length });
  }

  onPing(): void {
    this.add('ping');
  }

  onAck({ delay, ranges, rangeCount, hasEcn, ect0, ect1, ce }: AckFrame): void {
    this.add('ack', {
      ack_delay: (delay * 2 ** this.ackDelayExponent) / 1000,
      acked_ranges: Array.from({ length: rangeCount }, (_, i) => [ranges[2 * i + 1], ranges[2 * i]]).reverse(),
      ...(hasEcn && { ect0, ect1, ce }),
    });
  }

  onResetStream(id: number, code: number, finalSize: number, reliableSize: number | undefined): void {
    const type = reliableSize === undefined ? 'reset_stream' : 'reset_stream_at';
    this.add(type, { stream_id: id, error_code: code, final_size: finalSize, reliable_size: reliableSize });
  }

  onStopSending(id: number, code: number): void {
    this.add('stop_sending', { stream_id: id, error_code: code });
  }

  onCrypto(offset: number, { length }: Uint8Array): void {
    this.add('crypto', { offset, length });
  }

  onNewToken({ length }: Uint8Array): void {
    this.add('new_token', { token: { length } });
  }

  onStream(id: number, offset: number, { length }: Uint8Array, fin: boolean): void {
    this.add('stream', { stream_id: id, offset, length, fin });
  }

  onMaxData(maximum: number): void {
    this.add('max_data', { maximum });
  }

  onMaxStreamData(id: number, maximum: number): void {
    this.add('max_stream_data', { stream_id: id, maximum });
  }

  onMaxStreams(bidirectional: boolean, maximum: number): void {
    this.add('max_streams', { stream_type: streamType(bidirectional), maximum });
  }

  onDataBlocked(limit: number): void {
    this.add('data_blocked', { limit });
  }

  onStreamDataBlocked(id: number, limit: number): void {
    this.add('stream_data_blocked', { stream_id: id, limit });
  }

  onStreamsBlocked(bidirectional: boolean, limit: number): void {
    this.add('streams_blocked', { stream_type: streamType(bidirectional), limit });
  }

  onNewConnectionId(sequence: number, retirePriorTo: number, id: Uint8Array): void {
    this.add('new_connection_id', {
      sequence_number: sequence,
      retire_prior_to: retirePriorTo,
      connection_id: toHex(id),
    });
  }

  onRetireConnectionId(sequence: number): void {
    this.add('retire_connection_id', { sequence_number: sequence });
  }

  onPathChallenge(data: Uint8Array): void {
    this.add('path_challenge', { data: toHex(data) });
  }

  onPathResponse(data: Uint8Array): void {
    this.add('path_response', { data: toHex(data) });
  }

  onConnectionClose(code: number, frameType: number | undefined, reason: Uint8Array): void {
    this.add('connection_close', {
      error_space: frameType === undefined ? 'application' : 'transport',
      error_code: code,
      raw_error_code: code,
      reason: decodeUtf8(reason),
      trigger_frame_type: frameType,
    });
  }

  onHandshakeDone(): void {
    this.add('handshake_done');
  }

  onDatagram({ length }: Uint8Array): void {
    this.add('datagram', { length });
  }

  onAckFrequency(sequence: number, threshold: number, maxDelay: number, reordering: number): void {
    this.add('ack_frequency', {
      sequence_number: sequence,
      ack_eliciting_threshold: threshold,
      request_max_ack_delay: maxDelay / 1000,
      reordering_threshold: reordering,
    });
  }

  add(type: string, fields?: object): void {
    this.frames.push({ frame_type: type, ...fields });
  }
}

export function describeFrames(payload: Uint8Array, ackDelayExponent: number): object[] {
  const describer = new FrameDescriber(ackDelayExponent);
  try {
    readFrames(payload, describer);
  } catch {
    // The connection meets the same fault, and its close is logged with the reason.
    describer.add('unknown');
  }
  return describer.frames;
}
