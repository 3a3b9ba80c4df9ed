/** A first-in, first-out queue. `Array.prototype.shift` moves every element once an array is large; this does not. */
export class Queue<T> {
  #items: (T | undefined)[] = [];
  #head = 0;
  #tail = 0;

  get length(): number {
    return this.#tail - this.#head;
  }

  /** The item at `index`, counted from the front. */
  at(index: number): T | undefined {
    return index < this.length ? this.#items[this.#head + index] : undefined;
  }

  push(item: T): void {
    // V8 would make room for 17, and most queues never hold two.
    if (!this.#items.length) this.#items = [item];
    this.#items[this.#tail++] = item;
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined;
    const item = this.#items[this.#head];
    this.#items[this.#head++] = undefined;
    // A small array is kept, as most queues on the packet path fill and empty all the time.
    if (this.#head >= this.length && (this.#head > 16 || this.length === 0)) {
      if (this.#head > 16) this.#items = this.#items.slice(this.#head, this.#tail);
      this.#tail -= this.#head;
      this.#head = 0;
    }
    return item;
  }

  clear(): void {
    this.#items = [];
    this.#head = this.#tail = 0;
  }
}
