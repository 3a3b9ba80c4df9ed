import { domainToASCII } from 'node:url';
import { copyBytes, DecodeError, EMPTY_BYTES } from '../bytes/index.js';
import { invalidOption, isIpAddress, type KeyShare, randomBytes } from '../crypto/index.js';
import { Alert, illegalParameter, noCommonProtocol } from './alerts.js';
import { type CipherSuite, Level, TlsAlert, type TlsTransport } from './api.js';
import { bindersLength, GREASE, isServerName, type PskOffer, writeClientHello } from './client-hello.js';
import { findResumable, type ResumableSession, TicketReceiver } from './client-resumption.js';
import type { ClientTlsConfig } from './config.js';
import { ExtensionType, unrequestedExtension } from './extensions.js';
import { type Group, X25519, X25519MLKEM768 } from './groups.js';
import { Handshake, settled } from './handshake.js';
import { KeySchedule } from './key-schedule.js';
import { readCertificate, readCertificateRequest, readEncryptedExtensions } from './messages.js';
import { judgeServer } from './peer.js';
import { type HelloRetryRequest, RANDOM_LENGTH, readServerHello, type ServerHello } from './server-hello.js';
import type { Session } from './session.js';
import type { Settings } from './settings.js';
import { advertise, chooseSigner } from './signatures.js';
import { HandshakeType } from './wire.js';

export interface ClientSettings extends Settings<ClientTlsConfig> {
  /** What the server's certificate must be for. */
  readonly name: string;
  /** What is sent as SNI. */
  readonly servername: string | undefined;
}

/** RFC 6066 §3: SNI is in ASCII, has no final dot, and is never an address. */
export function resolveNames({ host, servername }: ClientTlsConfig): Pick<ClientSettings, 'name' | 'servername'> {
  const given = servername || host;
  const name = typeof given === 'string' ? (isServerName(given) ? given : domainToASCII(given)).replace(/\.$/, '') : '';
  if (!isServerName(name))
    throw invalidOption(servername ? 'servername' : 'host', 'must be a DNS name or an IP address.');
  return { name, servername: servername === '' || isIpAddress(name) ? undefined : name };
}

/** The client's states of RFC 8446 §A.1. */
export class ClientHandshake extends Handshake<ClientTlsConfig> {
  private shares: { readonly group: Group; readonly key: KeyShare }[] = [];
  private resumable: ResumableSession | undefined;
  private isSendingEarlyData = false;
  private retrySuite: CipherSuite | undefined;
  private localParameters = EMPTY_BYTES;
  private peerParameters = EMPTY_BYTES;
  /** The signature schemes of the server's CertificateRequest, if it sent one. */
  private requestedSchemes: readonly number[] | undefined;

  constructor(
    protected override readonly settings: ClientSettings,
    session: Session,
    transport: TlsTransport,
  ) {
    super('client', settings, session, transport);
    session.servername = settings.servername;
  }

  start(): void {
    const { groups, suites, protocols, name } = this.settings;
    const saved = findResumable(this.settings, name, this.transport);
    this.resumable = saved;
    this.clientRandom = randomBytes(this.config.random, RANDOM_LENGTH);
    this.localParameters = this.transport.localTransportParameters();
    // Many servers have no ML-KEM yet, and a second share spares them a HelloRetryRequest.
    this.makeShares(groups[0] === X25519MLKEM768 && groups.includes(X25519) ? [groups[0], X25519] : [groups[0]]);
    const earlyParameters =
      this.config.earlyData && saved && suites.includes(saved.suite) && protocols.includes(saved.alpn)
        ? saved.transportParameters
        : undefined;
    this.isSendingEarlyData = earlyParameters !== undefined;
    this.sendHello(undefined);
    if (!saved || !earlyParameters) return;

    this.session.alpn = saved.alpn;
    const secret = this.deriveEarlySecret(new KeySchedule(this.config.crypto, saved.suite, saved.psk));
    this.transport.onRememberedTransportParameters(earlyParameters);
    this.transport.installWriteSecret(Level.early, saved.suite, secret);
  }

