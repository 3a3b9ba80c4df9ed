import type { AeadName, HashName } from '../crypto/index.js';

/** The encryption levels of RFC 9001 §4. */
export const Level = { initial: 0, early: 1, handshake: 2, application: 3 } as const;
export type Level = (typeof Level)[keyof typeof Level];

export interface CipherSuite {
  readonly id: number;
  /** The IANA name, such as `TLS_AES_128_GCM_SHA256`. */
  readonly name: string;
  readonly aead: AeadName;
  readonly hash: HashName;
  readonly keyLength: number;
  readonly hashLength: number;
}

/** Ends the handshake. `cause`, where set, is the error to show the user, such as a certificate's with its `code`. */
export class TlsAlert extends Error {
  override name = 'TlsAlert';

  constructor(
    /** The AlertDescription of RFC 8446 §6. */
    readonly alert: number,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** What the handshake needs from QUIC (RFC 9001 §4.1). What these methods throw passes through the handshake. */
export interface TlsTransport {
  /** The QUIC version in use. A ticket, and a client's session, record it when they are made (RFC 9369 §5). */
  readonly quicVersion: number;
  /**
   * Whether a session from that QUIC version may be resumed. A client asks after all its own checks and before any
   * other call, so that QUIC can start in that version. A server asks after `onPeerTransportParameters`.
   */
  mayResume(quicVersion: number): boolean;
  /** The transport keeps `bytes`. */
  sendHandshakeData(level: Level, bytes: Uint8Array): void;
  /** A server installs the early read secret only if it accepts early data, and the application one on completion. */
  installReadSecret(level: Level, suite: CipherSuite, secret: Uint8Array): void;
  /** `alpn` is settled before a server installs any secret. */
  installWriteSecret(level: Level, suite: CipherSuite, secret: Uint8Array): void;
  /** A server asks after `onPeerTransportParameters`. */
  localTransportParameters(): Uint8Array;
  /** Called once. A server calls it on the first ClientHello, before it sends anything, HelloRetryRequest included. */
  onPeerTransportParameters(bytes: Uint8Array): void;
  /**
   * Server: the settings that early data relies on. A ticket records them, and early data is accepted
   * only if they are unchanged (RFC 9001 §4.6.3).
   */
  earlyDataContext(): Uint8Array;
  /** Client: the parameters of the resumed session, just before the early write secret (RFC 9000 §7.4.1). */
  onRememberedTransportParameters(bytes: Uint8Array): void;
  /** Client: early data was offered, and the server refused it or sent HelloRetryRequest. Called at most once. */
  onEarlyDataRejected(): void;
  onHandshakeComplete(): void;
  /** Client: a session to resume later, in a versioned format. */
  onSession(session: Uint8Array): void;
  /** The peer broke a rule for which RFC 9001 names PROTOCOL_VIOLATION rather than an alert. */
  protocolViolation(reason: string): never;
  /** Runs the rest of a handshake that waited for a callback, so that what `step` throws ends only this connection. */
  resume(step: () => void): void;
}

/** One handshake, in either role. `start` and `receive` throw `TlsAlert`. */
export interface TlsSession {
  /** A client sends its ClientHello; a server does nothing. */
  start(): void;
  /** The next bytes of a level's stream, cut anywhere. They stay valid after the call. */
  receive(level: Level, bytes: Uint8Array): void;
  /** The negotiated protocol. While a client sends early data, that of the resumed session. */
  readonly alpn: string | undefined;
  readonly servername: string | undefined;
  readonly cipherSuite: CipherSuite | undefined;
  /** The key exchange group, such as `X25519MLKEM768`. */
  readonly group: string | undefined;
  readonly resumed: boolean;
  readonly earlyDataAccepted: boolean;
  /** DER, the leaf first. Empty if the peer sent none. */
  readonly peerCertificates: readonly Uint8Array[];
  /** DER, from the peer's leaf as far towards a root as verification got. Empty where `verifyPeer` judged it. */
  readonly peerChain?: readonly Uint8Array[];
  /** DER. Undefined if this side sent none, as in a resumed handshake. */
  readonly localCertificate?: Uint8Array;
  /** Why the peer's chain is not trusted, where the configuration lets the handshake go on regardless. */
  readonly authorizationError: (Error & { code?: string }) | undefined;
  /** RFC 8446 §7.5. */
  exportKeyingMaterial(length: number, label: Uint8Array, context: Uint8Array): Uint8Array;
}

/** How QUIC gets a handshake without knowing how it is configured. */
export type TlsFactory = (transport: TlsTransport) => TlsSession;
