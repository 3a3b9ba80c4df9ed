import { isIPv4 } from 'node:net';
import { inspect } from 'node:util';
import { invalidOption } from '../errors.js';
import { quote, warnOnce } from '../insight/index.js';
import { parseUrl } from './url.js';

export type AllowedOrigins = '*' | readonly string[] | ((origin: string) => boolean);

/** @internal */
export type OriginCheck = (origin: string, authority: string) => boolean;

const OPTION = 'webTransport.allowedOrigins';

/** RFC 6761 §6.3 gives all of `.localhost` to the loopback interface. */
function isLoopback(hostname: string): boolean {
  if (isIPv4(hostname)) return hostname.startsWith('127.');
  return hostname === '[::1]' || /(^|\.)localhost\.?$/.test(hostname);
}

function isSameHost(origin: string, authority: string): boolean {
  const page = parseUrl(origin)?.hostname;
  const own = parseUrl(`https://${authority}`)?.hostname;
  if (!page || !own) return false;
  return page === own || (isLoopback(page) && isLoopback(own));
}

/** An origin as a browser writes it: in lower case, and without a default port. */
function normalize(entry: unknown): string {
  // What sandboxed and file: pages send.
  if (entry === 'null' || entry === '*') return entry;
  const url = typeof entry === 'string' ? parseUrl(entry) : undefined;
  const origin = url && `${url.protocol}//${url.host}`;
  if (origin && url.host && !url.host.includes('*') && url.href.replace(/\/$/, '') === origin) return origin;
  throw invalidOption(OPTION, `holds ${inspect(entry)}, which is not an origin such as 'https://example.com'`);
}

/** An origin can be any text, so a function that throws on it refuses it, rather than end the process. */
function ask(allows: (origin: string) => boolean, origin: string): boolean {
  try {
    // Only `true` will do: the promise of an async function must not let everyone in.
    return allows(origin) === true;
  } catch (error) {
    warnOnce('QUILLON_ORIGIN_CHECK_THREW', `${OPTION} threw, so an origin was refused: ${quote(String(error))}`);
    return false;
  }
}

/** @internal */
export function originCheck(allowed: AllowedOrigins | undefined): OriginCheck {
  if (allowed === undefined) return isSameHost;
  if (typeof allowed === 'function') return (origin) => ask(allowed, origin);
  if (allowed !== '*' && !Array.isArray(allowed)) {
    throw invalidOption(OPTION, "must be a list of origins, '*' or a function");
  }
  const origins = new Set(allowed === '*' ? [allowed] : allowed.map(normalize));
  return (origin) => origins.has('*') || origins.has(origin);
}
