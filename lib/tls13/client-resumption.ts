import { concatBytes, equalBytes } from '../bytes/index.js';
import { Level, type TlsTransport } from './api.js';
import type { ClientTlsConfig } from './config.js';
import { settled } from './handshake.js';
import { resumptionPsk } from './key-schedule.js';
import { MAX_TICKET_LIFETIME, MAX_TICKET_SIZE, MAX_TICKETS_PER_CONNECTION } from './limits.js';
import { QUIC_MAX_EARLY_DATA, readNewSessionTicket } from './messages.js';
import { isAcceptable, judgeServer, type Peer } from './peer.js';
import { decodeSavedSession, encodeSavedSession, type SavedSession } from './resumption-state.js';
import type { MessageHandler, Session } from './session.js';
import type { Settings } from './settings.js';
import { HandshakeType } from './wire.js';

export interface ResumableSession extends SavedSession {
  readonly peer: Peer;
}

/** Resuming acts as whoever the client was before, so a session is tied to the certificates that it had. */
function identityOf({ crypto, credentials = [] }: ClientTlsConfig): Uint8Array {
  return crypto.hash('sha256', concatBytes(credentials.map(({ chain }) => chain[0])));
}

/** The configured session, if it may be offered to `name`. Its chain is judged anew, as a full handshake would. */
export function findResumable(
  { config, suites }: Settings<ClientTlsConfig>,
  name: string,
  transport: TlsTransport,
): ResumableSession | undefined {
  const saved = config.session && decodeSavedSession(config.session);
  if (!saved) return undefined;
  const now = config.now();
  const isUsable =
    saved.name === name &&
    now >= saved.issuedAt &&
    now - saved.issuedAt < 1000 * saved.lifetime &&
    now - saved.authenticatedAt < 1000 * MAX_TICKET_LIFETIME &&
    saved.peerCertificates.length > 0 &&
    saved.ticket.length <= MAX_TICKET_SIZE &&
    suites.some(({ hash }) => hash === saved.suite.hash) &&
    equalBytes(saved.identity, identityOf(config));
  if (!isUsable) return undefined;
  const peer = judgeServer(config, name, saved.peerCertificates);
  return isAcceptable(config, peer) && transport.mayResume(saved.quicVersion) ? { ...saved, peer } : undefined;
}

/** What a client keeps of its handshake for the tickets that may follow. */
export interface HandshakeRemains {
  readonly name: string;
  readonly resumptionSecret: Uint8Array;
  readonly authenticatedAt: number;
  readonly transportParameters: Uint8Array;
}

/** Turns each NewSessionTicket into a session for the user. */
export class TicketReceiver implements MessageHandler {
  private received = 0;

  constructor(
    private readonly config: ClientTlsConfig,
    private readonly session: Session,
    private readonly transport: TlsTransport,
    private readonly remains: HandshakeRemains,
  ) {}

  handle(_type: number, message: Uint8Array): void {
    const { config, session, remains } = this;
    const { lifetime, ageAdd, nonce, ticket, maxEarlyData } = readNewSessionTicket(message);
    // RFC 9001 §4.6.1.
    if (maxEarlyData !== undefined && maxEarlyData !== QUIC_MAX_EARLY_DATA) {
      this.transport.protocolViolation('a ticket has a max_early_data_size other than 0xffffffff');
    }
    session.expect(Level.application, HandshakeType.newSessionTicket);
    if (lifetime === 0 || ++this.received > MAX_TICKETS_PER_CONNECTION) return;
    const suite = settled(session.cipherSuite);
    const saved = encodeSavedSession({
      quicVersion: this.transport.quicVersion,
      suite,
      psk: resumptionPsk(config.crypto, suite, remains.resumptionSecret, nonce),
      issuedAt: config.now(),
      ageAdd,
      authenticatedAt: remains.authenticatedAt,
      name: remains.name,
      alpn: settled(session.alpn),
      peerCertificates: session.peerCertificates,
      ticket,
      lifetime: Math.min(lifetime, MAX_TICKET_LIFETIME),
      identity: identityOf(config),
      transportParameters: maxEarlyData === undefined ? undefined : remains.transportParameters,
    });
    this.transport.onSession(saved);
  }
}
