import type { X509Certificate } from 'node:crypto';
import type { ChainVerifier, CodedError, Credential, CryptoProvider, RandomSource } from '../crypto/index.js';
import type { TlsSession } from './api.js';
import type { TicketKeys } from './tickets.js';

/**
 * The lists of algorithms and a list in `alpn` are checked and fixed by `serverTls` and `clientTls`. All else is read
 * when a handshake needs it, so it may change, or be a getter.
 */
export interface TlsConfig {
  readonly crypto: CryptoProvider;
  readonly random: RandomSource;
  /** The wall clock, in milliseconds since 1970. */
  readonly now: () => number;
  /** Application protocols, the preferred one first. */
  readonly alpn: readonly string[];
  /** IANA names, the preferred one first. Default: all of `CIPHER_SUITE_NAMES`. */
  readonly cipherSuites?: readonly string[];
  /** The preferred one first; OpenSSL's aliases work too. Default: all of `GROUP_NAMES`. */
  readonly groups?: readonly string[];
  /** Names of RFC 8446 §4.2.3, or OpenSSL's `ECDSA+SHA256`. Default: all that are supported. */
  readonly signatureSchemes?: readonly string[];
  /** What the peer's chain must lead to. Without it, no chain is trusted. */
  readonly trust?: ChainVerifier;
  /** Default: true. If false, the handshake goes on with an untrusted peer, and sets `authorizationError`. */
  readonly rejectUnauthorized?: boolean;
  /**
   * Replaces all checks of the peer's chain and name, as for `serverCertificateHashes`. Gets DER, the leaf first, and
   * returns why it is refused. Also judges the chain of a session before that is resumed.
   */
  readonly verifyPeer?: (certificates: readonly Uint8Array[]) => CodedError | undefined;
  /** Whether to send or accept 0-RTT data. Default: false. */
  readonly earlyData?: boolean;
  /** Gets lines in the SSLKEYLOGFILE format, each with its newline. */
  readonly keylog?: (line: string, session: TlsSession) => void;
}

/** What a server uses for one name. */
export interface ServerContext {
  /** The first whose key suits the client is used; elliptic curves come before RSA. */
  readonly credentials: readonly Credential[];
  /** For client certificates, in place of the configuration's. */
  readonly trust?: ChainVerifier;
}

export type ServerCredentials = readonly Credential[] | ServerContext;

export interface ServerTlsConfig extends TlsConfig {
  /** A function is called once for each handshake. If it throws or rejects, that error is the alert's `cause`. */
  readonly credentials:
    | ServerCredentials
    | ((servername: string | undefined) => ServerCredentials | Promise<ServerCredentials>);
  readonly requestCert?: boolean;
  /** Without it, sessions are not resumed. */
  readonly tickets?: TicketKeys;
}

export interface ClientTlsConfig extends TlsConfig {
  /** The name or IP address that was dialled. */
  readonly host: string;
  /** Sent as SNI and checked in place of `host`. Default: `host`, unless that is an IP address. `''` sends none. */
  readonly servername?: string;
  /** Replaces the check of the name. Gets the chain once it is trusted, from the leaf to the root. */
  readonly checkIdentity?: (host: string, chain: readonly X509Certificate[]) => CodedError | undefined;
  /** For a server that asks for a certificate. */
  readonly credentials?: readonly Credential[];
  /** From `onSession`. One that is damaged, expired, for another name or no longer trusted is not offered. */
  readonly session?: Uint8Array;
}
