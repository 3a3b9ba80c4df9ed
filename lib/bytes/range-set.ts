/** A set of integers, kept as sorted, disjoint, half-open ranges. Adding at the top takes constant time. */
export class RangeSet {
  /** The start and the end of each range, in turn. */
  private bounds: number[] = [];

  /** The number of ranges. */
  get size(): number {
    return this.bounds.length >> 1;
  }

  start(index: number): number {
    return this.bounds[2 * index];
  }

  end(index: number): number {
    return this.bounds[2 * index + 1];
  }

  has(value: number): boolean {
    const index = this.firstEndingAfter(value);
    return index < this.size && this.start(index) <= value;
  }

  add(start: number, end: number): void {
    if (start >= end) return;
    const { bounds } = this;
    if (bounds.length === 0 || start > bounds[bounds.length - 1]) {
      // V8 would make room for nine ranges, and most sets never hold two.
      if (bounds.length === 0) this.bounds = [start, end];
      else bounds.push(start, end);
      return;
    }
    const first = this.firstEndingAfter(start - 1);
    let next = first;
    while (next < this.size && this.start(next) <= end) next++;
    if (next === first) {
      bounds.splice(2 * first, 0, start, end);
      return;
    }
    bounds[2 * first] = Math.min(start, this.start(first));
    bounds[2 * first + 1] = Math.max(end, this.end(next - 1));
    if (next > first + 1) bounds.splice(2 * first + 2, 2 * (next - first - 1));
  }

  delete(start: number, end: number): void {
    if (start >= end) return;
    const { bounds } = this;
    let first = this.firstEndingAfter(start);
    if (first === this.size) return;
    if (this.start(first) < start) {
      if (this.end(first) > end) {
        bounds.splice(2 * first + 1, 0, start, end);
        return;
      }
      bounds[2 * first++ + 1] = start;
    }
    let next = first;
    while (next < this.size && this.end(next) <= end) next++;
    if (next < this.size && this.start(next) < end) bounds[2 * next] = end;
    if (next > first) bounds.splice(2 * first, 2 * (next - first));
  }

  /** The index of the first range that holds `value` or lies above it; `size` if there is none. */
  firstEndingAfter(value: number): number {
    let low = 0;
    let high = this.size;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.end(middle) > value) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}
