import { copyBytes, DecodeError, decodeUtf8, EMPTY_BYTES, type Reader, Writer } from '../bytes/index.js';
import { CIPHER_SUITES } from './algorithms.js';
import type { CipherSuite } from './api.js';
import type { EarlyDataPass } from './tickets.js';
import { readAll, readList, readVector, writeVector, writeVectors } from './wire.js';

/** What both ends remember of a connection in order to resume it. Times are in milliseconds since 1970. */
export interface ResumptionState {
  readonly quicVersion: number;
  readonly suite: CipherSuite;
  readonly psk: Uint8Array;
  readonly issuedAt: number;
  readonly ageAdd: number;
  /** When the full handshake took place that this one descends from. */
  readonly authenticatedAt: number;
  /** The server's name, or '' for none. */
  readonly name: string;
  readonly alpn: string;
  readonly peerCertificates: readonly Uint8Array[];
}

/** What a server seals in a ticket. */
export interface TicketState extends ResumptionState {
  /** Present if the ticket allows early data. `context` is a hash of what that data relies on. */
  readonly earlyData: (EarlyDataPass & { readonly context: Uint8Array }) | undefined;
}

/** What a client gives to its user. */
export interface SavedSession extends ResumptionState {
  readonly ticket: Uint8Array;
  /** In seconds. */
  readonly lifetime: number;
  /** A hash of the certificates that the client had to offer. */
  readonly identity: Uint8Array;
  /** The server's, present if the ticket allows early data. */
  readonly transportParameters: Uint8Array | undefined;
}

const SESSION_VERSION = 1;
const TYPICAL_TICKET_STATE_SIZE = 192;

function writeState(writer: Writer, state: ResumptionState): void {
  writer.uint16(state.suite.id).uint32(state.quicVersion).bytes(state.psk);
  writer.varint(Math.floor(state.issuedAt)).uint32(state.ageAdd).varint(Math.floor(state.authenticatedAt));
  writeVector(writer, 2, Buffer.from(state.name));
  writeVector(writer, 1, Buffer.from(state.alpn));
  writeVectors(writer, 3, 3, state.peerCertificates);
}

function readState(reader: Reader): ResumptionState {
  const suiteId = reader.uint16();
  const suite = CIPHER_SUITES.find(({ id }) => id === suiteId);
  if (!suite) throw new DecodeError('the cipher suite is unknown');
  return {
    suite,
    quicVersion: reader.uint32(),
    psk: reader.bytes(suite.hashLength),
    issuedAt: reader.varint(),
    ageAdd: reader.uint32(),
    authenticatedAt: reader.varint(),
    name: decodeUtf8(readVector(reader, 2)),
    alpn: decodeUtf8(readVector(reader, 1)),
    peerCertificates: readList(reader, 3, 0, (items) => copyBytes(readVector(items, 3, 1))),
  };
}

function readIfValid<T>(bytes: Uint8Array, read: (reader: Reader) => T): T | undefined {
  try {
    return readAll(bytes, read);
  } catch (error) {
    if (error instanceof DecodeError) return undefined;
    throw error;
  }
}

export function encodeTicketState(state: TicketState): Uint8Array {
  const writer = new Writer(TYPICAL_TICKET_STATE_SIZE);
  writeState(writer, state);
  if (state.earlyData) {
    writeVector(writer, 1, state.earlyData.issuer);
    writeVector(writer.varint(state.earlyData.serial), 1, state.earlyData.context);
  }
  return writer.finish();
}

export function decodeTicketState(bytes: Uint8Array): TicketState | undefined {
  return readIfValid(bytes, (reader) => ({
    ...readState(reader),
    earlyData:
      reader.remaining > 0
        ? { issuer: readVector(reader, 1), serial: reader.varint(), context: readVector(reader, 1) }
        : undefined,
  }));
}

export function encodeSavedSession(session: SavedSession): Uint8Array {
  const writer = new Writer(1024).uint8(SESSION_VERSION);
  writeState(writer, session);
  writeVector(writer, 2, session.ticket);
  writeVector(writer.uint32(session.lifetime), 1, session.identity);
  writeVector(writer.uint8(session.transportParameters ? 1 : 0), 2, session.transportParameters ?? EMPTY_BYTES);
  return copyBytes(writer.finish());
}

/** Undefined if `bytes` is damaged or of another version. */
export function decodeSavedSession(bytes: Uint8Array): SavedSession | undefined {
  return readIfValid(copyBytes(bytes), (reader) => {
    if (reader.uint8() !== SESSION_VERSION) throw new DecodeError('the version is unknown');
    const state = readState(reader);
    const ticket = readVector(reader, 2, 1);
    const lifetime = reader.uint32();
    const identity = readVector(reader, 1);
    const allowsEarlyData = reader.uint8() === 1;
    const parameters = readVector(reader, 2);
    return { ...state, ticket, lifetime, identity, transportParameters: allowsEarlyData ? parameters : undefined };
  });
}
