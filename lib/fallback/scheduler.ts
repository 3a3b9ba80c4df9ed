import { concatBytes } from '../bytes/index.js';
import type { SessionHandler } from '../webtransport/w3c/index.js';
import { MAX_CAPSULE_SIZE, MAX_MESSAGE_SIZE, MAX_QUEUED_DATAGRAMS, MAX_SOCKET_BUFFER } from './limits.js';
import type { Socket } from './wire.js';

/** A browser's WebSocket does not tell when it has room again, so it is asked this often while it is full. */
const POLL_INTERVAL = 5;

/** A stream that has data to send. */
export interface DataSource {
  readonly sendCredit: number;
  readonly group: object | null;
  readonly order: number;
  /** The next capsule. Assumes that there is credit. */
  take(): Uint8Array;
}

/** Decides what goes into the socket next: control capsules, then datagrams, then streams by their priority. */
export class Scheduler {
  bytesSent = 0;
  readonly control: Uint8Array[] = [];
  /** Streams with data to send, in the order of their turns. */
  readonly streams = new Set<DataSource>();
  readonly #socket: Socket;
  readonly #handler: SessionHandler;
  readonly #datagrams: [capsule: Uint8Array, deadline: number][] = [];
  #scheduled = false;
  #closed = false;
  #poll: ReturnType<typeof setTimeout> | undefined;

  constructor(socket: Socket, handler: SessionHandler) {
    this.#socket = socket;
    this.#handler = handler;
  }

  get atSendCapacity(): boolean {
    return this.#socket.bufferedAmount >= MAX_SOCKET_BUFFER;
  }

  sendDatagram(capsule: Uint8Array, maxAge: number): boolean {
    if (this.#datagrams.length >= MAX_QUEUED_DATAGRAMS) return false;
    this.#datagrams.push([capsule, performance.now() + maxAge]);
    this.wake();
    return true;
  }

  /** Flushes once the running code has had its turn to add more. */
  readonly wake = (): void => {
    if (!this.#scheduled) queueMicrotask(() => this.#flush());
    this.#scheduled = true;
  };

  /** Sends the control capsules and datagrams that wait and then `last`, however full the socket is. */
  close(closeCode: number, last?: Uint8Array): void {
    this.#closed = true;
    this.streams.clear();
    if (last) {
      while (this.#sendMessage());
      this.#socket.send(last);
    }
    this.#socket.close(closeCode);
  }

  #flush(): void {
    this.#scheduled = false;
    clearTimeout(this.#poll);
    if (this.#closed) return;
    while (!this.atSendCapacity) if (!this.#sendMessage()) return;
    if (!this.#socket.callsBack) this.#poll = setTimeout(this.wake, POLL_INTERVAL);
  }

  /** Returns false if there was nothing to send. */
  #sendMessage(): boolean {
    const capsules: Uint8Array[] = [];
    let size = 0;
    while (size < MAX_MESSAGE_SIZE - MAX_CAPSULE_SIZE - 16) {
      const capsule = this.control.shift() ?? this.#nextDatagram() ?? this.#nextStreamData();
      if (!capsule) break;
      capsules.push(capsule);
      size += capsule.length;
    }
    this.bytesSent += size;
    if (size > 0) this.#socket.send(concatBytes(capsules), this.wake);
    return size > 0;
  }

  #nextDatagram(): Uint8Array | undefined {
    for (let next = this.#datagrams.shift(); next; next = this.#datagrams.shift()) {
      const inTime = performance.now() <= next[1];
      this.#handler.onDatagramFate(inTime ? 'sent' : 'expired');
      if (inTime) return next[0];
    }
    return undefined;
  }

  /** Serves the highest order in the group whose turn it is, and moves that group to the back. */
  #nextStreamData(): Uint8Array | undefined {
    const { streams } = this;
    const ready = [...streams].filter((stream) => stream.sendCredit > 0);
    const group = ready.filter((stream) => stream.group === ready[0].group);
    const [chosen] = group.toSorted((a, b) => b.order - a.order);
    if (!chosen) return undefined;
    for (const stream of [...group, chosen]) {
      streams.delete(stream);
      streams.add(stream);
    }
    return chosen.take();
  }
}
