import type { Owner } from './owner.js';
import type { WebTransportSendGroup, WebTransportSendOptions, WebTransportSendStreamStats } from './types.js';

interface GroupMember {
  stats(): WebTransportSendStreamStats;
}

function addStats(sum: WebTransportSendStreamStats, member: GroupMember): WebTransportSendStreamStats {
  const stats = member.stats();
  return {
    bytesWritten: sum.bytesWritten + stats.bytesWritten,
    bytesSent: sum.bytesSent + stats.bytesSent,
    bytesAcknowledged: sum.bytesAcknowledged + stats.bytesAcknowledged,
  };
}

export class SendGroup implements WebTransportSendGroup {
  /** Private, or to log a group would be to log its whole connection. */
  readonly #owner: Owner;
  readonly streams = new Set<GroupMember>();
  #finished: WebTransportSendStreamStats = { bytesWritten: 0, bytesSent: 0, bytesAcknowledged: 0 };

  constructor(owner: Owner) {
    this.#owner = owner;
  }

  isOf(owner: Owner): boolean {
    return owner === this.#owner;
  }

  /** Keeps a finished stream's figures, and lets go of the stream. */
  retire(stream: GroupMember): void {
    if (this.streams.delete(stream)) this.#finished = addStats(this.#finished, stream);
  }

  async getStats(): Promise<WebTransportSendStreamStats> {
    await this.#owner.nextTask();
    return [...this.streams].reduce(addStats, { ...this.#finished });
  }
}

const FOREIGN_GROUP = 'sendGroup is not of this session';

function isOwnGroup(group: unknown, owner: Owner): group is SendGroup | null {
  return group === null || (group instanceof SendGroup && group.isOf(owner));
}

/** Web IDL's conversion to `long long`, short of wrapping around. */
function toOrder(value: unknown): number {
  const order = Math.trunc(Number(value));
  return Number.isFinite(order) ? order : 0;
}

/** The `sendGroup` and `sendOrder` of one writable. */
export class SendPriority {
  readonly #owner: Owner;
  group: SendGroup | null;
  order: number;
  onChange: ((previousGroup: SendGroup | null) => void) | undefined;

  constructor(owner: Owner, options?: WebTransportSendOptions) {
    const group = options?.sendGroup ?? null;
    if (!isOwnGroup(group, owner)) throw new TypeError(FOREIGN_GROUP);
    this.#owner = owner;
    this.group = group;
    this.order = toOrder(options?.sendOrder);
  }

  set(group: unknown, order: unknown): void {
    if (!isOwnGroup(group, this.#owner)) {
      throw group instanceof SendGroup
        ? new DOMException(FOREIGN_GROUP, 'InvalidStateError')
        : new TypeError(FOREIGN_GROUP);
    }
    const previousGroup = this.group;
    this.group = group;
    this.order = toOrder(order);
    this.onChange?.(previousGroup);
  }
}
