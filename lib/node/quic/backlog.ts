import type { EventEmitter } from 'node:events';

/** Keeps events until they have a listener, since they can come before the code after an `await` has added one. */
export class Backlog {
  private waiting: Map<string, unknown[]> | undefined;

  constructor(private readonly emitter: EventEmitter) {}

  count(event: string): number {
    return this.waiting?.get(event)?.length ?? 0;
  }

  /** Removes the values that wait. */
  take<T>(event: string): T[] {
    return (this.waiting?.get(event)?.splice(0) ?? []) as T[];
  }

  /** Without a listener, the newest `limit` values are kept. */
  emit(event: string, value: unknown, limit: number): void {
    const values = this.waiting?.get(event);
    if (values !== undefined) {
      if (values.push(value) > limit) values.shift();
    } else if (!this.emitter.emit(event, value)) {
      if (this.waiting === undefined) {
        this.emitter.on('newListener', (added: string) => {
          if (this.waiting?.has(added)) process.nextTick(() => this.deliver(added));
        });
      }
      this.waiting = (this.waiting ?? new Map()).set(event, [value]);
    }
  }

  private deliver(event: string): void {
    const values = this.waiting?.get(event) ?? [];
    try {
      while (values.length > 0 && this.emitter.listenerCount(event) > 0) this.emitter.emit(event, values.shift());
    } finally {
      if (values.length === 0) this.waiting?.delete(event);
      else if (this.emitter.listenerCount(event) > 0) process.nextTick(() => this.deliver(event));
    }
  }
}
