import type { IncomingHttpHeaders } from 'node:http';
import { type Fields, H3ErrorCode, type ServerExchange } from '../../h3/index.js';
import {
  AVAILABLE_PROTOCOLS_FIELD,
  parseAvailableProtocols,
  type SessionRequest,
  type WireSession,
} from '../../webtransport/index.js';
import type { SessionHandler } from '../../webtransport/w3c/index.js';

/** A client's request for a session, on any transport. It gets one call of `accept` or `reject`, or none. */
export interface SessionOffer {
  /** The path and query. */
  readonly url: string;
  readonly authority: string;
  readonly headers: IncomingHttpHeaders;
  readonly protocols: readonly string[];
  readonly remoteAddress: string;
  readonly remotePort: number;
  /** Answers, and calls `handler.onReady` at once. `protocol` is one of `protocols`, or empty. */
  accept(handler: SessionHandler, protocol: string, fields: Fields): void;
  reject(status: number, fields: Fields): void;
  /** After `accept`: asks the peer to end the session soon. */
  drain(): void;
  /** After `accept`: ends the session abruptly. */
  destroy(): void;
}

function toHeaders(fields: Fields, authority: string): IncomingHttpHeaders {
  const values = new Map<string, string>();
  for (let i = 0; i < fields.length; i += 2) {
    const earlier = values.get(fields[i]);
    values.set(fields[i], earlier === undefined ? fields[i + 1] : `${earlier}, ${fields[i + 1]}`);
  }
  return Object.fromEntries(values.set('host', authority));
}

export class Http3Offer implements SessionOffer {
  readonly url: string;
  readonly authority: string;
  readonly headers: IncomingHttpHeaders;
  readonly protocols: readonly string[];
  readonly remoteAddress: string;
  readonly remotePort: number;
  private session: WireSession | undefined;

  constructor(
    private readonly request: SessionRequest,
    { head, connection }: ServerExchange,
  ) {
    this.url = head.path ?? '/';
    this.authority = head.authority ?? '';
    this.headers = toHeaders(head.fields, this.authority);
    this.protocols = parseAvailableProtocols(this.headers[AVAILABLE_PROTOCOLS_FIELD] as string | undefined);
    this.remoteAddress = connection.quic.remote.address;
    this.remotePort = connection.quic.remote.port;
  }

  accept(handler: SessionHandler, protocol: string, fields: Fields): void {
    this.session = this.request.accept(handler, protocol, fields);
  }

  reject(status: number, fields: Fields): void {
    this.request.reject(status, fields);
  }

  drain(): void {
    this.session?.drain();
  }

  destroy(): void {
    this.session?.abort(H3ErrorCode.H3_REQUEST_CANCELLED, ['ERR_WEBTRANSPORT_CLOSED', 'The server closed the session']);
  }
}
