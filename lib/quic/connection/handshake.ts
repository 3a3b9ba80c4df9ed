import { EMPTY_BYTES, Writer } from '../../bytes/index.js';
import { type CipherSuite, Level, type TlsFactory, type TlsSession, type TlsTransport } from '../../tls13/index.js';
import { TransportError } from '../errors.js';
import { PacketKeys } from '../protection/packet-keys.js';
import { randomBelow } from '../random.js';
import { FrameType } from '../wire/frames.js';
import { afterFate, type Fate, type FrameOwner, type PacketBuilder, type Signal } from '../wire/packet-builder.js';
import {
  DEFAULT_PARAMETERS,
  decodeTransportParameters,
  encodeTransportParameters,
  type TransportParameters,
} from '../wire/transport-parameters.js';
import type { Connection } from './connection.js';
import { CryptoStream } from './crypto-stream.js';
import { checkLimitsKept, checkPeerParameters, localLimits, rememberedParameters } from './parameter-exchange.js';
import { Space } from './spaces.js';

/** Runs TLS for a connection: its bytes, its keys and the transport parameters (RFC 9001 §4). */
export class Handshake implements TlsTransport, FrameOwner {
  tls: TlsSession;
  complete = false;
  confirmed = false;
  // Server: the frames that follow the handshake.
  private done: Signal = 'none';
  private newToken: Signal = 'none';
  private readLevel: Level = Level.initial;
  /** Client: the server's parameters, held back until the end of 0-RTT (RFC 9000 §7.4.1). */
  private serverParameters: TransportParameters | undefined = undefined;
  /** Client: the protocol that early data was written for. */
  private earlyAlpn: string | undefined = undefined;

  constructor(
    private readonly connection: Connection,
    private readonly createTls: TlsFactory,
  ) {
    this.tls = createTls(this);
  }

  get wantsToSend(): boolean {
    return this.done === 'unsent' || this.newToken === 'unsent';
  }

  /** A client may refuse a key update that comes before it has seen HANDSHAKE_DONE, as OpenSSL does. */
  get confirmedByBoth(): boolean {
    return this.connection.isServer ? this.done === 'acked' : this.confirmed;
  }

  /** Server: the client has proven an address, and gets a token for it (RFC 9000 §8.1.3, §9.3). */
  issueToken(): void {
    this.newToken = 'unsent';
  }

  /** Client: starts over, in another version. */
  restart(): void {
    const { initial } = this.connection.spaces;
    if (initial === undefined) return;
    this.connection.recovery.discard(initial.sent);
    initial.crypto = new CryptoStream();
    this.onEarlyDataRejected();
    this.connection.streams.applyPeerLimits(true);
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
    const { connection } = this;
    this.confirmed = true;
    this.discard('initial');
    this.discard('handshake');
    connection.localIds.replenish();
    if (!connection.isServer) connection.paths.moveToPreferredAddress(connection.now());
  }

  /** RFC 9001 §4.9. */
  discard(name: 'initial' | 'handshake'): void {
    const { spaces, recovery, opening } = this.connection;
    const space = spaces[name];
    if (space === undefined) return;
    recovery.discard(space.sent);
    spaces[name] = undefined;
    if (name === 'initial') opening.onInitialDiscarded();
  }

  writeFrames(builder: PacketBuilder): void {
    if (this.done === 'unsent' && builder.integerFrame(this, FrameType.HANDSHAKE_DONE)) this.done = 'sent';
    if (this.newToken !== 'unsent') return;
    const token = this.connection.environment.addressToken(this.connection);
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
    if (level === Level.application) this.connection.keyPhases.installRead(keys);
    else this.spaceFor(level).readKeys = keys;
    if (level !== Level.early) this.readLevel = level;
    this.connection.receiver.onNewKeys();
  }

  installWriteSecret(level: Level, suite: CipherSuite, secret: Uint8Array): void {
    const { connection } = this;
    const keys = this.makeKeys(level, suite, secret);
    if (level === Level.early) this.earlyAlpn = this.tls.alpn;
    if (level !== Level.application) {
      this.spaceFor(level).writeKeys = keys;
      return;
    }
    connection.keyPhases.write = keys;
    connection.spaces.application.writeKeys = undefined; // §5.6: no more 0-RTT
    if (connection.isServer) connection.events.call(() => connection.environment.server?.onConnection(connection));
  }

