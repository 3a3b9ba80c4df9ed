import { type ExchangeHandler, type Fields, H3ErrorCode, type ServerExchange } from '../../h3/index.js';
import type { SessionHandler } from '../w3c/index.js';
import { describesContent } from './connect-stream.js';
import type { WireConnection } from './connection.js';
import type { Terms } from './drafts.js';
import { EARLY_TIMEOUT } from './limits.js';
import { PROTOCOL_FIELD, serializeProtocol } from './protocols.js';
import type { WireSession } from './session.js';

/** A valid request for a session. Its capsules stay unread until it is accepted (§3.2). */
export class SessionRequest implements ExchangeHandler {
  /** Called once: when the request is refused or given up, or its session ends. */
  onEnd: (() => void) | undefined;

  constructor(
    private readonly connection: WireConnection,
    private readonly exchange: ServerExchange,
    private readonly terms: Terms,
  ) {
    exchange.handler = this;
    connection.expect(exchange.id, this);
  }

  /** `protocol` is one that the client offered, or empty. */
  accept(handler: SessionHandler, protocol: string, fields: Fields): WireSession {
    const { exchange, terms } = this;
    const response = [...fields];
    if (protocol) response.push(PROTOCOL_FIELD, serializeProtocol(protocol));
    if (terms.draft === 2 || exchange.head.fields.includes('sec-webtransport-http3-draft02')) {
      response.push('sec-webtransport-http3-draft', 'draft02');
    }
    exchange.respond(200, response);
    const session = this.connection.establish({ exchange, terms, protocol, handler, onEnd: this.onEnd });
    exchange.handler = session;
    return session;
  }

  reject(status: number, fields: Fields): void {
    const { exchange } = this;
    exchange.handler = undefined;
    exchange.respond(status, fields);
    exchange.end();
    exchange.stopReading();
    this.onClose();
  }

  onStopSending(): void {
    this.exchange.abort();
  }

  onClose(): void {
    this.connection.forget(this.exchange.id);
    this.onEnd?.();
    this.onEnd = undefined;
  }
}

/** Takes an extended CONNECT with one of our upgrade tokens. Calls back if the protocol has nothing against it. */
export function receiveRequest(
  connection: WireConnection,
  exchange: ServerExchange,
  onRequest: (request: SessionRequest) => void,
): void {
  const { peerSettings, quic } = connection.h3;
  if (!peerSettings) {
    awaitSettings(connection, exchange, () => receiveRequest(connection, exchange, onRequest));
    return;
  }
  const terms = connection.config.termsWithClient(peerSettings, quic.peerSupportsReliableReset, exchange.head.protocol);
  // §3.1 and §3.2 make the first malformed; §5.2 has the second rejected unprocessed.
  const { scheme, fields } = exchange.head;
  if (!terms || scheme !== 'https' || describesContent(fields))
    refuse(connection, exchange, H3ErrorCode.H3_MESSAGE_ERROR);
  // A session that crossed our GOAWAY could open no stream in Chromium.
  else if (connection.h3.goingAway || connection.countSessions(exchange.id) >= terms.maxSessions)
    refuse(connection, exchange, H3ErrorCode.H3_REQUEST_REJECTED);
  else onRequest(new SessionRequest(connection, exchange, terms));
}

function refuse(connection: WireConnection, exchange: ServerExchange, code: number): void {
  exchange.handler = undefined;
  exchange.abort(code);
  connection.forget(exchange.id);
}

function awaitSettings(connection: WireConnection, exchange: ServerExchange, resume: () => void): void {
  const timer = connection.h3.quic.setTimer(EARLY_TIMEOUT, () => giveUp(H3ErrorCode.H3_REQUEST_REJECTED));
  const stopWaiting = connection.awaitSettings(() => {
    timer.cancel();
    resume();
  });
  const giveUp = (code: number): void => {
    timer.cancel();
    stopWaiting();
    refuse(connection, exchange, code);
  };
  const onCancel = (): void => giveUp(H3ErrorCode.H3_REQUEST_CANCELLED);
  exchange.handler = { onClose: onCancel, onStopSending: onCancel };
  connection.expect(exchange.id, { onClose: onCancel });
}
