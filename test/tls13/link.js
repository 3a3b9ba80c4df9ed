// Two TLS sessions joined as QUIC would join them, with a hook that changes messages on their way.
import {
  generateCertificate,
  getCryptoProvider,
  loadCredentials,
  secureRandom,
  TrustStore,
} from '../../dist/crypto/index.js';
import { clientTls, serverTls } from '../../dist/tls13/index.js';

export const identity = await generateCertificate();
export const common = { crypto: getCryptoProvider(), random: secureRandom, now: Date.now, alpn: ['h3'] };
export const serverDefaults = { ...common, credentials: loadCredentials(identity) };
export const clientDefaults = {
  ...common,
  host: 'localhost',
  trust: new TrustStore(identity.cert),
  groups: ['X25519'],
};

export class ProtocolViolation extends Error {
  name = 'ProtocolViolation';
}

/** One end's transport, which records what its session does. */
export class End {
  outbox = [];
  sentTypes = [];
  read = [];
  write = [];
  sessions = [];
  events = [];
  context = Uint8Array.of(1);
  complete = false;
  quicVersion = 1;

  constructor(name, factory) {
    this.name = name;
    this.tls = factory(this);
  }

  sendHandshakeData(level, bytes) {
    for (let rest = Buffer.from(bytes); rest.length > 0; ) {
      const length = 4 + rest.readUIntBE(1, 3);
      this.outbox.push({ level, message: rest.subarray(0, length) });
      this.sentTypes.push(rest[0]);
      rest = rest.subarray(length);
    }
  }
  installReadSecret(level, suite, secret) {
    this.read[level] = `${suite.name} ${Buffer.from(secret).toString('hex')}`;
  }
  installWriteSecret(level, suite, secret) {
    this.write[level] = `${suite.name} ${Buffer.from(secret).toString('hex')}`;
  }
  localTransportParameters() {
    return Buffer.from(this.name);
  }
  onPeerTransportParameters(bytes) {
    this.events.push(`parameters of ${Buffer.from(bytes)}`);
  }
  mayResume(version) {
    return version === this.quicVersion;
  }
  earlyDataContext() {
    return this.context;
  }
  onRememberedTransportParameters(bytes) {
    this.events.push(`remembered ${Buffer.from(bytes)}`);
  }
  onEarlyDataRejected() {
    this.events.push('early data rejected');
  }
  onHandshakeComplete() {
    this.complete = true;
  }
  onSession(session) {
    this.sessions.push(session);
  }
  protocolViolation(reason) {
    throw new ProtocolViolation(reason);
  }
  resume(step) {
    try {
      step();
    } catch (error) {
      this.error ??= error;
    }
  }
}

export class Link {
  /** `client` and `server` change the configurations; `clientEnd` and `serverEnd` change the transports. */
  constructor({
    client,
    server,
    clientEnd,
    serverEnd,
    tamper = (message) => message,
    chunkSize = Number.POSITIVE_INFINITY,
  } = {}) {
    this.client = new End('client', clientTls({ ...clientDefaults, ...client }));
    this.server = new End('server', serverTls({ ...serverDefaults, ...server }));
    Object.assign(this.client, clientEnd);
    Object.assign(this.server, serverEnd);
    this.tamper = tamper;
    this.chunkSize = chunkSize;
    this.client.tls.start();
  }

  /** Delivers messages until none is left or an end has failed. */
  run() {
    const { client, server } = this;
    while (client.outbox.length + server.outbox.length > 0 && !client.error && !server.error) {
      const [from, to] = client.outbox.length > 0 ? [client, server] : [server, client];
      const { level, message } = from.outbox.shift();
      const bytes = this.tamper(message, from.name);
      to.resume(() => {
        for (let at = 0; at < bytes.length; at += this.chunkSize) {
          to.tls.receive(level, bytes.subarray(at, at + this.chunkSize));
        }
      });
    }
    return this;
  }

  /** 'complete', 'stalled', or who gave up and with what, such as 'server: 47'. */
  get outcome() {
    const failed = [this.client, this.server].find((end) => end.error);
    if (!failed) return this.client.complete && this.server.complete ? 'complete' : 'stalled';
    if (failed.error instanceof ProtocolViolation) return `${failed.name}: PROTOCOL_VIOLATION`;
    if (failed.error.alert === undefined) throw failed.error;
    return `${failed.name}: ${failed.error.alert}`;
  }
}

export const handshake = (options) => new Link(options).run();
