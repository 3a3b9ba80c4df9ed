import type { TransportOptions } from '../../quic/index.js';
import { DEFAULT_SERVER_DRAFTS, DRAFTS, type Draft, limitsBeside, type WireOptions } from '../../webtransport/index.js';
import { checkBoolean, checkInteger, checkKnownKeys, checkObject } from '../checks.js';
import { invalidOption } from '../errors.js';
import { type AllowedOrigins, type OriginCheck, originCheck } from './origin.js';

/** The `webTransport` option. Times are in milliseconds. */
export interface WebTransportServerOptions {
  /**
   * The pages that may open sessions: a list of origins, `'*'`, or a function that returns true for them. By default,
   * pages of the request's own host. A request without an Origin does not come from a page, and passes.
   */
  allowedOrigins?: AllowedOrigins | undefined;
  /** How many sessions the server holds, with those that await an answer. More get 429. Default: no limit. */
  maxSessions?: number | undefined;
  /** The same for one client address. An IPv6 /64 is one address. Default: no limit. */
  maxSessionsPerAddress?: number | undefined;
  /** Default 16. */
  maxSessionsPerConnection?: number | undefined;
  /** How long a listener may take to accept or reject a request, which then gets 503. Default 10,000. */
  answerTimeout?: number | undefined;
  /** How long sessions may stay open after `server.close()`. Default 5,000. */
  drainTimeout?: number | undefined;
  /** The drafts of WebTransport over HTTP/3 to announce. Default `[2, 7, 16, 17]`. Browsers speak 2 and 7. */
  drafts?: readonly (2 | 7 | 14 | 16 | 17)[] | undefined;
  /** From draft 14 on: how many bytes a session's peer may send ahead of what has been read. Default 8 MiB. */
  sessionWindow?: number | undefined;
  /** From draft 14 on: how many streams of each kind a session's peer may have open. Default 100. */
  maxStreamsPerSession?: number | undefined;
  /** Whether to take sessions over a WebSocket too, from `quillon/fallback`. Default false. */
  fallback?: boolean | undefined;
}

/** @internal */
export interface ServiceConfig {
  readonly allowsOrigin: OriginCheck;
  readonly maxSessions: number;
  readonly maxSessionsPerAddress: number | undefined;
  readonly answerTimeout: number;
  readonly drainTimeout: number;
  readonly fallback: boolean;
  readonly wire: WireOptions;
}

const KNOWN: readonly (keyof WebTransportServerOptions)[] = [
  'allowedOrigins',
  'maxSessions',
  'maxSessionsPerAddress',
  'maxSessionsPerConnection',
  'answerTimeout',
  'drainTimeout',
  'drafts',
  'sessionWindow',
  'maxStreamsPerSession',
  'fallback',
];

/** @internal */
export function checkDrafts(name: string, drafts: readonly Draft[] | undefined): readonly Draft[] | undefined {
  if (drafts === undefined) return undefined;
  if (Array.isArray(drafts) && drafts.length > 0 && drafts.every((draft) => DRAFTS.includes(draft))) return drafts;
  throw invalidOption(name, 'must be a list of one or more of 2, 7, 14, 16 and 17');
}

/** @internal */
export function resolveServiceConfig(
  given: WebTransportServerOptions | undefined,
  quic?: TransportOptions,
): ServiceConfig {
  const options = checkObject('webTransport', given) ?? {};
  checkKnownKeys('webTransport', options, KNOWN);
  const integer = (name: keyof WebTransportServerOptions, min: number): number | undefined =>
    checkInteger(`webTransport.${name}`, options[name], min);
  const drafts = checkDrafts('webTransport.drafts', options.drafts) ?? DEFAULT_SERVER_DRAFTS;
  const defaults = limitsBeside(quic);
  /** A limit that no session could come under would only seem to protect the server. */
  const flowLimit = (name: keyof WebTransportServerOptions): number | undefined => {
    const limit = integer(name, 1);
    if (limit === undefined || drafts.some((draft) => draft >= 14)) return limit;
    throw invalidOption(
      `webTransport.${name}`,
      'needs draft 14, 16 or 17 in "drafts". The limits of "quic" hold in all drafts',
    );
  };
  return {
    allowsOrigin: originCheck(options.allowedOrigins),
    maxSessions: options.maxSessions === Infinity ? Infinity : (integer('maxSessions', 0) ?? Infinity),
    maxSessionsPerAddress: options.maxSessionsPerAddress === Infinity ? undefined : integer('maxSessionsPerAddress', 1),
    answerTimeout: integer('answerTimeout', 1) ?? 10_000,
    drainTimeout: integer('drainTimeout', 0) ?? 5000,
    fallback: checkBoolean('webTransport.fallback', options.fallback) ?? false,
    wire: {
      drafts,
      maxSessionsPerConnection: integer('maxSessionsPerConnection', 1),
      sessionWindow: flowLimit('sessionWindow') ?? defaults.sessionWindow,
      maxStreamsPerSession: flowLimit('maxStreamsPerSession') ?? defaults.maxStreamsPerSession,
    },
  };
}
