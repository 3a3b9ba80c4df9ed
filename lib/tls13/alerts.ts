import { TlsAlert } from './api.js';

/** The alerts of RFC 8446 §6 that a handshake over QUIC sends. */
export const Alert = {
  unexpectedMessage: 10,
  handshakeFailure: 40,
  badCertificate: 42,
  unsupportedCertificate: 43,
  certificateRevoked: 44,
  certificateExpired: 45,
  illegalParameter: 47,
  unknownCa: 48,
  decodeError: 50,
  decryptError: 51,
  protocolVersion: 70,
  internalError: 80,
  missingExtension: 109,
  unsupportedExtension: 110,
  unrecognizedName: 112,
  certificateRequired: 116,
  noApplicationProtocol: 120,
} as const;

export function illegalParameter(message: string): TlsAlert {
  return new TlsAlert(Alert.illegalParameter, message);
}

export function missingExtension(name: string): TlsAlert {
  return new TlsAlert(Alert.missingExtension, `the peer sent no ${name} extension`);
}

/** Names for a message: quoted, as they may be the peer's, and only the first few. */
export function listNames(names: readonly string[]): string {
  const shown = names.slice(0, 8).map((name) => JSON.stringify(name.slice(0, 40)));
  return names.length === 0 ? 'none' : shown.join(', ') + (names.length > shown.length ? ', ...' : '');
}

/** RFC 9001 §8.1. */
export function noCommonProtocol(client: readonly string[], server: readonly string[]): TlsAlert {
  const offers = `the client offered ${listNames(client)}; the server offered ${listNames(server)}`;
  return new TlsAlert(Alert.noApplicationProtocol, `no common ALPN protocol: ${offers}`);
}
