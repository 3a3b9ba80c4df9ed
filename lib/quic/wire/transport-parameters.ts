import { copyBytes, DecodeError, EMPTY_BYTES, Reader, varintSize, Writer } from '../../bytes/index.js';
import type { SocketAddress } from '../api.js';
import { TransportError } from '../errors.js';
import { MIN_DATAGRAM_SIZE } from '../limits.js';
import { decodeIp, encodeIp } from './address.js';
import { RESET_TOKEN_LENGTH, readStreamCount } from './frames.js';
import { MAX_CONNECTION_ID_LENGTH } from './header.js';

export interface PreferredAddress {
  ipv4?: SocketAddress | undefined;
  ipv6?: SocketAddress | undefined;
  connectionId: Uint8Array;
  resetToken: Uint8Array;
}

/** RFC 9368 §3. */
export interface VersionInformation {
  chosen: number;
  available: number[];
}

/** RFC 9000 §18.2 and the extensions. */
export interface TransportParameters {
  originalDestinationConnectionId: Uint8Array | undefined;
  maxIdleTimeout: number;
  statelessResetToken: Uint8Array | undefined;
  maxUdpPayloadSize: number;
  initialMaxData: number;
  initialMaxStreamDataBidiLocal: number;
  initialMaxStreamDataBidiRemote: number;
  initialMaxStreamDataUni: number;
  initialMaxStreamsBidi: number;
  initialMaxStreamsUni: number;
  ackDelayExponent: number;
  maxAckDelay: number;
  disableActiveMigration: boolean;
  preferredAddress: PreferredAddress | undefined;
  activeConnectionIdLimit: number;
  initialSourceConnectionId: Uint8Array | undefined;
  retrySourceConnectionId: Uint8Array | undefined;
  versionInformation: VersionInformation | undefined;
  resetStreamAt: boolean;
  maxDatagramFrameSize: number;
  /** In microseconds: the peer takes ACK_FREQUENCY frames, in the current or in the early form. */
  minAckDelay: number | undefined;
  earlyMinAckDelay: number | undefined;
}

/** What holds for a parameter that is absent. */
export const DEFAULT_PARAMETERS: Readonly<TransportParameters> = {
  originalDestinationConnectionId: undefined,
  maxIdleTimeout: 0,
  statelessResetToken: undefined,
  maxUdpPayloadSize: 65_527,
  initialMaxData: 0,
  initialMaxStreamDataBidiLocal: 0,
  initialMaxStreamDataBidiRemote: 0,
  initialMaxStreamDataUni: 0,
  initialMaxStreamsBidi: 0,
  initialMaxStreamsUni: 0,
  ackDelayExponent: 3,
  maxAckDelay: 25,
  disableActiveMigration: false,
  preferredAddress: undefined,
  activeConnectionIdLimit: 2,
  initialSourceConnectionId: undefined,
  retrySourceConnectionId: undefined,
  versionInformation: undefined,
  resetStreamAt: false,
  maxDatagramFrameSize: 0,
  minAckDelay: undefined,
  earlyMinAckDelay: undefined,
};

interface Codec<T> {
  read(reader: Reader): T;
  /** Writes the length and the value. */
  write(writer: Writer, value: T): void;
}

function invalid(reason: string): TransportError {
  return new TransportError('TRANSPORT_PARAMETER_ERROR', reason);
}

function writePrefixed(writer: Writer, bytes: Uint8Array): void {
  writer.varint(bytes.length).bytes(bytes);
}

function integer(min: number = 0, max: number = Infinity): Codec<number> {
  return {
    read(reader) {
      const value = reader.varint();
      if (value < min || value > max) throw new DecodeError('out of range');
      return value;
    },
    write: (writer, value) => void writer.varint(varintSize(value)).varint(value),
  };
}

function bytes(min: number, max: number): Codec<Uint8Array> {
  return {
    read(reader) {
      if (reader.remaining < min || reader.remaining > max) throw new DecodeError('wrong length');
      return copyBytes(reader.rest());
    },
    write: writePrefixed,
  };
}

const connectionId = bytes(0, MAX_CONNECTION_ID_LENGTH);
const streamCount: Codec<number> = { ...integer(), read: (reader) => readStreamCount(reader, invalid) };
const flag: Codec<boolean> = { read: () => true, write: (writer) => writePrefixed(writer, EMPTY_BYTES) };

function readAddress(reader: Reader, length: number): SocketAddress | undefined {
  const ip = reader.bytes(length);
  const port = reader.uint16();
  return port === 0 || ip.every((byte) => byte === 0) ? undefined : { address: decodeIp(ip), port };
}

