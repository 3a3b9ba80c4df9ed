import { Writer } from '../bytes/index.js';
import type { Backlog, Sender } from './backlog.js';
import { Lane } from './lane.js';
import { MAX_STREAMS_PER_CHANNEL } from './limits.js';
import type { Message } from './message.js';

/** Decides which stream a message takes: one for all (`ordered`), one for a group, or one of its own. */
export class StreamSender implements Sender {
  readonly #backlog: Backlog;
  readonly #running = new Set<Lane>();
  /** Lanes that wait for one of the running ones to finish. */
  #waiting: Lane[] = [];
  #newest: Lane | undefined;
  #laneCount = 0;

  constructor(backlog: Backlog) {
    this.#backlog = backlog;
  }

  push(message: Message, key: boolean): boolean {
    const lane = this.#backlog.config.delivery === 'grouped' ? this.#laneInGroup(key) : this.#laneForMessage();
    lane?.push(message);
    this.#startLanes();
    return lane !== undefined;
  }

  close(): void {
    for (const lane of [...this.#running, ...this.#waiting, this.#newest]) lane?.abort();
  }

  #laneInGroup(key: boolean): Lane | undefined {
    const lane = this.#newest;
    if (!key && !this.#backlog.full) return lane?.ended ? undefined : lane;
    // A group never continues past a gap, but what it has queued is still good until a newer one starts.
    if (!key) return void lane?.end();
    if (lane && this.#running.has(lane)) {
      lane.giveWay();
      lane.expire();
    } else lane?.abort();
    return this.#backlog.full ? undefined : this.#addLane();
  }

  #laneForMessage(): Lane | undefined {
    const { delivery, maxAge, reliable } = this.#backlog.config;
    if (this.#backlog.full) return undefined;
    if (delivery === 'ordered') return this.#newest ?? this.#addLane();
    // Messages that share a stream share the first one's deadline, so only those close in time may.
    const last = this.#waiting.at(-1);
    if (last && !last.aborted && (reliable || performance.now() - last.time < maxAge / 4)) return last;
    const lane = this.#addLane();
    lane.end();
    if (!reliable) lane.expire();
    return lane;
  }

  #addLane(): Lane {
    const header = new Writer().varint(this.#backlog.config.index + 1);
    if (this.#backlog.config.delivery === 'grouped') header.varint(this.#laneCount++);
    this.#newest = new Lane(this.#backlog, header.finish());
    this.#waiting.push(this.#newest);
    return this.#newest;
  }

  #startLanes(): void {
    this.#waiting = this.#waiting.filter((lane) => !lane.aborted);
    for (const lane of this.#waiting.splice(0, MAX_STREAMS_PER_CHANNEL - this.#running.size)) {
      this.#running.add(lane);
      lane.run().then(() => {
        this.#running.delete(lane);
        this.#startLanes();
      });
    }
  }
}
