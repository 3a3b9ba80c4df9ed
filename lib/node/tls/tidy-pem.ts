import type { SecureContextOptions } from 'node:tls';
import { readPem } from '../../crypto/index.js';

function tidy(option: string, value: unknown): unknown {
  if (Array.isArray(value)) return value.map((entry) => tidy(option, entry));
  if (typeof value === 'string' || ArrayBuffer.isView(value)) {
    const blocks = readPem(option, value);
    return blocks.length > 0 ? blocks.map((block) => block.pem).join('') : value;
  }
  if (typeof value === 'object' && value !== null && 'pem' in value) return { ...value, pem: tidy(option, value.pem) };
  return value;
}

/**
 * The options for node:tls, with the PEM blocks that QUIC's side reads. OpenSSL silently skips a block after a
 * byte-order mark or an indent, so TCP would send a shorter chain, or trust fewer authorities.
 */
export function withTidyPem<Options extends SecureContextOptions>(options: Options): Options {
  const given = (['key', 'cert', 'ca', 'crl'] as const).filter((name) => options[name]);
  return { ...options, ...Object.fromEntries(given.map((name) => [name, tidy(name, options[name])])) };
}
