import { DecodeError, Reader, Writer } from '../bytes/index.js';
import { type CodedError, type CryptoProvider, codedError } from '../crypto/index.js';
import { Alert } from './alerts.js';
import { type CipherSuite, Level, TlsAlert, type TlsSession, type TlsTransport } from './api.js';
import { exportKey } from './key-schedule.js';
import { MAX_LARGE_MESSAGE_SIZE, MAX_MESSAGE_SIZE } from './limits.js';
import { NO_PEER, type Peer } from './peer.js';
import { HandshakeType, HEADER_LENGTH } from './wire.js';

/** What takes a session's messages: a handshake, and on a client then the receiver of tickets. */
export interface MessageHandler {
  start?(): void;
  /** Gets a whole message, with its header, of a type that the session was told to expect. */
  handle(type: number, message: Uint8Array): void;
}

const { clientHello, serverHello, finished, certificate, certificateRequest, newSessionTicket } = HandshakeType;
const LAST_OF_LEVEL: readonly number[] = [clientHello, serverHello, finished];
const LARGE_MESSAGES: readonly number[] = [certificate, certificateRequest, newSessionTicket];
const NOTHING: readonly number[] = [];

/** Cuts each level's stream into messages, holds them to their order, and keeps what outlasts the handshake. */
export class Session implements TlsSession {
  alpn: string | undefined = undefined;
  servername: string | undefined = undefined;
  cipherSuite: CipherSuite | undefined = undefined;
  group: string | undefined = undefined;
  resumed = false;
  earlyDataAccepted = false;
  localCertificate: Uint8Array | undefined = undefined;
  peer: Peer = NO_PEER;
  exporterSecret: Uint8Array | undefined = undefined;
  /** Replacing it drops the handshake's state. */
  handler: MessageHandler | undefined = undefined;

  private level: Level = Level.initial;
  private expected = NOTHING;
  /** The start of a message that has not all arrived. */
  private partial: Writer | undefined = undefined;

  constructor(
    private readonly crypto: CryptoProvider,
    private readonly transport: TlsTransport,
    private readonly isClient: boolean,
  ) {}

  get peerCertificates(): readonly Uint8Array[] {
    return this.peer.certificates;
  }

  get peerChain(): readonly Uint8Array[] {
    return this.peer.chain.map(({ raw }) => raw);
  }

  get authorizationError(): CodedError | undefined {
    return this.peer.error;
  }

  start(): void {
    this.handler?.start?.();
  }

  /** Names what may come next. It holds for one message, so after a handler has thrown, nothing more is taken. */
  expect(level: Level, ...types: number[]): void {
    this.level = level;
    this.expected = types.length > 0 ? types : NOTHING;
  }

  receive(level: Level, bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    if (level !== this.level) this.transport.protocolViolation('handshake data at the wrong encryption level');
    let rest = this.partial?.bytes(bytes).finish() ?? bytes;
    while (rest.length >= HEADER_LENGTH) {
      const length = this.checkHeader(rest);
      if (rest.length < length) break;
      this.partial = undefined;
      // RFC 9001 §4.1.3.
      if (rest.length > length && LAST_OF_LEVEL.includes(rest[0])) {
        this.transport.protocolViolation('handshake data is left over at a change of keys');
      }
      this.dispatch(rest.subarray(0, length));
      rest = rest.subarray(length);
    }
    if (rest.length === 0) return;
    this.checkType(rest[0]);
    this.partial ??= new Writer(2 * rest.length).bytes(rest);
  }

  exportKeyingMaterial(length: number, label: Uint8Array, context: Uint8Array): Uint8Array {
    if (!this.exporterSecret || !this.cipherSuite) {
      throw codedError('ERR_TLS_INVALID_STATE', 'Keying material can be exported only after the handshake.');
    }
    return exportKey(this.crypto, this.cipherSuite, this.exporterSecret, label, context, length);
  }

  private checkType(type: number): void {
    if (this.expected.includes(type)) return;
    if (this.level === Level.initial && this.expected === NOTHING) {
      this.transport.protocolViolation('handshake data after the hello');
    }
    // RFC 9001 §4.4. KeyUpdate and EndOfEarlyData get the alert (§6 and §8.3).
    if (this.isClient && this.level === Level.application && type === certificateRequest) {
      this.transport.protocolViolation('a CertificateRequest after the handshake');
    }
    throw new TlsAlert(Alert.unexpectedMessage, `a handshake message of type ${type} was not expected`);
  }

  /** Returns the length of the message that starts `bytes`. */
  private checkHeader(bytes: Uint8Array): number {
    this.checkType(bytes[0]);
    const length = new Reader(bytes, 1).uint24();
    const limit = LARGE_MESSAGES.includes(bytes[0]) ? MAX_LARGE_MESSAGE_SIZE : MAX_MESSAGE_SIZE;
    if (length > limit) {
      throw new TlsAlert(
        Alert.illegalParameter,
        `a handshake message of ${length} bytes is over the limit of ${limit}`,
      );
    }
    return HEADER_LENGTH + length;
  }

  private dispatch(message: Uint8Array): void {
    this.expected = NOTHING;
    try {
      this.handler?.handle(message[0], message);
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      throw new TlsAlert(Alert.decodeError, `a handshake message of type ${message[0]} is malformed: ${error.message}`);
    }
  }
}
