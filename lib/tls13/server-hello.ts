import { equalBytes, fromHex, type Reader, type Writer } from '../bytes/index.js';
import { Alert, illegalParameter, missingExtension } from './alerts.js';
import { TlsAlert } from './api.js';
import {
  checkResponse,
  type Extensions,
  ExtensionType,
  type KeyShareEntry,
  readExtension,
  readExtensions,
  readKeyShare,
  writeExtension,
  writeKeyShare,
} from './extensions.js';
import { HandshakeType, readMessage, readVector, writeMessage, writeVector } from './wire.js';

export const LEGACY_VERSION = 0x0303;
export const TLS_1_3 = 0x0304;
export const RANDOM_LENGTH = 32;

/** The random value that makes a ServerHello a HelloRetryRequest (RFC 8446 §4.1.3). */
const RETRY_RANDOM = fromHex('cf21ad74e59a6111be1d8c021e65b891c2a211167abb8c5e079e09e2c8a8339c');

export interface ServerHello {
  readonly isRetry: false;
  readonly random: Uint8Array;
  readonly cipherSuite: number;
  readonly keyShare: KeyShareEntry;
  readonly selectedPsk: number | undefined;
}

export interface HelloRetryRequest {
  readonly isRetry: true;
  readonly cipherSuite: number;
  readonly group: number | undefined;
  readonly cookie: Uint8Array | undefined;
}

const readCode = (reader: Reader): number => reader.uint16();

function readBody(reader: Reader): ServerHello | HelloRetryRequest {
  const legacyVersion = reader.uint16();
  const random = reader.bytes(RANDOM_LENGTH);
  const sessionId = readVector(reader, 1);
  const cipherSuite = reader.uint16();
  const compression = reader.uint8();
  const extensions: Extensions = reader.remaining > 0 ? readExtensions(reader) : new Map();

  const version = readExtension(extensions, ExtensionType.supportedVersions, readCode);
  if (version === undefined || legacyVersion <= 0x0300) {
    throw new TlsAlert(Alert.protocolVersion, 'the server chose a version below TLS 1.3, which QUIC needs');
  }
  if (version !== TLS_1_3) throw illegalParameter('the server chose a TLS version that was not offered');
  if (sessionId.length > 0) throw illegalParameter('the server echoed a session id that was not sent');
  if (compression !== 0) throw illegalParameter('the server chose compression');

  if (equalBytes(random, RETRY_RANDOM)) {
    checkResponse(extensions, [ExtensionType.supportedVersions, ExtensionType.keyShare, ExtensionType.cookie]);
    const group = readExtension(extensions, ExtensionType.keyShare, readCode);
    const cookie = readExtension(extensions, ExtensionType.cookie, (data) => readVector(data, 2, 1));
    return { isRetry: true, cipherSuite, group, cookie };
  }
  checkResponse(extensions, [ExtensionType.supportedVersions, ExtensionType.keyShare, ExtensionType.preSharedKey]);
  const keyShare = readExtension(extensions, ExtensionType.keyShare, readKeyShare);
  const selectedPsk = readExtension(extensions, ExtensionType.preSharedKey, readCode);
  if (keyShare) return { isRetry: false, random, cipherSuite, keyShare, selectedPsk };
  // RFC 8446 §4.2.11 names another alert for resumption without a key exchange.
  throw selectedPsk === undefined ? missingExtension('key_share') : illegalParameter('resumption needs a key_share');
}

export function readServerHello(message: Uint8Array): ServerHello | HelloRetryRequest {
  return readMessage(message, readBody);
}

function writeHelloExtensions(writer: Writer, hello: ServerHello | HelloRetryRequest): void {
  const writeCode = (type: number, code: number | undefined): void => {
    if (code !== undefined) writeExtension(writer, type, () => writer.uint16(code));
  };
  writeCode(ExtensionType.supportedVersions, TLS_1_3);
  if (hello.isRetry) {
    const { cookie } = hello;
    writeCode(ExtensionType.keyShare, hello.group);
    if (cookie) writeExtension(writer, ExtensionType.cookie, () => writeVector(writer, 2, cookie));
  } else {
    writeExtension(writer, ExtensionType.keyShare, () => writeKeyShare(writer, hello.keyShare));
    writeCode(ExtensionType.preSharedKey, hello.selectedPsk);
  }
}

export function writeServerHello(writer: Writer, hello: ServerHello | HelloRetryRequest): void {
  writeMessage(writer, HandshakeType.serverHello, () => {
    writer.uint16(LEGACY_VERSION).bytes(hello.isRetry ? RETRY_RANDOM : hello.random);
    // No session id, and no compression.
    writer.uint8(0).uint16(hello.cipherSuite).uint8(0);
    writeVector(writer, 2, () => writeHelloExtensions(writer, hello));
  });
}
