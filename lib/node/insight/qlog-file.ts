import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout } from '../timers.js';
import { warnOnce } from './log.js';

/** Written synchronously at this size, so that a slow disk slows the program down instead of filling its memory. */
const FLUSH_SIZE = 64 * 1024;
const FLUSH_DELAY = 1000;
const RECORD_SEPARATOR = '\x1e';

const unflushed = new Set<QlogFile>();
let timer: NodeJS.Timeout | undefined;

function flushAll(): void {
  timer = undefined;
  process.off('exit', flushAll);
  for (const file of unflushed) file.flush();
}

/** A JSON text sequence (RFC 7464). It holds no descriptor between writes, since there is one for each connection. */
export class QlogFile {
  private text = '';
  private started = false;
  private failed = false;

  constructor(private readonly path: string) {}

  write(record: object): void {
    if (this.failed) return;
    this.text += `${RECORD_SEPARATOR}${JSON.stringify(record)}\n`;
    unflushed.add(this);
    if (this.text.length >= FLUSH_SIZE) this.flush();
    if (timer !== undefined) return;
    timer = setTimeout(flushAll, FLUSH_DELAY).unref();
    process.on('exit', flushAll);
  }

  flush(): void {
    if (!unflushed.delete(this)) return;
    try {
      if (!this.started) mkdirSync(dirname(this.path), { recursive: true });
      // A client chooses the name, and must not add to the log of another connection.
      appendFileSync(this.path, this.text, { flag: this.started ? 'a' : 'wx' });
      this.started = true;
    } catch (error) {
      this.failed = true;
      const { code, syscall, message } = error as NodeJS.ErrnoException;
      if (code !== 'EEXIST' || syscall !== 'open') warnOnce('QUILLON_QLOG', `Cannot write a qlog file: ${message}`);
    }
    this.text = '';
  }
}
