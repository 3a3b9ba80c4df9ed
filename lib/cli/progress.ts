/** Downloads that end sooner show nothing. */
const FIRST_REPORT = 1000;
const TERMINAL_INTERVAL = 250;
const LOG_INTERVAL = 5000;

export function formatBytes(count: number): string {
  if (count < 1000) return `${Math.round(count)} B`;
  const power = Math.min(4, Math.floor(Math.log10(count) / 3));
  return `${(count / 1000 ** power).toFixed(1)} ${'kMGT'[power - 1]}B`;
}

/** Reports a download on stderr: one line that changes on a terminal, and else a line now and then. */
export class Progress {
  received = 0;
  readonly #total: number | undefined;
  readonly #startedAt = performance.now();
  #timer: NodeJS.Timeout | undefined;
  #hasReported = false;

  constructor(total: number | undefined, isShown: boolean) {
    this.#total = total;
    if (isShown) this.#timer = setTimeout(() => this.#tick(), FIRST_REPORT);
  }

  add(count: number): void {
    this.received += count;
  }

  stop(): void {
    clearTimeout(this.#timer);
    if (this.#hasReported) this.#report(true);
  }

  #tick(): void {
    this.#hasReported = true;
    this.#report(false);
    this.#timer = setTimeout(() => this.#tick(), process.stderr.isTTY ? TERMINAL_INTERVAL : LOG_INTERVAL);
  }

  #report(isLast: boolean): void {
    const total = this.#total;
    const share = total ? ` of ${formatBytes(total)} (${Math.floor((100 * this.received) / total)}%)` : '';
    const rate = (1000 * this.received) / (performance.now() - this.#startedAt);
    const line = `${formatBytes(this.received)}${share} at ${formatBytes(rate)}/s`;
    process.stderr.write(process.stderr.isTTY ? `\r${line}\x1b[K${isLast ? '\n' : ''}` : `${line}\n`);
  }
}
