export interface HeapItem {
  /** The item's place in its heap, or -1. */
  heapIndex: number;
}

/** A binary min-heap whose items know their place, so that any of them can be moved or removed. */
export class Heap<T extends HeapItem> {
  private items: T[] = [];

  constructor(private readonly precedes: (a: T, b: T) => boolean) {}

  get first(): T | undefined {
    return this.items.length > 0 ? this.items[0] : undefined;
  }

  /** Adds the item, or moves it after its key has changed. */
  update(item: T): void {
    const { items } = this;
    if (items.length === 1 && item.heapIndex === 0) return;
    if (items.length === 0) {
      // V8 would make room for 17, and most of these heaps never hold two.
      this.items = [item];
      item.heapIndex = 0;
      return;
    }
    let index = item.heapIndex < 0 ? items.push(item) - 1 : item.heapIndex;
    for (let parent = (index - 1) >> 1; index > 0 && this.precedes(item, items[parent]); parent = (index - 1) >> 1) {
      this.place(items[parent], index);
      index = parent;
    }
    for (let child = 2 * index + 1; child < items.length; child = 2 * index + 1) {
      if (child + 1 < items.length && this.precedes(items[child + 1], items[child])) child++;
      if (!this.precedes(items[child], item)) break;
      this.place(items[child], index);
      index = child;
    }
    this.place(item, index);
  }

  remove(item: T): void {
    const index = item.heapIndex;
    if (index < 0) return;
    item.heapIndex = -1;
    const last = this.items.pop();
    if (last === undefined || last === item) return;
    this.place(last, index);
    this.update(last);
  }

  private place(item: T, index: number): void {
    this.items[index] = item;
    item.heapIndex = index;
  }
}
