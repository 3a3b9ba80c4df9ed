import type { Timer } from '../api.js';
import { Heap, type HeapItem } from '../heap.js';
import type { EventQueue } from './event-queue.js';

class PendingTimer implements Timer, HeapItem {
  heapIndex = -1;

  constructor(
    private readonly heap: Heap<PendingTimer>,
    readonly deadline: number,
    private callback: (() => void) | undefined,
  ) {}

  cancel(): void {
    this.callback = undefined;
    this.heap.remove(this);
  }

  fire(): void {
    this.callback?.();
  }
}

function isEarlier(a: PendingTimer, b: PendingTimer): boolean {
  return a.deadline < b.deadline;
}

/** The timers of the layers above, which share the connection's clock and its one deadline. */
export class ApplicationTimers {
  private readonly heap = new Heap<PendingTimer>(isEarlier);

  get deadline(): number {
    return this.heap.first?.deadline ?? Infinity;
  }

  add(deadline: number, callback: () => void): Timer {
    const timer = new PendingTimer(this.heap, deadline, callback);
    this.heap.update(timer);
    return timer;
  }

  onTimeout(now: number, events: EventQueue): void {
    while (this.heap.first !== undefined && this.deadline <= now) {
      const timer = this.heap.first;
      this.heap.remove(timer);
      events.call(() => timer.fire());
    }
  }
}
