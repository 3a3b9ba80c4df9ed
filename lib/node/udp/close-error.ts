import {
  type CloseReason,
  CRYPTO_ERROR_BASE,
  type QuicConnection,
  type SocketAddress,
  TransportErrorCode,
  transportErrorName,
} from '../../quic/index.js';
import { type CodedError, codedError } from '../errors.js';
import { formatAddress, quote } from '../insight/index.js';

/** Why a connection ended. */
export interface QuicError extends Error {
  code: string;
  /** The application's or the transport's error code. */
  errorCode?: number;
  /** The reason phrase that came with it. */
  reason?: string;
  /** Whether the peer ended the connection. */
  remote?: boolean;
}

const NO_APPLICATION_PROTOCOL = CRYPTO_ERROR_BASE + 120;
const CERTIFICATE_REQUIRED = CRYPTO_ERROR_BASE + 116;
/** From bad_certificate to unknown_ca. */
const CERTIFICATE_ALERTS = [42, 43, 44, 45, 46, 48];
const CERTIFICATE_EXPIRED = 45;
const EXPIRED_CERTIFICATE_CURE = 'By its clock, it has expired or is not valid yet';
const REFUSED_CERTIFICATE_CURE =
  'Over QUIC a browser refuses a private authority even if it trusts it: start it with "quillon open URL", or pin the ' +
  'hash of an ECDSA P-256 certificate that is valid for at most 14 days. Other peers need the issuer as "ca"';

function describeTransportError({ code, remote }: CloseReason): [code: string, message: string] {
  if (code === TransportErrorCode.CONNECTION_REFUSED) {
    return ['ERR_QUIC_CONNECTION_REFUSED', 'The server refused the connection: it is full or closing. Try again'];
  }
  if (code === NO_APPLICATION_PROTOCOL) {
    return [
      'ERR_QUIC_NO_APPLICATION_PROTOCOL',
      'Client and server have no ALPN protocol in common. Give both the same "alpn"; HTTP/3 uses "h3"',
    ];
  }
  if (code === CERTIFICATE_REQUIRED) {
    return ['ERR_QUIC_TLS_ALERT', 'The server requires a client certificate. Give the client "key" and "cert"'];
  }
  const alert = code - CRYPTO_ERROR_BASE;
  if (remote && CERTIFICATE_ALERTS.includes(alert)) {
    const cure = alert === CERTIFICATE_EXPIRED ? EXPIRED_CERTIFICATE_CURE : REFUSED_CERTIFICATE_CURE;
    return ['ERR_QUIC_TLS_ALERT', `The peer refused our certificate (TLS alert ${alert}). ${cure}`];
  }
  const who = remote ? 'The peer' : 'This end';
  if (alert >= 0 && alert <= 0xff) return ['ERR_QUIC_TLS_ALERT', `${who} ended the handshake with TLS alert ${alert}`];
  return ['ERR_QUIC_TRANSPORT_ERROR', `${who} closed the connection with ${transportErrorName(code)}`];
}

function describe(reason: CloseReason): [code: string, message: string] {
  switch (reason.kind) {
    case 'transport':
      return describeTransportError(reason);
    case 'application':
      return [
        'ERR_QUIC_CONNECTION_CLOSED',
        `${reason.remote ? 'The peer' : 'This end'} closed the connection with code ${reason.code}`,
      ];
    case 'idle-timeout':
      return [
        'ERR_QUIC_IDLE_TIMEOUT',
        'The peer was silent for too long. If it is only quiet, set "quic.keepAlive" or raise "quic.idleTimeout"',
      ];
    case 'handshake-timeout':
      return [
        'ERR_QUIC_HANDSHAKE_TIMEOUT',
        'The handshake did not finish in time. On a slow or lossy path, raise "quic.handshakeTimeout"',
      ];
    case 'stateless-reset':
      return ['ERR_QUIC_STATELESS_RESET', 'The peer has lost the connection, perhaps in a restart. Connect again'];
    case 'version-negotiation':
      return ['ERR_QUIC_VERSION_NEGOTIATION', 'Client and server have no QUIC version in common. See "quic.versions"'];
  }
}

const explanations = new WeakMap<CloseReason, QuicError>();

/** Closes a connection for a cause that only this layer knows, and that `closeError` will then give. */
export function abandon(connection: QuicConnection, error: QuicError): void {
  if (connection.closeReason !== undefined) return;
  connection.close(0);
  if (connection.closeReason !== undefined) explanations.set(connection.closeReason, error);
}

/** An error of ours that has a code already, such as a certificate's, is passed on as it is. */
export function closeError(closeReason: CloseReason): QuicError {
  const { kind, code: errorCode, reason, remote, cause = explanations.get(closeReason) } = closeReason;
  if (cause instanceof Error && 'code' in cause && typeof cause.code === 'string') return cause as CodedError;
  const [code, message] = describe(closeReason);
  const hasPhrase = reason !== '' && (kind === 'application' || kind === 'transport');
  const error = codedError(code, hasPhrase ? `${message} (${quote(reason)})` : message, cause ? { cause } : undefined);
  return Object.assign(error, { errorCode, reason, remote });
}

/** `cause` is the socket's error, where the network said why. */
export function noAnswerError(tried: readonly SocketAddress[], cause: NodeJS.ErrnoException | undefined): CodedError {
  return codedError(
    'ERR_QUIC_NO_ANSWER',
    `UDP got no answer from ${tried.map(formatAddress).join(' or ')}${cause ? ` (${cause.code})` : ''}. Check that ` +
      'a QUIC server listens there, and that firewalls and port mappings pass UDP on that port, not only TCP',
    cause && { cause },
  );
}
