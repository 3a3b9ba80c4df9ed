import type { CryptoProvider } from '../../crypto/index.js';
import { type CipherSuite, Level, type TlsFactory, type TlsSession, type TlsTransport } from '../../tls13/index.js';
import { TransportError } from '../errors.js';
import type { KeyPhases } from '../protection/key-phases.js';
import { PacketKeys } from '../protection/packet-keys.js';
import type { LossRecovery } from '../recovery/loss-recovery.js';
import { FrameType } from '../wire/frames.js';
import { afterFate, type Fate, type FrameOwner, type PacketBuilder, type Signal } from '../wire/packet-builder.js';
import { CryptoStream } from './crypto-stream.js';
import type { Opening } from './opening.js';
import type { ParameterExchange } from './parameter-exchange.js';
import { Space, type Spaces } from './spaces.js';

export interface HandshakeHost {
  readonly isServer: boolean;
  readonly crypto: CryptoProvider;
  readonly spaces: Spaces;
  readonly keyPhases: KeyPhases;
  readonly opening: Opening;
  readonly parameters: ParameterExchange;
  readonly recovery: Pick<LossRecovery, 'discard'>;
  /** Server: makes the token for a NEW_TOKEN frame. */
  addressToken(): Uint8Array;
  /** Packets that came before their keys may be readable now. */
  onReadKeys(): void;
  /** 1-RTT packets can be sent from now on. */
  onApplicationKeys(): void;
  onHandshakeComplete(): void;
  onHandshakeConfirmed(): void;
  onSession(session: Uint8Array): void;
  /** Runs a step of TLS that had to wait for the application, outside any packet. */
  resumeHandshake(step: () => void): void;
}

/** Runs TLS for a connection: carries its bytes and installs its keys (RFC 9001 §4). */
export class Handshake implements TlsTransport, FrameOwner {
  tls: TlsSession;
  complete = false;
  confirmed = false;
  // Server: the frames that follow the handshake.
  private done: Signal = 'none';
  private newToken: Signal = 'none';
  private readLevel: Level = Level.initial;
  /** Client: the protocol that early data was written for. */
  private earlyAlpn: string | undefined = undefined;

  constructor(
    private readonly host: HandshakeHost,
    private readonly createTls: TlsFactory,
  ) {
    this.tls = createTls(this);
  }

  get wantsToSend(): boolean {
    return this.done === 'unsent' || this.newToken === 'unsent';
  }

  /** A client may refuse a key update that comes before it has seen HANDSHAKE_DONE, as OpenSSL does. */
  get confirmedByBoth(): boolean {
    return this.host.isServer ? this.done === 'acked' : this.confirmed;
  }

  /** Server: the client has proven an address, and gets a token for it (RFC 9000 §8.1.3, §9.3). */
  issueToken(): void {
    this.newToken = 'unsent';
  }

  /** Client: starts over, in another version. */
  restart(): void {
    const { initial } = this.host.spaces;
    if (initial === undefined) return;
    this.host.recovery.discard(initial.sent);
    initial.crypto = new CryptoStream();
    this.onEarlyDataRejected();
    this.host.parameters.onRestart();
    this.tls = this.createTls(this);
    this.tls.start();
  }

  /** RFC 9001 §4.1.3. */
  onCryptoFrame(space: Space, offset: number, data: Uint8Array): void {
    const { crypto, level } = space;
    if (level < this.readLevel && offset + data.length > crypto.incoming.consumed) {
      this.protocolViolation('new handshake data at an earlier encryption level');
    }
    crypto.receive(offset, data);
    while (level === this.readLevel) {
      const bytes = crypto.incoming.read(Infinity);
      if (bytes === null) return;
      this.tls.receive(level, bytes);
    }
    if (crypto.highest > crypto.incoming.consumed) this.protocolViolation('handshake data is left at a change of keys');
  }

  /** RFC 9001 §4.1.2. */
  confirm(): void {
    if (this.confirmed) return;
    this.confirmed = true;
    this.discard('initial');
    this.discard('handshake');
    this.host.onHandshakeConfirmed();
  }

  /** RFC 9001 §4.9. */
  discard(name: 'initial' | 'handshake'): void {
    const { spaces, recovery, opening } = this.host;
    const space = spaces[name];
    if (space === undefined) return;
    recovery.discard(space.sent);
    spaces[name] = undefined;
    if (name === 'initial') opening.onInitialDiscarded();
  }

