import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { WISHES_PREFIX, type Wishes } from '../../fallback/internal.js';
import { http } from '../builtins.js';

/** What an upgrade request says about the session. */
export interface SessionRequest {
  readonly headers: IncomingHttpHeaders;
  readonly protocols: readonly string[];
}

const WEBSOCKET_FIELDS = /^(connection|upgrade|sec-websocket-.*)$/;

/** Fields that the application relies on a browser or a proxy for, so a page must not be able to wish for them. */
const TRUSTED_FIELDS = /^(origin|host|cookie|referer|via|forwarded|x-forwarded-.*|x-real-ip|sec-.*|proxy-.*)$/;

export function subprotocolsOf(request: IncomingMessage): string[] {
  return request.headers['sec-websocket-protocol']?.split(',').map((token) => token.trim()) ?? [];
}

/** Malformed wishes are ignored as a whole, as a malformed WT-Available-Protocols is. */
function wishesOf(request: IncomingMessage): Wishes {
  const token = subprotocolsOf(request).find((each) => each.startsWith(WISHES_PREFIX)) ?? '';
  try {
    const wishes: Wishes = JSON.parse(Buffer.from(token.slice(WISHES_PREFIX.length), 'hex').toString());
    const headers = wishes.headers.map(([name, value]): [string, string] => {
      http.validateHeaderName(name);
      http.validateHeaderValue(name, value);
      return [name.toLowerCase(), value.trim()];
    });
    const protocols = wishes.protocols.filter((protocol) => typeof protocol === 'string' && /^[ -~]+$/.test(protocol));
    return { protocols, headers };
  } catch {
    return { protocols: [], headers: [] };
  }
}

/**
 * Credentials that a browser adds to a WebSocket by itself, and never to WebTransport. Over the fallback they would
 * let another site's page act as the user wherever `allowedOrigins` is wide.
 */
function isAmbient(name: string, value: string): boolean {
  return name === 'cookie' || (name === 'authorization' && /^(basic|digest|ntlm|negotiate) /i.test(value));
}

export function readSessionRequest(request: IncomingMessage): SessionRequest {
  const { protocols, headers: wished } = wishesOf(request);
  const isFromPage = request.headers.origin !== undefined;
  const real = Object.entries(request.headers).filter(([name, value]) => !(isFromPage && isAmbient(name, `${value}`)));
  const fields = [...wished.filter(([name]) => !TRUSTED_FIELDS.test(name)), ...real];
  return { protocols, headers: Object.fromEntries(fields.filter(([name]) => !WEBSOCKET_FIELDS.test(name))) };
}
