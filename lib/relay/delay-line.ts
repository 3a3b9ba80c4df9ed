/** Runs actions at their times, in order, on one timer. */
export class DelayLine {
  readonly #waiting: { time: number; action: () => void }[] = [];
  #timer: NodeJS.Timeout | undefined;

  get length(): number {
    return this.#waiting.length;
  }

  /** `time` is on the clock of `performance.now`. An action that is due runs at once. */
  add(time: number, action: () => void): void {
    let index = this.#waiting.length;
    while (index > 0 && this.#waiting[index - 1].time > time) index--;
    this.#waiting.splice(index, 0, { time, action });
    if (index === 0) this.#release();
  }

  clear(): void {
    clearTimeout(this.#timer);
    this.#waiting.length = 0;
  }

  #release(): void {
    clearTimeout(this.#timer);
    const now = performance.now();
    const firstLater = this.#waiting.findIndex(({ time }) => time > now);
    const due = this.#waiting.splice(0, firstLater < 0 ? this.#waiting.length : firstLater);
    if (this.#waiting.length > 0) this.#timer = setTimeout(() => this.#release(), this.#waiting[0].time - now);
    for (const { action } of due) action();
  }
}