  handle(type: number, message: Uint8Array): void {
    if (type === HandshakeType.serverHello) this.onHello(message);
    else if (type === HandshakeType.encryptedExtensions) this.onEncryptedExtensions(message);
    else if (type === HandshakeType.certificateRequest) this.onCertificateRequest(message);
    else if (type === HandshakeType.certificate) this.onCertificate(message);
    else if (type === HandshakeType.certificateVerify) this.onCertificateVerify(message);
    else this.onFinished(message);
  }

  private makeShares(groups: readonly Group[]): void {
    this.shares = groups.map((group) => ({ group, key: group.offer(this.config.crypto, this.config.random) }));
  }

  private sendHello(cookie: Uint8Array | undefined): void {
    const { settings, resumable } = this;
    const psks = resumable ? [this.offerOf(resumable)] : [];
    const message = this.transcript.write((writer) =>
      writeClientHello(writer, {
        random: this.clientRandom,
        sessionId: EMPTY_BYTES,
        cipherSuites: [GREASE, ...settings.suites.map(({ id }) => id)],
        servername: settings.servername,
        protocols: settings.protocols,
        groups: settings.groups.map(({ id }) => id),
        keyShares: this.shares.map(({ group, key }) => ({ group: group.id, publicKey: key.publicKey })),
        signatureSchemes: advertise(settings.schemes),
        transportParameters: this.localParameters,
        cookie,
        canResume: true,
        earlyData: this.isSendingEarlyData,
        psks,
      }),
    );
    if (resumable) {
      const { suite, psk } = resumable;
      const truncatedHash = this.transcript.hash(suite.hash, bindersLength(psks));
      message.set(
        new KeySchedule(this.config.crypto, suite, psk).binder(truncatedHash),
        message.length - suite.hashLength,
      );
    }
    this.session.expect(Level.initial, HandshakeType.serverHello);
    this.transport.sendHandshakeData(Level.initial, message);
  }

  /** The binder is filled in once the rest of the message is written. */
  private offerOf({ ticket, issuedAt, ageAdd, suite }: ResumableSession): PskOffer {
    const obfuscatedAge = (this.config.now() - issuedAt + ageAdd) >>> 0;
    return { ticket, obfuscatedAge, binder: new Uint8Array(suite.hashLength) };
  }

  private onHello(message: Uint8Array): void {
    const hello = readServerHello(message);
    if (hello.isRetry && this.retrySuite) throw new TlsAlert(Alert.unexpectedMessage, 'a second HelloRetryRequest');
    const suite = this.settings.suites.find(({ id }) => id === hello.cipherSuite);
    if (!suite) throw illegalParameter('the server chose a cipher suite that was not offered');
    if (this.retrySuite && this.retrySuite !== suite) throw illegalParameter('the server changed its cipher suite');
    if (hello.isRetry) this.transcript.collapse(suite.hash);
    this.transcript.add(message);
    if (hello.isRetry) this.onRetry(hello, suite);
    else this.onServerHello(hello, suite);
  }

  /** RFC 8446 §4.1.4. */
  private onRetry({ group: groupId, cookie }: HelloRetryRequest, suite: CipherSuite): void {
    if (groupId === undefined && !cookie) throw illegalParameter('the HelloRetryRequest asks for no change');
    if (groupId !== undefined) {
      const group = this.settings.groups.find(({ id }) => id === groupId);
      if (!group || this.shares.some((share) => share.group === group)) {
        throw illegalParameter('the HelloRetryRequest names a group that was not offered, or already has a share');
      }
      this.makeShares([group]);
    }
    this.retrySuite = suite;
    if (this.resumable?.suite.hash !== suite.hash) this.resumable = undefined;
    this.session.alpn = undefined;
    this.abandonEarlyData();
    this.sendHello(cookie);
  }

  private abandonEarlyData(): void {
    if (!this.isSendingEarlyData) return;
    this.isSendingEarlyData = false;
    this.transport.onEarlyDataRejected();
  }