  localTransportParameters(): Uint8Array {
    const { config, environment, localIds, opening, isServer, tracer } = this.connection;
    const { routes, random, server } = environment;
    const parameters: Partial<TransportParameters> = localLimits(config);
    parameters.maxIdleTimeout = config.idleTimeout;
    parameters.initialSourceConnectionId = localIds.first;
    parameters.versionInformation = opening.versions.information(random);
    if (isServer) {
      parameters.originalDestinationConnectionId = opening.originalId;
      parameters.retrySourceConnectionId = opening.retryId;
      parameters.statelessResetToken = routes.resetTokenFor(localIds.first);
    }
    if (isServer && server?.preferredAddress !== undefined) {
      const connectionId = localIds.issueForPreferredAddress();
      parameters.preferredAddress = {
        ...server.preferredAddress,
        connectionId,
        resetToken: routes.resetTokenFor(connectionId),
      };
    }
    const encoded = encodeTransportParameters(parameters, randomBelow(random, 2 ** 24));
    tracer?.parameters(environment.now(), 'local', encoded);
    return encoded;
  }

  onPeerTransportParameters(bytes: Uint8Array): void {
    const { connection } = this;
    const { opening, peerIds, isServer } = connection;
    const parameters = decodeTransportParameters(bytes);
    connection.tracer?.parameters(connection.now(), 'remote', bytes);
    const ids = { original: opening.originalId, peer: peerIds.first.bytes, retry: opening.retryId };
    checkPeerParameters(parameters, ids, !isServer);
    if (isServer) {
      opening.onClientVersions(parameters.versionInformation);
      this.applyParameters(parameters, false);
    } else {
      opening.versions.onServerInformation(parameters.versionInformation);
      this.serverParameters = parameters;
    }
  }

  get quicVersion(): number {
    return this.connection.version;
  }

  mayResume(quicVersion: number): boolean {
    return this.connection.opening.resumeIn(quicVersion);
  }

  earlyDataContext(): Uint8Array {
    const { config, environment } = this.connection;
    const limits = encodeTransportParameters(localLimits(config));
    const context = new Writer(128).varint(limits.length).bytes(limits);
    return context.bytes(environment.server?.earlyDataContext ?? EMPTY_BYTES).finish();
  }

  onRememberedTransportParameters(bytes: Uint8Array): void {
    this.applyParameters(rememberedParameters(decodeTransportParameters(bytes)), false);
  }

  /** RFC 9001 §4.6.2. The streams start over when the server's limits are known. */
  onEarlyDataRejected(): void {
    const { spaces, recovery } = this.connection;
    spaces.application.writeKeys = undefined;
    recovery.discard(spaces.application.sent);
    spaces.application.sent.onRefused();
  }

  onHandshakeComplete(): void {
    const { connection } = this;
    if (this.serverParameters !== undefined) this.adoptServerParameters(this.serverParameters);
    this.complete = true;
    connection.environment.onHandshakeComplete(connection);
    connection.events.call(() => connection.handler?.onHandshakeComplete?.());
    if (!connection.isServer) return;
    this.done = 'unsent';
    this.issueToken();
    this.confirm();
  }

  onSession(session: Uint8Array): void {
    const { connection } = this;
    connection.events.call(() => connection.handler?.onSession?.(session));
  }

  protocolViolation(reason: string): never {
    throw new TransportError('PROTOCOL_VIOLATION', reason);
  }

  resume(step: () => void): void {
    this.connection.guard(() => {
      step();
      this.connection.receiver.processWaiting(this.connection.now());
    });
  }

  private adoptServerParameters(parameters: TransportParameters): void {
    const { peerIds, peerParameters } = this.connection;
    const { earlyDataAccepted, alpn } = this.tls;
    if (earlyDataAccepted) checkLimitsKept(peerParameters, parameters);
    else if (this.earlyAlpn !== undefined && this.earlyAlpn !== alpn) {
      throw new TransportError('APPLICATION_ERROR', 'early data was written for another protocol than the one agreed');
    }
    this.applyParameters(parameters, !earlyDataAccepted && peerParameters !== DEFAULT_PARAMETERS);
    const { statelessResetToken, preferredAddress } = parameters;
    if (statelessResetToken !== undefined) peerIds.setFirstResetToken(statelessResetToken);
    if (preferredAddress !== undefined)
      peerIds.onNewId(1, 0, preferredAddress.connectionId, preferredAddress.resetToken);
  }

  private applyParameters(parameters: TransportParameters, rewind: boolean): void {
    this.connection.peerParameters = parameters;
    this.connection.streams.applyPeerLimits(rewind);
  }

  private spaceFor(level: Level): Space {
    const { spaces } = this.connection;
    if (level === Level.handshake && !this.confirmed) spaces.handshake ??= new Space(level);
    return spaces.forLevel(level) ?? this.protocolViolation('the keys of that encryption level are gone');
  }

  private makeKeys(level: Level, suite: CipherSuite, secret: Uint8Array): PacketKeys {
    const { environment, opening } = this.connection;
    const version = level === Level.early ? opening.versions.original : opening.versions.current;
    return new PacketKeys(environment.crypto, version, suite, secret);
  }
}
