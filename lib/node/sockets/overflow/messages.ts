import type { RemoteInfo } from 'node:dgram';
import type { MessagePort } from 'node:worker_threads';

// What the main thread and the reader thread tell each other. Each socket has an `id` that is never used again.

export type Command =
  /** `unread` counts the bytes that the main thread has yet to process, each datagram with `DATAGRAM_OVERHEAD`. */
  | {
      readonly type: 'read';
      readonly id: number;
      readonly fd: number;
      readonly family: 'udp4' | 'udp6';
      readonly unread: Int32Array;
    }
  | { readonly type: 'pause' | 'close'; readonly id: number };

/** Datagrams back to back, with the size and the source of each. */
export interface Batch {
  readonly type: 'datagrams';
  readonly id: number;
  readonly bytes: Uint8Array;
  readonly sources: readonly RemoteInfo[];
}

export type Report = { readonly type: 'ready' } | SocketReport;

export type SocketReport =
  | Batch
  | { readonly type: 'paused'; readonly id: number }
  /** `closed` leaves a dummy with the descriptor's number. After `taken`, the number is another file's. */
  | { readonly type: 'closed' | 'taken'; readonly id: number };

export interface ThreadSetup {
  readonly port: MessagePort;
  /** Counts the reports, so that the main thread can wait for one without its event loop. */
  readonly reports: Int32Array;
  readonly maxUnread: number;
  readonly datagramOverhead: number;
}

/** The undocumented part of a `dgram.Socket` that lets two threads take turns on it. */
export interface UdpHandle {
  readonly fd: number;
  recvStart(): void;
  recvStop(): void;
}
