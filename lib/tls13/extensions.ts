import { decodeUtf8, type Reader, type Writer } from '../bytes/index.js';
import { Alert, illegalParameter } from './alerts.js';
import { TlsAlert } from './api.js';
import { type Content, readAll, readList, readVector, writeVector, writeVectors } from './wire.js';

export const ExtensionType = {
  serverName: 0,
  supportedGroups: 10,
  signatureAlgorithms: 13,
  alpn: 16,
  preSharedKey: 41,
  earlyData: 42,
  supportedVersions: 43,
  cookie: 44,
  pskKeyExchangeModes: 45,
  keyShare: 51,
  quicTransportParameters: 57,
} as const;

const RECOGNIZED: readonly number[] = Object.values(ExtensionType);

/** The data of each extension by its type, in the order of the message. */
export type Extensions = ReadonlyMap<number, Uint8Array>;

export function readExtensions(reader: Reader): Extensions {
  const extensions = new Map<number, Uint8Array>();
  readList(reader, 2, 0, (items) => {
    const type = items.uint16();
    if (extensions.has(type)) throw illegalParameter(`extension ${type} appears twice`);
    extensions.set(type, readVector(items, 2));
  });
  return extensions;
}

export function readExtension<T>(extensions: Extensions, type: number, read: (reader: Reader) => T): T | undefined {
  const data = extensions.get(type);
  return data && readAll(data, read);
}

/** Whether an extension that has no data is there. */
export function readFlag(extensions: Extensions, type: number): boolean {
  return readExtension(extensions, type, () => true) ?? false;
}

/** RFC 8446 §4.2: an extension that is recognized must be one that belongs in its message. */
export function checkPlacement(extensions: Extensions, belonging: readonly number[]): void {
  for (const type of extensions.keys()) {
    if (RECOGNIZED.includes(type) && !belonging.includes(type)) {
      throw illegalParameter(`extension ${type} does not belong in this message`);
    }
  }
}

export function unrequestedExtension(type: number): TlsAlert {
  return new TlsAlert(Alert.unsupportedExtension, `the peer answered extension ${type}, which was not sent`);
}

/** In a response, an extension that is not recognized cannot have been requested either. */
export function checkResponse(extensions: Extensions, belonging: readonly number[]): void {
  checkPlacement(extensions, belonging);
  for (const type of extensions.keys()) if (!belonging.includes(type)) throw unrequestedExtension(type);
}

export function writeExtension(writer: Writer, type: number, data: Content): void {
  writeVector(writer.uint16(type), 2, data);
}

export function readProtocols(reader: Reader): string[] {
  return readList(reader, 2, 2, (items) => decodeUtf8(readVector(items, 1, 1)));
}

export function writeProtocols(writer: Writer, protocols: readonly string[]): void {
  writeExtension(writer, ExtensionType.alpn, () =>
    writeVectors(
      writer,
      2,
      1,
      protocols.map((name) => Buffer.from(name)),
    ),
  );
}

export interface KeyShareEntry {
  readonly group: number;
  readonly publicKey: Uint8Array;
}

export function readKeyShare(reader: Reader): KeyShareEntry {
  return { group: reader.uint16(), publicKey: readVector(reader, 2, 1) };
}

export function writeKeyShare(writer: Writer, { group, publicKey }: KeyShareEntry): void {
  writeVector(writer.uint16(group), 2, publicKey);
}
