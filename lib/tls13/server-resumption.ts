import { EMPTY_BYTES, equalBytes, Reader, Writer } from '../bytes/index.js';
import { type ChainVerifier, randomBytes } from '../crypto/index.js';
import { Level, type TlsTransport } from './api.js';
import type { PskOffer } from './client-hello.js';
import type { ServerTlsConfig } from './config.js';
import { settled } from './handshake.js';
import { resumptionPsk } from './key-schedule.js';
import { MAX_OFFERED_TICKETS, MAX_TICKET_AGE_ERROR, MAX_TICKET_LIFETIME, MAX_TICKET_SIZE } from './limits.js';
import { QUIC_MAX_EARLY_DATA, writeNewSessionTicket } from './messages.js';
import { judgeClient, NO_PEER, type Peer } from './peer.js';
import { decodeTicketState, encodeTicketState, type TicketState } from './resumption-state.js';
import type { Session } from './session.js';
import type { TicketKeys } from './tickets.js';

export interface AcceptedTicket {
  readonly index: number;
  readonly offer: PskOffer;
  readonly state: TicketState;
  readonly peer: Peer;
}

const NEW_TICKET_OVERHEAD = 32;

/** One server handshake's dealings with tickets: which to resume, whether it may carry early data, and the next one. */
export class ServerResumption {
  private authenticatedAt: number | undefined;

  constructor(
    private readonly config: ServerTlsConfig,
    private readonly keys: TicketKeys,
    private readonly session: Session,
    private readonly transport: TlsTransport,
  ) {}

  /** The first ticket that suits what has been negotiated. The caller checks its binder. */
  choose(offers: readonly PskOffer[], trust: ChainVerifier | undefined): AcceptedTicket | undefined {
    const now = this.config.now();
    for (const [index, offer] of offers.slice(0, MAX_OFFERED_TICKETS).entries()) {
      const plaintext = this.keys.open(this.config.crypto, now, offer.ticket);
      const state = plaintext && decodeTicketState(plaintext);
      if (!state || !this.suits(state, now)) continue;
      // A client's certificate is judged again, by today's rules and authorities.
      const peer = this.config.requestCert ? judgeClient(this.config, trust, state.peerCertificates) : NO_PEER;
      if (peer.error) continue;
      this.authenticatedAt = state.authenticatedAt;
      return { index, offer, state, peer };
    }
    return undefined;
  }

  /** RFC 8446 §4.2.10 and §8. Uses up the ticket's pass, so its binder must have been checked. */
  admitEarlyData({ index, offer, state }: AcceptedTicket): boolean {
    if (!this.config.earlyData || !state.earlyData || index > 0 || state.suite !== this.session.cipherSuite)
      return false;
    const claimedAge = (offer.obfuscatedAge - state.ageAdd) >>> 0;
    return (
      Math.abs(this.config.now() - state.issuedAt - claimedAge) <= MAX_TICKET_AGE_ERROR &&
      equalBytes(state.earlyData.context, this.earlyDataContext()) &&
      this.keys.redeemEarlyData(state.earlyData)
    );
  }

  sendTicket(resumptionSecret: Uint8Array): void {
    const { crypto, random } = this.config;
    const { session, keys } = this;
    const now = this.config.now();
    const suite = settled(session.cipherSuite);
    const ageAdd = new Reader(randomBytes(random, 4)).uint32();
    const earlyData = this.config.earlyData
      ? { ...keys.grantEarlyData(random), context: this.earlyDataContext() }
      : undefined;
    // A nonce only tells the tickets of one connection apart, and there is one.
    const nonce = EMPTY_BYTES;
    const state = encodeTicketState({
      quicVersion: this.transport.quicVersion,
      suite,
      psk: resumptionPsk(crypto, suite, resumptionSecret, nonce),
      issuedAt: now,
      ageAdd,
      authenticatedAt: this.authenticatedAt ?? now,
      name: session.servername ?? '',
      alpn: settled(session.alpn),
      peerCertificates: session.peerCertificates,
      earlyData,
    });
    const ticket = keys.seal(crypto, random, now, state);
    if (ticket.length > MAX_TICKET_SIZE) return;
    const writer = new Writer(ticket.length + NEW_TICKET_OVERHEAD);
    const maxEarlyData = earlyData && QUIC_MAX_EARLY_DATA;
    writeNewSessionTicket(writer, { lifetime: keys.lifetime, ageAdd, nonce, ticket, maxEarlyData });
    this.transport.sendHandshakeData(Level.application, writer.finish());
  }

  private suits(state: TicketState, now: number): boolean {
    const { session } = this;
    return (
      now - state.issuedAt <= 1000 * this.keys.lifetime &&
      now - state.authenticatedAt <= 1000 * MAX_TICKET_LIFETIME &&
      this.transport.mayResume(state.quicVersion) &&
      state.suite.hash === session.cipherSuite?.hash &&
      state.name === (session.servername ?? '') &&
      state.alpn === session.alpn &&
      state.peerCertificates.length > 0 === Boolean(this.config.requestCert)
    );
  }

  private earlyDataContext(): Uint8Array {
    return this.config.crypto.hash('sha256', this.transport.earlyDataContext());
  }
}
