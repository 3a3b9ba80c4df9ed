import { appendFileSync } from 'node:fs';
import { warnOnce } from './log.js';

type KeylogListener = (line: Buffer) => void;

/** What a new connection should give its secrets to: `listener`, the file that SSLKEYLOGFILE names, both or neither. */
export function keylogListener(listener?: KeylogListener): KeylogListener | undefined {
  const file = process.env.SSLKEYLOGFILE;
  if (!file) return listener;
  warnOnce('QUILLON_KEYLOG', `SSLKEYLOGFILE is set: whoever reads ${file} can decrypt this process's QUIC traffic`);
  return (line) => {
    try {
      // At once, so that a live capture has the key before the packets that need it.
      appendFileSync(file, line, { mode: 0o600 });
    } catch (error) {
      warnOnce('QUILLON_KEYLOG_FAILED', `Cannot write to SSLKEYLOGFILE: ${(error as Error).message}`);
    }
    listener?.(line);
  };
}
