import { Queue } from '../../../bytes/index.js';
import type { SocketAddress } from '../../../quic/index.js';
import { performance, setImmediate } from '../../timers.js';
import { DATAGRAM_OVERHEAD } from '../limits.js';
import { TimeShare } from '../time-share.js';
import type { Batch } from './messages.js';

export type DatagramListener = (datagram: Uint8Array, remote: SocketAddress) => void;

/** What the thread has read from one socket, until the event loop has had time for it. */
export class BatchQueue {
  /** Shared with the thread, which drops datagrams while it is too high. */
  readonly unread = new Int32Array(new SharedArrayBuffer(4));
  /** The number of batches so far. */
  delivered = 0;
  private readonly batches = new Queue<Batch>();
  private readonly share = new TimeShare();
  /** Set from the first batch of a turn until the turn is over. */
  private turnEndsAt: number | undefined = undefined;

  constructor(private readonly onDatagram: DatagramListener) {}

  get isEmpty(): boolean {
    return this.batches.length === 0;
  }

  add(batch: Batch): void {
    this.batches.push(batch);
    this.work();
  }

  clear(): void {
    this.batches.clear();
  }

  private work(): void {
    if (this.turnEndsAt === undefined) {
      this.turnEndsAt = this.share.deadline(performance.now());
      setImmediate(this.onTurnEnd);
      this.deliverOne();
    }
    while (!this.isEmpty && performance.now() < this.turnEndsAt) this.deliverOne();
    this.share.onTurnEnd(performance.now());
  }

  private readonly onTurnEnd = (): void => {
    this.turnEndsAt = undefined;
    if (!this.isEmpty) setImmediate(() => this.work());
  };

  deliverOne(): void {
    const batch = this.batches.shift();
    if (batch === undefined) return;
    const { bytes, sources } = batch;
    Atomics.sub(this.unread, 0, bytes.length + DATAGRAM_OVERHEAD * sources.length);
    this.delivered++;
    let offset = 0;
    for (const source of sources) {
      this.onDatagram(Buffer.from(bytes.buffer, offset, source.size), source);
      offset += source.size;
    }
  }
}
