import {
  type ClientExchange,
  type ClientExchangeHandler,
  type Failure,
  type Fields,
  type H3ClientConnection,
  H3ErrorCode,
} from '../../h3/index.js';
import type { SessionHandler } from '../w3c/index.js';
import { WT_ALPN_ERROR } from './codes.js';
import { describesContent } from './connect-stream.js';
import type { WireConnection } from './connection.js';
import { type Terms, upgradeToken } from './drafts.js';
import { exchangeFailure, type SessionFailure } from './failures.js';
import { AVAILABLE_PROTOCOLS_FIELD, PROTOCOL_FIELD, parseProtocol, serializeAvailableProtocols } from './protocols.js';
import type { WireSession } from './session.js';

export interface SessionTarget {
  readonly authority: string;
  /** With the query. */
  readonly path: string;
  readonly fields: Fields;
  readonly protocols: readonly string[];
}

function refusal(status: number): SessionFailure {
  const hint = status === 403 ? ". If it is the origin, the server's allowedOrigins must name it" : '';
  const message = `The server refused the session with status ${status}${hint}`;
  const code = 'ERR_WEBTRANSPORT_REFUSED';
  return [code, message, Object.assign(new Error(message), { code, statusCode: status })];
}

/** A client's request for a session. Once that is established, it passes the events of the CONNECT stream on. */
export class SessionAttempt implements ClientExchangeHandler {
  private exchange: ClientExchange | null = null;
  private session: WireSession | undefined;

  constructor(
    private readonly connection: WireConnection,
    private readonly terms: Terms,
    private readonly target: SessionTarget,
    private readonly handler: SessionHandler,
    /** Called once. With a failure, it stands in for the handler's `onError`. */
    private readonly onOutcome: (failure?: SessionFailure) => void,
  ) {}

  /** False if `h3`, the connection's own, can open no request now. */
  send(h3: H3ClientConnection): boolean {
    const { authority, path, protocols } = this.target;
    const { draft } = this.terms;
    const fields = [...this.target.fields];
    if (protocols.length > 0) fields.push(AVAILABLE_PROTOCOLS_FIELD, serializeAvailableProtocols(protocols));
    if (draft === 2) fields.push('sec-webtransport-http3-draft02', '1');
    const head = { method: 'CONNECT', protocol: upgradeToken(draft), scheme: 'https', authority, path, fields };
    this.exchange = h3.request(head, this);
    if (this.exchange) this.connection.expect(this.exchange.id, this);
    return this.exchange !== null;
  }

  /** Gives up before the response. */
  cancel(httpCode?: number): void {
    const { exchange } = this;
    if (!exchange) return;
    this.exchange = null;
    exchange.handler = undefined;
    exchange.abort(httpCode);
    this.connection.forget(exchange.id);
  }

  onResponse(status: number, fields: string[]): void {
    const { exchange, terms, handler } = this;
    if (!exchange) return;
    // §3.2: a redirect is not followed.
    if (status > 299) {
      this.fail(refusal(status));
      return;
    }
    if ([204, 205, 206].includes(status) || describesContent(fields)) {
      this.fail(
        ['ERR_WEBTRANSPORT_PROTOCOL', 'The response leaves no room for capsules'],
        H3ErrorCode.H3_MESSAGE_ERROR,
      );
      return;
    }
    const headers: [string, string][] = [];
    const choices: string[] = [];
    for (let i = 0; i < fields.length; i += 2) {
      if (fields[i] === PROTOCOL_FIELD) choices.push(fields[i + 1]);
      else headers.push([fields[i], fields[i + 1]]);
    }
    const { protocols } = this.target;
    const protocol = protocols.length > 0 ? parseProtocol(choices.join(', ')) : undefined;
    if (protocol !== undefined && !protocols.includes(protocol)) {
      this.fail(['ERR_WEBTRANSPORT_PROTOCOL', 'The server chose a protocol that was not offered'], WT_ALPN_ERROR);
      return;
    }
    this.session = this.connection.establish({ exchange, terms, protocol: protocol ?? '', handler }, headers);
    this.onOutcome();
  }

  onReadable(): void {
    this.session?.onReadable();
  }

  onWritable(): void {
    this.session?.onWritable();
  }

  onStopSending(): void {
    this.session?.onStopSending();
  }

  onFinished(): void {
    this.session?.onFinished();
  }

  onClose(failure: Failure | undefined): void {
    if (this.session) this.session.onClose(failure);
    else if (this.exchange) this.fail(exchangeFailure(failure, this.connection.h3.quic.closeReason));
  }

  private fail(failure: SessionFailure, httpCode?: number): void {
    this.cancel(httpCode);
    this.onOutcome(failure);
  }
}
