import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { PROTOCOL_FIELD, type WebTransportSession } from '../../webtransport/index.js';
import { http } from '../builtins.js';
import { checkInteger, checkObject, checkString } from '../checks.js';
import { codedError, invalidOption } from '../errors.js';
import type { Admission } from './admission.js';

export interface WebTransportAcceptOptions {
  /** One of the request's `protocols`. */
  protocol?: string | undefined;
  headers?: OutgoingHttpHeaders | undefined;
}

/** An answer has no content (RFC 9297 §3.2), and the protocol has an option of its own. */
const RESERVED_FIELDS = ['content-length', 'content-type', 'transfer-encoding', PROTOCOL_FIELD];

function toFields(headers: OutgoingHttpHeaders | undefined): string[] {
  const given = checkObject('headers', headers) ?? {};
  // A `Headers` or a `Map` has no keys of its own, and would be taken for empty.
  const entries = Symbol.iterator in given ? [...(given as Iterable<[string, unknown]>)] : Object.entries(given);
  return entries.flatMap(([name, values]) => {
    http.validateHeaderName(name);
    if (RESERVED_FIELDS.includes(name.toLowerCase())) throw invalidOption('headers', `must not hold ${name}`);
    return [values].flat().flatMap((value) => {
      http.validateHeaderValue(name, value as string);
      return [name, String(value)];
    });
  });
}

/** What the `webtransport` event gives. Answer it once, now or later. */
export class WebTransportRequest {
  /** The path and query. */
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  /** The page that asks; undefined if the client is not a browser. */
  readonly origin: string | undefined;
  /** The application protocols that the client offers, its favourite first. */
  readonly protocols: readonly string[];
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly #admission: Admission;
  #answered = false;

  /** @internal */
  constructor(admission: Admission) {
    const { offer } = admission;
    this.url = offer.url;
    this.headers = offer.headers;
    this.origin = offer.headers.origin;
    this.protocols = offer.protocols;
    this.remoteAddress = offer.remoteAddress;
    this.remotePort = offer.remotePort;
    this.#admission = admission;
  }

  /** If the client has left, or the answer comes too late, the session is one that has failed. */
  accept(options?: WebTransportAcceptOptions): WebTransportSession {
    const { protocol, headers } = checkObject('options', options) ?? {};
    if (checkString('protocol', protocol) && !this.protocols.includes(protocol as string)) {
      throw invalidOption('protocol', 'must be one of request.protocols: the client offered no such protocol');
    }
    const fields = toFields(headers);
    this.#answer();
    return this.#admission.accept(protocol ?? '', fields);
  }

  /** `status` is from 300 to 599. */
  reject(status: number = 403, headers?: OutgoingHttpHeaders): void {
    checkInteger('status', status, 300, 599);
    const fields = toFields(headers);
    this.#answer();
    this.#admission.reject(status, fields);
  }

  #answer(): void {
    if (this.#answered) {
      throw codedError('ERR_WEBTRANSPORT_ANSWERED', 'This request has been answered. Call accept() or reject() once');
    }
    this.#answered = true;
  }
}