  private onServerHello({ keyShare, selectedPsk }: ServerHello, suite: CipherSuite): void {
    const { session } = this;
    if (selectedPsk === undefined) this.resumable = undefined;
    else if (!this.resumable) throw unrequestedExtension(ExtensionType.preSharedKey);
    else if (selectedPsk !== 0 || this.resumable.suite.hash !== suite.hash) {
      throw illegalParameter('the server chose a PSK that was not offered, or not for this cipher suite');
    }
    const share = this.shares.find(({ group }) => group.id === keyShare.group);
    if (!share) throw illegalParameter('the server chose a group that has no key share');
    const sharedSecret = share.key.agree(keyShare.publicKey);
    if (!sharedSecret) throw illegalParameter(`the server's key share for ${share.group.name} is not valid`);

    session.cipherSuite = suite;
    session.group = share.group.name;
    session.resumed = this.resumable !== undefined;
    session.expect(Level.handshake, HandshakeType.encryptedExtensions);
    this.installHandshakeSecrets(new KeySchedule(this.config.crypto, suite, this.resumable?.psk), sharedSecret);
  }

  private onEncryptedExtensions(message: Uint8Array): void {
    const { session, settings, resumable } = this;
    const { usedServerName, protocol, transportParameters, earlyData } = readEncryptedExtensions(message);
    if (usedServerName && settings.servername === undefined) throw unrequestedExtension(ExtensionType.serverName);
    if (earlyData && !this.isSendingEarlyData) throw unrequestedExtension(ExtensionType.earlyData);
    if (protocol === undefined || !settings.protocols.includes(protocol)) {
      throw noCommonProtocol(settings.protocols, protocol ? [protocol] : []);
    }
    // RFC 8446 §4.2.10.
    if (earlyData && (resumable?.suite !== session.cipherSuite || resumable?.alpn !== protocol)) {
      throw illegalParameter(
        'the server accepted early data without the session, cipher suite and protocol it was for',
      );
    }
    this.transcript.add(message);
    session.alpn = protocol;
    session.earlyDataAccepted = earlyData;
    if (!earlyData) this.abandonEarlyData();
    this.peerParameters = copyBytes(transportParameters);
    if (resumable) session.expect(Level.handshake, HandshakeType.finished);
    else session.expect(Level.handshake, HandshakeType.certificateRequest, HandshakeType.certificate);
    this.transport.onPeerTransportParameters(this.peerParameters);
  }

  private onCertificateRequest(message: Uint8Array): void {
    this.requestedSchemes = readCertificateRequest(message);
    this.transcript.add(message);
    this.session.expect(Level.handshake, HandshakeType.certificate);
  }

  private onCertificate(message: Uint8Array): void {
    const certificates = readCertificate(message);
    // RFC 8446 §4.4.2.4.
    if (certificates.length === 0) throw new DecodeError('the server sent no certificate');
    this.transcript.add(message);
    this.onCertificates(certificates, (copies) => judgeServer(this.config, this.settings.name, copies));
  }

  private onFinished(message: Uint8Array): void {
    const { config, session, transport, resumable, requestedSchemes } = this;
    this.checkFinished(message);
    if (resumable) session.peer = resumable.peer;
    const secrets = this.deriveApplicationSecrets();
    if (requestedSchemes)
      this.sendCertificate(chooseSigner(config.credentials ?? [], this.settings.schemes, requestedSchemes));
    this.sendFinished();

    session.handler = new TicketReceiver(config, session, transport, {
      name: this.settings.name,
      resumptionSecret: this.deriveResumptionSecret(),
      authenticatedAt: resumable?.authenticatedAt ?? config.now(),
      transportParameters: this.peerParameters,
    });
    session.expect(Level.application, HandshakeType.newSessionTicket);
    const suite = settled(session.cipherSuite);
    transport.installWriteSecret(Level.application, suite, secrets.client);
    transport.installReadSecret(Level.application, suite, secrets.server);
    transport.onHandshakeComplete();
  }
}