const preferredAddress: Codec<PreferredAddress> = {
  read(reader) {
    const ipv4 = readAddress(reader, 4);
    const ipv6 = readAddress(reader, 16);
    const id = copyBytes(reader.bytes(reader.uint8()));
    if (id.length < 1 || id.length > MAX_CONNECTION_ID_LENGTH) throw new DecodeError('wrong length');
    return { ipv4, ipv6, connectionId: id, resetToken: copyBytes(reader.bytes(RESET_TOKEN_LENGTH)) };
  },
  write(writer, { ipv4, ipv6, connectionId: id, resetToken }) {
    const value = new Writer();
    value.bytes(encodeIp(ipv4?.address ?? '0.0.0.0')).uint16(ipv4?.port ?? 0);
    value.bytes(encodeIp(ipv6?.address ?? '::')).uint16(ipv6?.port ?? 0);
    writePrefixed(writer, value.uint8(id.length).bytes(id).bytes(resetToken).finish());
  },
};

const versionInformation: Codec<VersionInformation> = {
  read(reader) {
    const chosen = reader.uint32();
    const available: number[] = [];
    while (reader.remaining > 0) available.push(reader.uint32());
    if (chosen === 0 || available.includes(0)) throw new DecodeError('version 0'); // RFC 9368 §4
    return { chosen, available };
  },
  write(writer, { chosen, available }) {
    writer.varint(4 + 4 * available.length).uint32(chosen);
    for (const version of available) writer.uint32(version);
  },
};

interface Parameter {
  readonly id: number;
  readonly name: keyof TransportParameters;
  read(reader: Reader, into: TransportParameters): void;
  write(writer: Writer, from: Partial<TransportParameters>): void;
}

function parameter<K extends keyof TransportParameters>(
  id: number,
  name: K,
  codec: Codec<NonNullable<TransportParameters[K]>>,
): Parameter {
  return {
    id,
    name,
    read(reader, into) {
      into[name] = codec.read(reader);
    },
    write(writer, from) {
      const value: TransportParameters[K] | undefined = from[name];
      if (value !== undefined && value !== DEFAULT_PARAMETERS[name]) codec.write(writer.varint(id), value);
    },
  };
}

const PARAMETERS: readonly Parameter[] = [
  parameter(0x00, 'originalDestinationConnectionId', connectionId),
  parameter(0x01, 'maxIdleTimeout', integer()),
  parameter(0x02, 'statelessResetToken', bytes(RESET_TOKEN_LENGTH, RESET_TOKEN_LENGTH)),
  parameter(0x03, 'maxUdpPayloadSize', integer(MIN_DATAGRAM_SIZE)),
  parameter(0x04, 'initialMaxData', integer()),
  parameter(0x05, 'initialMaxStreamDataBidiLocal', integer()),
  parameter(0x06, 'initialMaxStreamDataBidiRemote', integer()),
  parameter(0x07, 'initialMaxStreamDataUni', integer()),
  parameter(0x08, 'initialMaxStreamsBidi', streamCount),
  parameter(0x09, 'initialMaxStreamsUni', streamCount),
  parameter(0x0a, 'ackDelayExponent', integer(0, 20)),
  parameter(0x0b, 'maxAckDelay', integer(0, 2 ** 14 - 1)),
  parameter(0x0c, 'disableActiveMigration', flag),
  parameter(0x0d, 'preferredAddress', preferredAddress),
  parameter(0x0e, 'activeConnectionIdLimit', integer(2)),
  parameter(0x0f, 'initialSourceConnectionId', connectionId),
  parameter(0x10, 'retrySourceConnectionId', connectionId),
  parameter(0x11, 'versionInformation', versionInformation),
  parameter(0x1d, 'resetStreamAt', flag),
  parameter(0x20, 'maxDatagramFrameSize', integer()),
  parameter(0xff04_de1b, 'minAckDelay', integer()),
  parameter(0xff02_de1a, 'earlyMinAckDelay', integer()),
];
const PARAMETERS_BY_ID = new Map(PARAMETERS.map((known) => [known.id, known]));

/** `grease` picks a reserved parameter to add, which the peer must ignore (RFC 9000 §18.1). */
export function encodeTransportParameters(parameters: Partial<TransportParameters>, grease?: number): Uint8Array {
  const writer = new Writer(192);
  if (grease !== undefined) writePrefixed(writer.varint(31 * grease + 27), EMPTY_BYTES);
  for (const known of PARAMETERS) known.write(writer, parameters);
  return writer.finish();
}

/** Throws `TransportError` for parameters that are invalid from either role. */
export function decodeTransportParameters(encoded: Uint8Array): TransportParameters {
  const parameters = { ...DEFAULT_PARAMETERS };
  const reader = new Reader(encoded);
  const seen = new Set<number>();
  let known: Parameter | undefined;
  try {
    while (reader.remaining > 0) {
      const id = reader.varint();
      known = PARAMETERS_BY_ID.get(id);
      // Ids above 2^53 are rounded, so two of them can look alike.
      if (seen.has(id) && Number.isSafeInteger(id)) throw invalid(`transport parameter ${id} is repeated`); // §7.4
      seen.add(id);
      const value = new Reader(reader.bytes(reader.varint()));
      known?.read(value, parameters);
      if (known !== undefined && value.remaining > 0) throw new DecodeError('too long');
      known = undefined;
    }
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    throw invalid(`invalid transport parameter${known ? ` ${known.name}` : ''}: ${error.message}`);
  }
  return parameters;
}
