import { copyBytes, equalBytes } from '../bytes/index.js';
import { type ChainVerifier, codedError, randomBytes } from '../crypto/index.js';
import { Alert, illegalParameter, missingExtension } from './alerts.js';
import { type CipherSuite, Level, TlsAlert, type TlsTransport } from './api.js';
import { bindersLength, type ClientHello, readClientHello } from './client-hello.js';
import type { ServerContext, ServerCredentials, ServerTlsConfig } from './config.js';
import { Handshake, settled } from './handshake.js';
import { equalSecrets, KeySchedule } from './key-schedule.js';
import { readCertificate, writeCertificateRequest, writeEncryptedExtensions } from './messages.js';
import { type Choice, negotiate } from './negotiation.js';
import { judgeClient, NO_PEER } from './peer.js';
import { RANDOM_LENGTH, writeServerHello } from './server-hello.js';
import { type AcceptedTicket, ServerResumption } from './server-resumption.js';
import type { Session } from './session.js';
import type { Settings } from './settings.js';
import { advertise, chooseSigner, type Signer } from './signatures.js';
import { HandshakeType } from './wire.js';

function lookupFailure(cause: unknown): TlsAlert {
  return new TlsAlert(Alert.internalError, 'the server could not look up its certificate', { cause });
}

/** The server's states of RFC 8446 §A.2. */
export class ServerHandshake extends Handshake<ServerTlsConfig> {
  private hasRetried = false;
  private trust: ChainVerifier | undefined;
  private resumption: ServerResumption | undefined;
  private clientSecret: Uint8Array | undefined;

  constructor(settings: Settings<ServerTlsConfig>, session: Session, transport: TlsTransport) {
    super('server', settings, session, transport);
    session.expect(Level.initial, HandshakeType.clientHello);
  }

  handle(type: number, message: Uint8Array): void {
    if (type === HandshakeType.clientHello) this.onClientHello(message);
    else if (type === HandshakeType.certificate) this.onCertificate(message);
    else if (type === HandshakeType.certificateVerify) this.onCertificateVerify(message);
    else this.onFinished(message);
  }

  private onClientHello(message: Uint8Array): void {
    const hello = readClientHello(message);
    // RFC 9001 §8.4.
    if (hello.sessionId.length > 0) this.transport.protocolViolation('the ClientHello has a legacy_session_id');
    if (!this.hasRetried) this.session.servername = hello.servername;
    const choice = negotiate(this.settings, hello);
    if (this.hasRetried) this.checkSecondHello(hello, choice);
    else this.adopt(hello, choice);
    this.transcript.add(message);
    if (choice.clientShare) this.withContext((context) => this.respond(hello, choice, context));
    else this.sendRetry(choice);
  }

  private adopt(hello: ClientHello, { alpn, suite, group }: Choice): void {
    this.clientRandom = copyBytes(hello.random);
    this.session.alpn = alpn;
    this.session.cipherSuite = suite;
    this.session.group = group.name;
    this.transport.onPeerTransportParameters(hello.transportParameters);
  }

  private sendRetry({ suite, group }: Choice): void {
    this.hasRetried = true;
    this.transcript.collapse(suite.hash);
    const retry = { isRetry: true, cipherSuite: suite.id, group: group.id, cookie: undefined } as const;
    this.send(Level.initial, (writer) => writeServerHello(writer, retry));
    this.session.expect(Level.initial, HandshakeType.clientHello);
  }

  /** RFC 8446 §4.1.2: it brings the one share that was asked for, and leads to the same choices. */
  private checkSecondHello(hello: ClientHello, choice: Choice): void {
    const { session } = this;
    if (!choice.clientShare || hello.keyShares.length > 1 || choice.group.name !== session.group) {
      throw illegalParameter('the second ClientHello does not have the one key share that was asked for');
    }
    const isUnchanged =
      equalBytes(hello.random, this.clientRandom) &&
      hello.servername === session.servername &&
      choice.alpn === session.alpn &&
      choice.suite === session.cipherSuite;
    if (!isUnchanged) throw illegalParameter('the second ClientHello differs from the first');
    if (hello.earlyData) throw illegalParameter('the second ClientHello offers early data');
  }

  /** Calls `step` at once, unless the credentials are promised. */
  private withContext(step: (context: ServerContext) => void): void {
    const proceed = (found: ServerCredentials): void => step('credentials' in found ? found : { credentials: found });
    const found = this.lookUpCredentials();
    if (!(found instanceof Promise)) {
      proceed(found);
      return;
    }
    found.then(
      (promised) => this.transport.resume(() => proceed(promised)),
      (cause) =>
        this.transport.resume(() => {
          throw lookupFailure(cause);
        }),
    );
  }

  private lookUpCredentials(): ServerCredentials | Promise<ServerCredentials> {
    const { credentials } = this.config;
    try {
      return typeof credentials === 'function' ? credentials(this.session.servername) : credentials;
    } catch (cause) {
      throw lookupFailure(cause);
    }
  }

