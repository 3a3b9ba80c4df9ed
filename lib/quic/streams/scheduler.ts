import type { SendGroup, StreamPriority } from '../api.js';
import { Heap, type HeapItem } from '../heap.js';

export const DEFAULT_PRIORITY: StreamPriority = { urgency: 3, incremental: true };

export interface Schedulable<T extends Schedulable<T>> extends HeapItem {
  readonly id: number;
  readonly priority: StreamPriority;
  /** The scheduler's own: where the stream waits, and its place there. */
  lane: Lane<T> | undefined;
  order: number;
  turn: number;
}

/** The streams of one group with the same urgency and the same way of sharing. */
export class Lane<T extends Schedulable<T>> implements HeapItem {
  readonly streams = new Heap<T>(streamPrecedes);
  heapIndex = -1;
  turn = 0;

  constructor(readonly urgency: number) {}
}

function streamPrecedes<T extends Schedulable<T>>(a: T, b: T): boolean {
  return a.order === b.order ? a.turn < b.turn : a.order > b.order;
}

function lanePrecedes<T extends Schedulable<T>>(a: Lane<T>, b: Lane<T>): boolean {
  return a.urgency === b.urgency ? a.turn < b.turn : a.urgency < b.urgency;
}

class Group<T extends Schedulable<T>> implements SendGroup {
  readonly isSendGroup = true;
  private readonly lanes: (Lane<T> | undefined)[] = [];

  laneFor({ urgency, incremental }: StreamPriority): Lane<T> {
    const index = 2 * (urgency + 1) + (incremental ? 1 : 0);
    this.lanes[index] ??= new Lane(urgency);
    return this.lanes[index];
  }
}

/**
 * Picks the stream whose new data goes next. Lanes of the lowest urgency take turns, so incremental and other streams
 * do not starve each other (RFC 9218 §10).
 */
export class Scheduler<T extends Schedulable<T>> {
  private readonly lanes = new Heap<Lane<T>>(lanePrecedes);
  private readonly ungrouped = new Group<T>();
  private turns = 0;

  get next(): T | undefined {
    return this.lanes.first?.streams.first;
  }

  createGroup(): SendGroup {
    return new Group<T>();
  }

  add(stream: T): void {
    if (stream.lane !== undefined) return;
    const { priority } = stream;
    const group: Group<T> = priority.group instanceof Group ? priority.group : this.ungrouped;
    const lane = group.laneFor(priority);
    stream.lane = lane;
    stream.order = priority.order ?? 0;
    this.queueStream(stream, lane);
    if (lane.heapIndex < 0) this.queueLane(lane);
  }

  remove(stream: T): void {
    const { lane } = stream;
    if (lane === undefined) return;
    stream.lane = undefined;
    lane.streams.remove(stream);
    if (lane.streams.first === undefined) this.lanes.remove(lane);
  }

  /** Ends the turn of `next`. */
  yieldTurn(stream: T, hasMore: boolean): void {
    const { lane } = stream;
    if (lane === undefined) return;
    if (hasMore) this.queueStream(stream, lane);
    else this.remove(stream);
    if (lane.heapIndex >= 0) this.queueLane(lane);
  }

  private queueStream(stream: T, lane: Lane<T>): void {
    stream.turn = stream.priority.incremental ? this.turns++ : stream.id;
    lane.streams.update(stream);
  }

  private queueLane(lane: Lane<T>): void {
    lane.turn = this.turns++;
    this.lanes.update(lane);
  }
}
