import { join } from 'node:path';
import { toHex } from '../../bytes/index.js';
import {
  type CloseReason,
  type ConnectionStats,
  type ConnectionTracer,
  type DropReason,
  decodeTransportParameters,
  type PacketTypeName,
} from '../../quic/index.js';
import { performance } from '../timers.js';
import { QlogFile } from './qlog-file.js';
import { describeFrames } from './qlog-frames.js';

export type Tracing = (originalId: Uint8Array, isServer: boolean) => ConnectionTracer;

const DEFAULT_ACK_DELAY_EXPONENT = 3;

const DROP_TRIGGERS: Partial<Record<DropReason, string>> = {
  malformed: 'header_parse_error',
  undecryptable: 'payload_decrypt_error',
  keysUnavailable: 'key_unavailable',
  unexpected: 'unexpected_packet',
};

function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

/** With a reset token, a reader of the log could end the connection. */
function describeParameter(value: unknown): unknown {
  if (value instanceof Uint8Array) return toHex(value);
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  const fields = Object.entries(value).filter(([name]) => !/resetToken/i.test(name));
  return Object.fromEntries(fields.map(([name, field]) => [snakeCase(name), describeParameter(field)]));
}

/** One connection's log in qlog 0.3, the latest version that qvis reads. */
class QlogTracer implements ConnectionTracer {
  private readonly file: QlogFile;
  private readonly start = performance.now();
  private readonly ackDelayExponents = { local: DEFAULT_ACK_DELAY_EXPONENT, remote: DEFAULT_ACK_DELAY_EXPONENT };
  private time = 0;

  constructor(folder: string, originalId: Uint8Array, isServer: boolean) {
    const id = toHex(originalId);
    const role = isServer ? 'server' : 'client';
    this.file = new QlogFile(join(folder, `${id}_${role}.sqlog`));
    this.file.write({
      qlog_version: '0.3',
      qlog_format: 'JSON-SEQ',
      title: 'quillon',
      trace: {
        vantage_point: { name: 'quillon', type: role },
        common_fields: { group_id: id, ODCID: id, time_format: 'relative', reference_time: Date.now() },
      },
    });
  }

  packetSent(now: number, type: PacketTypeName, number: number, size: number, payload: Uint8Array): void {
    const frames = describeFrames(payload, this.ackDelayExponents.local);
    this.event(now, 'transport:packet_sent', { header: header(type, number), raw: { length: size }, frames });
  }

  packetReceived(now: number, type: PacketTypeName, number: number, size: number, payload: Uint8Array): void {
    const frames = describeFrames(payload, this.ackDelayExponents.remote);
    this.event(now, 'transport:packet_received', { header: header(type, number), raw: { length: size }, frames });
  }

  packetLost(now: number, type: PacketTypeName, number: number): void {
    this.event(now, 'recovery:packet_lost', { header: header(type, number) });
  }

  packetDropped(now: number, reason: DropReason, size: number): void {
    const trigger = DROP_TRIGGERS[reason] ?? snakeCase(reason);
    this.event(now, 'transport:packet_dropped', { raw: { length: size }, trigger });
  }

  metrics(now: number, stats: ConnectionStats): void {
    this.event(now, 'recovery:metrics_updated', {
      min_rtt: stats.minRtt,
      smoothed_rtt: stats.smoothedRtt,
      rtt_variance: stats.rttVariation,
      congestion_window: stats.congestionWindow,
      bytes_in_flight: stats.bytesInFlight,
      pacing_rate: Math.round(8 * stats.estimatedSendRate),
    });
  }

  parameters(now: number, owner: 'local' | 'remote', encoded: Uint8Array): void {
    try {
      const parameters = decodeTransportParameters(encoded);
      this.ackDelayExponents[owner] = parameters.ackDelayExponent;
      this.event(now, 'transport:parameters_set', { owner, ...(describeParameter(parameters) as object) });
    } catch {
      // The connection meets the same fault, and its close is logged with the reason.
    }
  }

  closed(now: number, { kind, remote, code, reason }: CloseReason): void {
    this.event(now, 'connectivity:connection_closed', {
      owner: remote ? 'remote' : 'local',
      trigger: kind === 'transport' ? 'error' : kind.replace('-', '_'),
      [kind === 'application' ? 'application_code' : 'connection_code']: code,
      reason,
    });
    this.file.flush();
  }

  /** A turn's packets carry the time at which it began, and qvis wants times in order. */
  private event(now: number, name: string, data: object): void {
    this.time = Math.max(this.time, Math.round(1000 * (now - this.start)) / 1000);
    this.file.write({ time: this.time, name, data });
  }
}

function header(type: PacketTypeName, number: number): object {
  return { packet_type: type, packet_number: type === 'retry' ? undefined : number };
}

/** Undefined if neither the `qlog` option nor QLOGDIR names a folder. */
export function qlogTracing(option: string | undefined): Tracing | undefined {
  const folder = option ?? process.env.QLOGDIR;
  return folder ? (originalId, isServer) => new QlogTracer(folder, originalId, isServer) : undefined;
}
