import { Reader, Writer } from '../bytes/index.js';
import type { H3Options, Settings } from './api.js';
import { H3Error, H3ErrorCode } from './errors.js';
import { DEFAULT_MAX_FIELD_SECTION_SIZE, QPACK_BLOCKED_STREAMS, QPACK_TABLE_CAPACITY } from './limits.js';

/** RFC 9114 §7.2.4.1, RFC 9204 §5, RFC 9220 §3 and RFC 9297 §2.1.1. */
export const SettingId = {
  qpackMaxTableCapacity: 0x01,
  maxFieldSectionSize: 0x06,
  qpackBlockedStreams: 0x07,
  enableConnectProtocol: 0x08,
  h3Datagram: 0x33,
} as const;

const HTTP2_ONLY_IDS: readonly number[] = [0x00, 0x02, 0x03, 0x04, 0x05];
const FLAG_IDS: readonly number[] = [SettingId.enableConnectProtocol, SettingId.h3Datagram];
/** One of the ids that keep peers in the habit of ignoring unknown ones. */
const RESERVED_ID = 0x1f * 0x51 + 0x21;

/** Appends the payload of our SETTINGS frame. */
export function writeSettings(writer: Writer, isServer: boolean, options: H3Options): Writer {
  writer.varint(SettingId.qpackMaxTableCapacity).varint(QPACK_TABLE_CAPACITY);
  writer.varint(SettingId.maxFieldSectionSize).varint(options.maxFieldSectionSize ?? DEFAULT_MAX_FIELD_SECTION_SIZE);
  writer.varint(SettingId.qpackBlockedStreams).varint(QPACK_BLOCKED_STREAMS[isServer ? 'server' : 'client']);
  if (isServer) writer.varint(SettingId.enableConnectProtocol).varint(1);
  writer.varint(SettingId.h3Datagram).varint(1);
  for (const [id, value] of options.settings ?? []) writer.varint(id).varint(value);
  return writer.varint(RESERVED_ID).varint(0);
}

/** The bytes for `ServerOptions.earlyDataContext`: early data is taken only under the same SETTINGS (§7.2.4.2). */
export function earlyDataContext(options: H3Options = {}): Uint8Array {
  return writeSettings(new Writer(), true, options).finish();
}

/** Throws `DecodeError` for a payload that is cut off. */
export function readSettings(payload: Uint8Array): Settings {
  const settings = new Map<number, number>();
  for (const reader = new Reader(payload); reader.remaining > 0; ) {
    const id = reader.varint();
    const value = reader.varint();
    // Larger ids are rounded, so two of them could pass for duplicates. None has a meaning.
    if (!Number.isSafeInteger(id)) continue;
    const problem = settingProblem(id, value, settings);
    if (problem) throw new H3Error(H3ErrorCode.H3_SETTINGS_ERROR, `setting 0x${id.toString(16)} ${problem}`);
    settings.set(id, value);
  }
  return settings;
}

function settingProblem(id: number, value: number, earlier: Settings): string | undefined {
  if (earlier.has(id)) return 'came twice';
  if (HTTP2_ONLY_IDS.includes(id)) return 'belongs to HTTP/2';
  return FLAG_IDS.includes(id) && value > 1 ? 'must be 0 or 1' : undefined;
}