  writeFrames(builder: PacketBuilder): void {
    if (this.done === 'unsent' && builder.integerFrame(this, FrameType.HANDSHAKE_DONE)) this.done = 'sent';
    if (this.newToken !== 'unsent') return;
    const token = this.host.addressToken();
    if (builder.room < 3 + token.length) return;
    builder.frame(FrameType.NEW_TOKEN).varint(token.length).bytes(token);
    builder.note(this, FrameType.NEW_TOKEN);
    this.newToken = 'sent';
  }

  onFrameFate(fate: Fate, type: number): void {
    if (type === FrameType.HANDSHAKE_DONE) this.done = afterFate(this.done, fate);
    else this.newToken = afterFate(this.newToken, fate);
  }

  sendHandshakeData(level: Level, bytes: Uint8Array): void {
    this.spaceFor(level).crypto.outgoing.write(bytes);
  }

  installReadSecret(level: Level, suite: CipherSuite, secret: Uint8Array): void {
    const keys = this.makeKeys(level, suite, secret);
    if (level === Level.application) this.host.keyPhases.installRead(keys);
    else this.spaceFor(level).readKeys = keys;
    if (level !== Level.early) this.readLevel = level;
    this.host.onReadKeys();
  }

  installWriteSecret(level: Level, suite: CipherSuite, secret: Uint8Array): void {
    const { host } = this;
    const keys = this.makeKeys(level, suite, secret);
    if (level === Level.early) this.earlyAlpn = this.tls.alpn;
    if (level !== Level.application) {
      this.spaceFor(level).writeKeys = keys;
      return;
    }
    host.keyPhases.write = keys;
    host.spaces.application.writeKeys = undefined; // §5.6: no more 0-RTT
    host.onApplicationKeys();
  }

  localTransportParameters(): Uint8Array {
    return this.host.parameters.encodeLocal();
  }

  onPeerTransportParameters(bytes: Uint8Array): void {
    this.host.parameters.onReceived(bytes);
  }

  get quicVersion(): number {
    return this.host.opening.versions.current.number;
  }

  mayResume(quicVersion: number): boolean {
    return this.host.opening.resumeIn(quicVersion);
  }

  earlyDataContext(): Uint8Array {
    return this.host.parameters.earlyDataContext();
  }

  onRememberedTransportParameters(bytes: Uint8Array): void {
    this.host.parameters.onRemembered(bytes);
  }

  /** RFC 9001 §4.6.2. The streams start over when the server's limits are known. */
  onEarlyDataRejected(): void {
    const { spaces, recovery } = this.host;
    spaces.application.writeKeys = undefined;
    recovery.discard(spaces.application.sent);
    spaces.application.sent.onRefused();
  }

  onHandshakeComplete(): void {
    const { host } = this;
    const { earlyDataAccepted, alpn } = this.tls;
    if (!earlyDataAccepted && this.earlyAlpn !== undefined && this.earlyAlpn !== alpn) {
      throw new TransportError('APPLICATION_ERROR', 'early data was written for another protocol than the one agreed');
    }
    host.parameters.onHandshakeComplete(earlyDataAccepted);
    this.complete = true;
    host.onHandshakeComplete();
    if (!host.isServer) return;
    this.done = 'unsent';
    this.issueToken();
    this.confirm();
  }

  onSession(session: Uint8Array): void {
    this.host.onSession(session);
  }

  protocolViolation(reason: string): never {
    throw new TransportError('PROTOCOL_VIOLATION', reason);
  }

  resume(step: () => void): void {
    this.host.resumeHandshake(step);
  }

  private spaceFor(level: Level): Space {
    const { spaces } = this.host;
    if (level === Level.handshake && !this.confirmed) spaces.handshake ??= new Space(level);
    return spaces.forLevel(level) ?? this.protocolViolation('the keys of that encryption level are gone');
  }

  private makeKeys(level: Level, suite: CipherSuite, secret: Uint8Array): PacketKeys {
    const { crypto, opening } = this.host;
    const version = level === Level.early ? opening.versions.original : opening.versions.current;
    return new PacketKeys(crypto, version, suite, secret);
  }
}
