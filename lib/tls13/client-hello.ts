import { DecodeError, decodeUtf8, EMPTY_BYTES, encodeUtf8, type Reader, type Writer } from '../bytes/index.js';
import { Alert, illegalParameter, missingExtension } from './alerts.js';
import { TlsAlert } from './api.js';
import {
  type Extensions,
  ExtensionType,
  type KeyShareEntry,
  readExtension,
  readExtensions,
  readFlag,
  readKeyShare,
  readProtocols,
  writeExtension,
  writeKeyShare,
  writeProtocols,
} from './extensions.js';
import { LEGACY_VERSION, RANDOM_LENGTH, TLS_1_3 } from './server-hello.js';
import {
  HandshakeType,
  readCodes,
  readList,
  readMessage,
  readVector,
  writeCodes,
  writeMessage,
  writeVector,
  writeVectors,
} from './wire.js';

export interface PskOffer {
  readonly ticket: Uint8Array;
  readonly obfuscatedAge: number;
  readonly binder: Uint8Array;
}

/** RFC 8446 §4.1.2. A list is empty where its extension is absent. */
export interface ClientHello {
  readonly random: Uint8Array;
  readonly sessionId: Uint8Array;
  readonly cipherSuites: readonly number[];
  readonly servername: string | undefined;
  readonly protocols: readonly string[];
  readonly groups: readonly number[];
  readonly keyShares: readonly KeyShareEntry[];
  readonly signatureSchemes: readonly number[];
  readonly transportParameters: Uint8Array;
  readonly cookie: Uint8Array | undefined;
  /** Whether the client takes `psk_dhe_ke`, the one mode of resumption with forward secrecy. */
  readonly canResume: boolean;
  readonly earlyData: boolean;
  readonly psks: readonly PskOffer[];
}

const PSK_DHE_KE = 1;
const HOST_NAME = 0;
const MAX_SESSION_ID_LENGTH = 32;
const MIN_BINDER_LENGTH = 32;

/** A reserved value that keeps servers tolerant of unknown ones (RFC 8701). */
export const GREASE = 0x5a5a;

/** RFC 6066 §3 asks for an ASCII host name. This is laxer, but keeps control characters from the application. */
export function isServerName(name: string): boolean {
  return /^[!-~]{1,255}$/.test(name);
}

function readServerName(reader: Reader): string | undefined {
  const entries = readList(reader, 2, 1, (items) => ({ type: items.uint8(), name: readVector(items, 2, 1) }));
  const names = entries.filter(({ type }) => type === HOST_NAME).map(({ name }) => decodeUtf8(name));
  if (names.length > 1 || !names.every(isServerName)) throw illegalParameter('server_name is not one ASCII host name');
  return names[0];
}

function readPsks(reader: Reader): PskOffer[] {
  const identities = readList(reader, 2, 1, (items) => ({
    ticket: readVector(items, 2, 1),
    obfuscatedAge: items.uint32(),
  }));
  const binders = readList(reader, 2, 1, (items) => readVector(items, 1, MIN_BINDER_LENGTH));
  if (binders.length !== identities.length) throw illegalParameter('pre_shared_key needs one binder for each identity');
  return identities.map((identity, i) => ({ ...identity, binder: binders[i] }));
}

/** The bytes at the end of a ClientHello that binders do not cover (RFC 8446 §4.2.11.2). */
export function bindersLength(psks: readonly PskOffer[]): number {
  return psks.reduce((length, { binder }) => length + 1 + binder.length, 2);
}

/** RFC 8446 §4.2.9, §4.2.10, §4.2.11 and §9.2. */
function checkCombination(extensions: Extensions): void {
  const needs = (type: number, name: string): void => {
    if (!extensions.has(type)) throw missingExtension(name);
  };
  if (extensions.has(ExtensionType.preSharedKey)) {
    if ([...extensions.keys()].at(-1) !== ExtensionType.preSharedKey)
      throw illegalParameter('pre_shared_key is not last');
    needs(ExtensionType.pskKeyExchangeModes, 'psk_key_exchange_modes');
  } else {
    needs(ExtensionType.signatureAlgorithms, 'signature_algorithms');
    needs(ExtensionType.supportedGroups, 'supported_groups');
  }
  if (extensions.has(ExtensionType.supportedGroups)) needs(ExtensionType.keyShare, 'key_share');
  if (extensions.has(ExtensionType.keyShare)) needs(ExtensionType.supportedGroups, 'supported_groups');
}

