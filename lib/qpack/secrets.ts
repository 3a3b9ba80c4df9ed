import type { EncoderTable } from './encoder-table.js';
import { MAX_COOKIE_MISSES, MIN_INDEXED_COOKIE_LENGTH } from './limits.js';

/** Credentials go by many names, such as `proxy-authorization`, `x-api-key` and `x-amz-security-token`. */
const SECRET_NAME = /authorization|set-cookie|token|secret|password|session|signature|csrf|xsrf|jwt|key\b|\bauth\b/;
const LONG_PAIR = new RegExp(`[^; ]{${MIN_INDEXED_COOKIE_LENGTH}}`);

/**
 * Decides which fields are never indexed. Whoever can add requests to a connection and watch their sizes learns whether
 * a guess equals an entry of the table (RFC 9204 §7.1).
 */
export class SecretPolicy {
  private cookieMisses = 0;

  /** Ask once for each field line, before `table` sees it. */
  isSecret(name: string, value: string, table: EncoderTable | undefined): boolean {
    if (name !== 'cookie') return SECRET_NAME.test(name);
    if (this.cookieMisses >= MAX_COOKIE_MISSES || !LONG_PAIR.test(value)) return true;
    if (!table?.has(name, value)) this.cookieMisses++;
    return false;
  }
}
