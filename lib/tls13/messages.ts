import { DecodeError, EMPTY_BYTES, type Reader, type Writer } from '../bytes/index.js';
import { illegalParameter, missingExtension } from './alerts.js';
import {
  checkPlacement,
  checkResponse,
  ExtensionType,
  readExtension,
  readExtensions,
  readFlag,
  readProtocols,
  writeExtension,
  writeProtocols,
} from './extensions.js';
import {
  HandshakeType,
  readCodes,
  readList,
  readMessage,
  readVector,
  writeCodes,
  writeMessage,
  writeVector,
} from './wire.js';

// The messages that follow the hellos (RFC 8446 §4.3, §4.4 and §4.6.1).

export interface EncryptedExtensions {
  readonly usedServerName: boolean;
  readonly protocol: string | undefined;
  readonly transportParameters: Uint8Array;
  readonly earlyData: boolean;
}

export function readEncryptedExtensions(message: Uint8Array): EncryptedExtensions {
  const { serverName, supportedGroups, alpn, earlyData, quicTransportParameters } = ExtensionType;
  const extensions = readMessage(message, readExtensions);
  checkResponse(extensions, [serverName, supportedGroups, alpn, earlyData, quicTransportParameters]);
  const transportParameters = extensions.get(quicTransportParameters);
  if (!transportParameters) throw missingExtension('quic_transport_parameters');
  const protocols = readExtension(extensions, alpn, readProtocols) ?? [];
  if (protocols.length > 1) throw new DecodeError('the server chose more than one application protocol');
  return {
    usedServerName: readFlag(extensions, serverName),
    protocol: protocols[0],
    transportParameters,
    earlyData: readFlag(extensions, earlyData),
  };
}

export function writeEncryptedExtensions(writer: Writer, message: EncryptedExtensions): void {
  writeMessage(writer, HandshakeType.encryptedExtensions, () =>
    writeVector(writer, 2, () => {
      if (message.usedServerName) writeExtension(writer, ExtensionType.serverName, EMPTY_BYTES);
      if (message.protocol !== undefined) writeProtocols(writer, [message.protocol]);
      writeExtension(writer, ExtensionType.quicTransportParameters, message.transportParameters);
      if (message.earlyData) writeExtension(writer, ExtensionType.earlyData, EMPTY_BYTES);
    }),
  );
}

/** A context is for authentication after the handshake, which QUIC forbids (RFC 9001 §4.4). */
function readEmptyContext(reader: Reader): void {
  if (readVector(reader, 1).length > 0) throw illegalParameter('certificate_request_context is not empty');
}

/** Returns the signature schemes that the server takes. */
export function readCertificateRequest(message: Uint8Array): number[] {
  const extensions = readMessage(message, (reader) => {
    readEmptyContext(reader);
    return readExtensions(reader);
  });
  checkPlacement(extensions, [ExtensionType.signatureAlgorithms]);
  const schemes = readExtension(extensions, ExtensionType.signatureAlgorithms, readCodes);
  if (!schemes) throw missingExtension('signature_algorithms');
  return schemes;
}

export function writeCertificateRequest(writer: Writer, schemes: readonly number[]): void {
  writeMessage(writer, HandshakeType.certificateRequest, () => {
    writeVector(writer, 1, EMPTY_BYTES);
    writeVector(writer, 2, () =>
      writeExtension(writer, ExtensionType.signatureAlgorithms, () => writeCodes(writer, schemes)),
    );
  });
}

export function readCertificate(message: Uint8Array): Uint8Array[] {
  return readMessage(message, (reader) => {
    readEmptyContext(reader);
    return readList(reader, 3, 0, (entries) => {
      const certificate = readVector(entries, 3, 1);
      checkResponse(readExtensions(entries), []);
      return certificate;
    });
  });
}

export function writeCertificate(writer: Writer, chain: readonly Uint8Array[]): void {
  writeMessage(writer, HandshakeType.certificate, () => {
    writeVector(writer, 1, EMPTY_BYTES);
    writeVector(writer, 3, () => {
      for (const certificate of chain) {
        writeVector(writer, 3, certificate);
        writeVector(writer, 2, EMPTY_BYTES);
      }
    });
  });
}

export interface CertificateVerify {
  readonly scheme: number;
  readonly signature: Uint8Array;
}

export function readCertificateVerify(message: Uint8Array): CertificateVerify {
  return readMessage(message, (reader) => ({ scheme: reader.uint16(), signature: readVector(reader, 2) }));
}

export function writeCertificateVerify(writer: Writer, { scheme, signature }: CertificateVerify): void {
  writeMessage(writer, HandshakeType.certificateVerify, () => writeVector(writer.uint16(scheme), 2, signature));
}

/** The one `max_early_data_size` that QUIC allows (RFC 9001 §4.6.1). */
export const QUIC_MAX_EARLY_DATA = 0xffff_ffff;

export interface NewSessionTicket {
  /** In seconds. */
  readonly lifetime: number;
  readonly ageAdd: number;
  readonly nonce: Uint8Array;
  readonly ticket: Uint8Array;
  readonly maxEarlyData: number | undefined;
}

export function readNewSessionTicket(message: Uint8Array): NewSessionTicket {
  return readMessage(message, (reader) => {
    const lifetime = reader.uint32();
    const ageAdd = reader.uint32();
    const nonce = readVector(reader, 1);
    const ticket = readVector(reader, 2, 1);
    const extensions = readExtensions(reader);
    checkPlacement(extensions, [ExtensionType.earlyData]);
    const maxEarlyData = readExtension(extensions, ExtensionType.earlyData, (data) => data.uint32());
    return { lifetime, ageAdd, nonce, ticket, maxEarlyData };
  });
}

export function writeNewSessionTicket(writer: Writer, message: NewSessionTicket): void {
  const { maxEarlyData } = message;
  writeMessage(writer, HandshakeType.newSessionTicket, () => {
    writer.uint32(message.lifetime).uint32(message.ageAdd);
    writeVector(writer, 1, message.nonce);
    writeVector(writer, 2, message.ticket);
    writeVector(writer, 2, () => {
      if (maxEarlyData !== undefined)
        writeExtension(writer, ExtensionType.earlyData, () => writer.uint32(maxEarlyData));
    });
  });
}