function readBody(reader: Reader): ClientHello {
  const legacyVersion = reader.uint16();
  const random = reader.bytes(RANDOM_LENGTH);
  const sessionId = readVector(reader, 1);
  if (sessionId.length > MAX_SESSION_ID_LENGTH) throw new DecodeError('legacy_session_id is too long');
  const cipherSuites = readCodes(reader);
  const compression = readVector(reader, 1, 1);
  // Before TLS 1.3 the message may end here.
  const extensions: Extensions = reader.remaining > 0 ? readExtensions(reader) : new Map();
  const read = <T>(type: number, readData: (data: Reader) => T): T | undefined =>
    readExtension(extensions, type, readData);

  // RFC 8446 §D.5 refuses SSL 3.0 even as the legacy version.
  if (
    legacyVersion <= 0x0300 ||
    !read(ExtensionType.supportedVersions, (data) => readCodes(data, 1))?.includes(TLS_1_3)
  ) {
    throw new TlsAlert(Alert.protocolVersion, 'the client does not offer TLS 1.3, which QUIC needs');
  }
  if (compression.length !== 1 || compression[0] !== 0) throw illegalParameter('the client offers compression');
  checkCombination(extensions);
  const transportParameters = extensions.get(ExtensionType.quicTransportParameters);
  if (!transportParameters) throw missingExtension('quic_transport_parameters');

  return {
    random,
    sessionId,
    cipherSuites,
    servername: read(ExtensionType.serverName, readServerName),
    protocols: read(ExtensionType.alpn, readProtocols) ?? [],
    groups: read(ExtensionType.supportedGroups, readCodes) ?? [],
    keyShares: read(ExtensionType.keyShare, (data) => readList(data, 2, 0, readKeyShare)) ?? [],
    signatureSchemes: read(ExtensionType.signatureAlgorithms, readCodes) ?? [],
    transportParameters,
    cookie: read(ExtensionType.cookie, (data) => readVector(data, 2, 1)),
    canResume: read(ExtensionType.pskKeyExchangeModes, (data) => readVector(data, 1, 1).includes(PSK_DHE_KE)) ?? false,
    earlyData: readFlag(extensions, ExtensionType.earlyData),
    psks: read(ExtensionType.preSharedKey, readPsks) ?? [],
  };
}

export function readClientHello(message: Uint8Array): ClientHello {
  return readMessage(message, readBody);
}

function writePsks(writer: Writer, psks: readonly PskOffer[]): void {
  writeVector(writer, 2, () => {
    for (const { ticket, obfuscatedAge } of psks) {
      writeVector(writer, 2, ticket);
      writer.uint32(obfuscatedAge);
    }
  });
  const binders = psks.map(({ binder }) => binder);
  writeVectors(writer, 2, 1, binders);
}

function writeHelloExtensions(writer: Writer, hello: ClientHello): void {
  const { servername, cookie } = hello;
  if (servername !== undefined) {
    writeExtension(writer, ExtensionType.serverName, () =>
      writeVector(writer, 2, () => writeVector(writer.uint8(HOST_NAME), 2, encodeUtf8(servername))),
    );
  }
  writeExtension(writer, GREASE, EMPTY_BYTES);
  writeProtocols(writer, hello.protocols);
  writeExtension(writer, ExtensionType.supportedVersions, () => writeCodes(writer, [TLS_1_3], 1));
  writeExtension(writer, ExtensionType.supportedGroups, () => writeCodes(writer, hello.groups));
  writeExtension(writer, ExtensionType.signatureAlgorithms, () => writeCodes(writer, hello.signatureSchemes));
  writeExtension(writer, ExtensionType.quicTransportParameters, hello.transportParameters);
  writeExtension(writer, ExtensionType.keyShare, () =>
    writeVector(writer, 2, () => {
      for (const share of hello.keyShares) writeKeyShare(writer, share);
    }),
  );
  if (cookie) writeExtension(writer, ExtensionType.cookie, () => writeVector(writer, 2, cookie));
  if (hello.canResume) writeExtension(writer, ExtensionType.pskKeyExchangeModes, Uint8Array.of(1, PSK_DHE_KE));
  if (hello.earlyData) writeExtension(writer, ExtensionType.earlyData, EMPTY_BYTES);
  if (hello.psks.length > 0) writeExtension(writer, ExtensionType.preSharedKey, () => writePsks(writer, hello.psks));
}

export function writeClientHello(writer: Writer, hello: ClientHello): void {
  writeMessage(writer, HandshakeType.clientHello, () => {
    writer.uint16(LEGACY_VERSION).bytes(hello.random);
    writeVector(writer, 1, hello.sessionId);
    writeCodes(writer, hello.cipherSuites);
    writeVector(writer, 1, Uint8Array.of(0));
    writeVector(writer, 2, () => writeHelloExtensions(writer, hello));
  });
}