  /** Sends the whole flight, from ServerHello to Finished. */
  private respond(hello: ClientHello, { suite, group, clientShare }: Choice, context: ServerContext): void {
    const { config, session, transport } = this;
    const { crypto, random, tickets } = config;
    this.trust = context.trust;
    this.resumption =
      tickets && hello.canResume ? new ServerResumption(config, tickets, session, transport) : undefined;
    const ticket = this.resumption?.choose(hello.psks, this.trust);
    const signer = ticket ? undefined : this.requireSigner(hello, context);
    const schedule = new KeySchedule(crypto, suite, ticket?.state.psk);
    if (ticket) this.resume(hello, ticket, schedule);

    const exchange = group.answer(crypto, random, settled(clientShare));
    if (!exchange) throw illegalParameter(`the client's key share for ${group.name} is not valid`);
    const earlySecret = session.earlyDataAccepted && this.deriveEarlySecret(schedule);
    this.send(Level.initial, (writer) =>
      writeServerHello(writer, {
        isRetry: false,
        random: randomBytes(random, RANDOM_LENGTH),
        cipherSuite: suite.id,
        keyShare: { group: group.id, publicKey: exchange.ciphertext },
        selectedPsk: ticket?.index,
      }),
    );
    if (earlySecret) transport.installReadSecret(Level.early, suite, earlySecret);
    this.installHandshakeSecrets(schedule, exchange.secret);
    this.sendEncryptedFlight(suite, signer);
  }

  private requireSigner(hello: ClientHello, { credentials }: ServerContext): Signer {
    if (hello.signatureSchemes.length === 0) throw missingExtension('signature_algorithms');
    const signer = chooseSigner(credentials, this.settings.schemes, hello.signatureSchemes);
    if (signer) return signer;
    if (credentials.length > 0) {
      throw new TlsAlert(Alert.handshakeFailure, "the client takes no signature that the server's keys can make");
    }
    if (hello.servername === undefined) {
      throw new TlsAlert(Alert.handshakeFailure, 'the server has no certificate for a client that sends no name');
    }
    throw new TlsAlert(Alert.unrecognizedName, `the server has no certificate for ${JSON.stringify(hello.servername)}`);
  }

  private resume(hello: ClientHello, ticket: AcceptedTicket, schedule: KeySchedule): void {
    const binder = schedule.binder(this.transcript.hash(schedule.suite.hash, bindersLength(hello.psks)));
    if (!equalSecrets(binder, ticket.offer.binder)) throw new TlsAlert(Alert.decryptError, 'the PSK binder is wrong');
    this.session.resumed = true;
    this.session.peer = ticket.peer;
    this.session.earlyDataAccepted = hello.earlyData && settled(this.resumption).admitEarlyData(ticket);
  }

  /** Without a signer, the session is resumed, and neither side sends a certificate. */
  private sendEncryptedFlight(suite: CipherSuite, signer: Signer | undefined): void {
    const { session, transport } = this;
    const asksForCertificate = signer && this.config.requestCert;
    const extensions = {
      usedServerName: signer !== undefined && session.servername !== undefined,
      protocol: session.alpn,
      transportParameters: transport.localTransportParameters(),
      earlyData: session.earlyDataAccepted,
    };
    this.send(Level.handshake, (writer) => {
      writeEncryptedExtensions(writer, extensions);
      if (asksForCertificate) writeCertificateRequest(writer, advertise(this.settings.schemes));
    });
    if (signer) this.sendCertificate(signer);
    this.sendFinished();
    const secrets = this.deriveApplicationSecrets();
    this.clientSecret = secrets.client;
    session.expect(Level.handshake, asksForCertificate ? HandshakeType.certificate : HandshakeType.finished);
    transport.installWriteSecret(Level.application, suite, secrets.server);
  }

  private onCertificate(message: Uint8Array): void {
    const certificates = readCertificate(message);
    this.transcript.add(message);
    if (certificates.length > 0) {
      this.onCertificates(certificates, (copies) => judgeClient(this.config, this.trust, copies));
      return;
    }
    const problem = 'the client sent no certificate';
    if (this.config.rejectUnauthorized !== false) {
      const cause = codedError('ERR_SSL_PEER_DID_NOT_RETURN_A_CERTIFICATE', problem);
      throw new TlsAlert(Alert.certificateRequired, problem, { cause });
    }
    // The code that node:tls gives.
    this.session.peer = { ...NO_PEER, error: codedError('UNABLE_TO_GET_ISSUER_CERT', problem) };
    this.session.expect(Level.handshake, HandshakeType.finished);
  }

  private onFinished(message: Uint8Array): void {
    this.checkFinished(message);
    this.session.handler = undefined;
    this.session.expect(Level.application);
    this.transport.installReadSecret(Level.application, this.schedule.suite, settled(this.clientSecret));
    // A client that was not trusted gets no ticket: it must show a certificate again.
    if (!this.session.authorizationError) this.resumption?.sendTicket(this.deriveResumptionSecret());
    this.transport.onHandshakeComplete();
  }
}
