import { Queue } from '../../bytes/index.js';

/** Something that keeps its own pending events, so that raising one allocates nothing. */
export interface EventSource {
  hasQueuedEvents: boolean;
  /** Calls one handler, having first forgotten the event. Returns false if there was none. */
  deliverEvent(): boolean;
}

/**
 * Holds calls to the application until the connection is between packets. So a handler may call anything, and what it
 * throws is neither taken for the peer's fault nor leaves a packet half processed.
 */
export class EventQueue {
  /** False while all events may wait for the end of the turn. They keep their order either way. */
  isUrgent = false;
  private readonly pending = new Queue<EventSource | (() => void)>();

  constructor(private readonly host: { wake(): void }) {}

  get isEmpty(): boolean {
    return this.pending.length === 0;
  }

  add(source: EventSource, mayWait: boolean = false): void {
    this.isUrgent ||= !mayWait;
    if (source.hasQueuedEvents) return;
    source.hasQueuedEvents = true;
    this.pending.push(source);
    this.host.wake();
  }

  /** For events that are rare enough to afford a closure. */
  call(event: () => void): void {
    this.isUrgent = true;
    this.pending.push(event);
    this.host.wake();
  }

  deliver(): void {
    for (let next = this.pending.at(0); next !== undefined; next = this.pending.at(0)) {
      if (typeof next === 'function') {
        this.pending.shift();
        next();
      } else if (!next.deliverEvent()) {
        next.hasQueuedEvents = false;
        this.pending.shift();
      }
    }
    this.isUrgent = false;
  }
}
