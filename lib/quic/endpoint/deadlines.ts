import type { HeapItem } from '../heap.js';

const CHILDREN = 4;

/**
 * The connections of an endpoint by their deadlines, in a min-heap. Unlike `Heap`, it keeps the keys in an array of
 * their own: with thousands of connections, each one that a comparison looks into is a miss in the processor's cache.
 */
export class Deadlines<T extends HeapItem> {
  private readonly items: T[] = [];
  private readonly times: number[] = [];

  get earliest(): number {
    return this.times.length > 0 ? this.times[0] : Infinity;
  }

  /** Infinity for an item that has none. */
  of(item: T): number {
    return item.heapIndex < 0 ? Infinity : this.times[item.heapIndex];
  }

  set(item: T, time: number): void {
    const { items, times } = this;
    let index = item.heapIndex < 0 ? items.length : item.heapIndex;
    if (index === items.length) this.place(item, time, index);
    while (index > 0) {
      const parent = Math.floor((index - 1) / CHILDREN);
      if (times[parent] <= time) break;
      this.place(items[parent], times[parent], index);
      index = parent;
    }
    for (let child = this.earliestChild(index); child > 0 && times[child] < time; child = this.earliestChild(index)) {
      this.place(items[child], times[child], index);
      index = child;
    }
    this.place(item, time, index);
  }

  /** Removes and returns the earliest item, if its time has come. */
  takeDue(now: number): T | undefined {
    if (this.items.length === 0 || this.times[0] > now) return undefined;
    const item = this.items[0];
    this.delete(item);
    return item;
  }

  delete(item: T): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    const last = this.items.pop() as T;
    const time = this.times.pop() as number;
    if (last === item) return;
    this.place(last, time, index);
    this.set(last, time);
  }

  /** -1 if there is none. */
  private earliestChild(parent: number): number {
    const { times } = this;
    const first = CHILDREN * parent + 1;
    const end = Math.min(first + CHILDREN, times.length);
    let earliest = first < end ? first : -1;
    for (let child = first + 1; child < end; child++) if (times[child] < times[earliest]) earliest = child;
    return earliest;
  }

  private place(item: T, time: number, index: number): void {
    this.items[index] = item;
    this.times[index] = time;
    item.heapIndex = index;
  }
}
