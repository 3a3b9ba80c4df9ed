import { type DebugLogger, debuglog } from 'node:util';
import type { SocketAddress } from '../../quic/index.js';

/** Prints under NODE_DEBUG=quillon. Check `debug.enabled` before building costly arguments. */
export const debug: DebugLogger = debuglog('quillon');

const warned = new Set<string>();

/** Emits a process warning, once for each `code`. */
export function warnOnce(code: string, message: string): void {
  if (warned.has(code)) return;
  warned.add(code);
  process.emitWarning(message, { code });
}

export function formatAddress({ address, port }: SocketAddress): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

/** A peer's text for a message or a log: in quotes, on one line, and without terminal escapes. */
export function quote(text: string): string {
  const escaped = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(text).replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, escaped);
}
