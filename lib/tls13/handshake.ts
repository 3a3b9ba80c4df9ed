import type { KeyObject } from 'node:crypto';
import { copyBytes, EMPTY_BYTES, toHex, type Writer } from '../bytes/index.js';
import { Alert, illegalParameter } from './alerts.js';
import { Level, TlsAlert, type TlsTransport } from './api.js';
import type { TlsConfig } from './config.js';
import { equalSecrets, type KeySchedule } from './key-schedule.js';
import { readCertificateVerify, writeCertificate, writeCertificateVerify } from './messages.js';
import { isAcceptable, type Peer, readPeerKey, refusalOf } from './peer.js';
import type { MessageHandler, Session } from './session.js';
import type { Settings } from './settings.js';
import { type Side, type Signer, signedContent } from './signatures.js';
import { Transcript } from './transcript.js';
import { HandshakeType, readMessage, writeMessage } from './wire.js';

type Secrets = Record<Side, Uint8Array>;

/** Returns what an earlier message has settled. The order of messages guarantees that it is there. */
export function settled<T>(value: T | undefined): T {
  if (value === undefined) throw new TlsAlert(Alert.internalError, 'the handshake is out of order');
  return value;
}

/** What the two roles do alike: the transcript, the traffic secrets, and the messages of RFC 8446 §4.4. */
export abstract class Handshake<Config extends TlsConfig> implements MessageHandler {
  protected readonly config: Config;
  protected readonly transcript: Transcript;
  protected clientRandom = EMPTY_BYTES;
  private readonly peerSide: Side;
  private keySchedule: KeySchedule | undefined;
  private handshakeSecrets: Secrets | undefined;
  /** A peer that has sent its certificates, but not yet shown that it has the key. */
  private claim: { readonly peer: Peer; readonly key: KeyObject } | undefined;

  constructor(
    private readonly side: Side,
    protected readonly settings: Settings<Config>,
    protected readonly session: Session,
    protected readonly transport: TlsTransport,
  ) {
    this.config = settings.config;
    this.transcript = new Transcript(this.config.crypto);
    this.peerSide = side === 'client' ? 'server' : 'client';
  }

  abstract handle(type: number, message: Uint8Array): void;

  protected send(level: Level, writeMessages: (writer: Writer) => void): void {
    this.transport.sendHandshakeData(level, this.transcript.write(writeMessages));
  }

  /** Assumes that the transcript ends with the ClientHello. */
  protected deriveEarlySecret(schedule: KeySchedule): Uint8Array {
    const secret = schedule.derive('c e traffic', this.transcript.hash(schedule.suite.hash));
    return this.log('CLIENT_EARLY_TRAFFIC_SECRET', secret);
  }

  /** Assumes that the transcript ends with the ServerHello. */
  protected installHandshakeSecrets(schedule: KeySchedule, sharedSecret: Uint8Array): void {
    this.keySchedule = schedule;
    schedule.advance(sharedSecret);
    const hash = this.transcriptHash();
    this.handshakeSecrets = {
      client: this.log('CLIENT_HANDSHAKE_TRAFFIC_SECRET', schedule.derive('c hs traffic', hash)),
      server: this.log('SERVER_HANDSHAKE_TRAFFIC_SECRET', schedule.derive('s hs traffic', hash)),
    };
    this.transport.installWriteSecret(Level.handshake, schedule.suite, this.handshakeSecrets[this.side]);
    this.transport.installReadSecret(Level.handshake, schedule.suite, this.handshakeSecrets[this.peerSide]);
  }

  /** Assumes that the transcript ends with the server's Finished. */
  protected deriveApplicationSecrets(): Secrets {
    const { schedule } = this;
    schedule.advance();
    const hash = this.transcriptHash();
    this.session.exporterSecret = this.log('EXPORTER_SECRET', schedule.derive('exp master', hash));
    return {
      client: this.log('CLIENT_TRAFFIC_SECRET_0', schedule.derive('c ap traffic', hash)),
      server: this.log('SERVER_TRAFFIC_SECRET_0', schedule.derive('s ap traffic', hash)),
    };
  }

  /** Assumes that the transcript ends with the client's Finished. */
  protected deriveResumptionSecret(): Uint8Array {
    return this.schedule.derive('res master', this.transcriptHash());
  }

  /** Sends Certificate and CertificateVerify; without a signer, an empty Certificate. */
  protected sendCertificate(signer: Signer | undefined): void {
    this.send(Level.handshake, (writer) => writeCertificate(writer, signer?.credential.chain ?? []));
    if (!signer) return;
    const { credential, scheme } = signer;
    const content = signedContent(this.side, this.transcriptHash());
    const signature = this.config.crypto.sign(scheme.algorithm, credential.privateKey, content);
    this.session.localCertificate = credential.chain[0];
    this.send(Level.handshake, (writer) => writeCertificateVerify(writer, { scheme: scheme.id, signature }));
  }

  protected onCertificates(certificates: readonly Uint8Array[], judge: (copies: Uint8Array[]) => Peer): void {
    const key = readPeerKey(certificates);
    const peer = judge(certificates.map(copyBytes));
    if (!isAcceptable(this.config, peer)) throw refusalOf(peer.error);
    this.claim = { peer, key };
    this.session.expect(Level.handshake, HandshakeType.certificateVerify);
  }

  protected onCertificateVerify(message: Uint8Array): void {
    const { peer, key } = settled(this.claim);
    const { scheme: id, signature } = readCertificateVerify(message);
    const scheme = this.settings.schemes.find((offered) => offered.id === id);
    if (!scheme?.fits(key))
      throw illegalParameter("the peer's signature scheme was not offered, or is not for its key");
    const content = signedContent(this.peerSide, this.transcriptHash());
    if (!this.config.crypto.verify(scheme.algorithm, key, content, signature)) {
      throw new TlsAlert(Alert.decryptError, "the peer's signature does not match its certificate");
    }
    this.transcript.add(message);
    this.session.peer = peer;
    this.session.expect(Level.handshake, HandshakeType.finished);
  }

  protected sendFinished(): void {
    const verifyData = this.verifyData(this.side);
    this.send(Level.handshake, (writer) => writeMessage(writer, HandshakeType.finished, verifyData));
  }

  protected checkFinished(message: Uint8Array): void {
    const expected = this.verifyData(this.peerSide);
    const verifyData = readMessage(message, (reader) => reader.bytes(expected.length));
    if (!equalSecrets(verifyData, expected)) throw new TlsAlert(Alert.decryptError, "the peer's Finished is wrong");
    this.transcript.add(message);
  }

  protected get schedule(): KeySchedule {
    return settled(this.keySchedule);
  }

  private verifyData(sender: Side): Uint8Array {
    return this.schedule.finished(settled(this.handshakeSecrets)[sender], this.transcriptHash());
  }

  private transcriptHash(): Uint8Array {
    return this.transcript.hash(this.schedule.suite.hash);
  }

  private log(label: string, secret: Uint8Array): Uint8Array {
    this.config.keylog?.(`${label} ${toHex(this.clientRandom)} ${toHex(secret)}\n`, this.session);
    return secret;
  }
}
