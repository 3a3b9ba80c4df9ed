import { READER_BUFFER_SIZE } from '../limits.js';
import type { TransportConfig } from '../options.js';
import type { ReceiveWindow } from './flow-control.js';
import type { UnreadData } from './unread-data.js';

/** A stream that is being read may borrow this much of what the others have left, so some is always left. */
const READER_SHARE = 2 / 3;
/** Streams that have only begun may borrow this much of the pool between them. Many of them will wait their turn. */
const NEWCOMERS_SHARE = 1 / 2;

/** The window that a stream has whatever the others do. The peer decides how many it opens, so its own start small. */
export function guaranteedWindow(config: TransportConfig, isLocal: boolean): number {
  return isLocal ? config.initialStreamWindow : config.peerStreamWindow;
}

/**
 * Bounds what a connection holds for its readers. Each stream has a guaranteed window, so that none can stall another.
 * What it gets beyond that is borrowed from a pool of `maxConnectionWindow` bytes.
 */
export class ReceiveMemory {
  lent = 0;
  /** The size of all receive buffers. */
  held = 0;

  constructor(
    private readonly config: TransportConfig,
    private server: UnreadData | undefined,
  ) {}

  /** The next size for the window of a stream that has `borrowed` bytes of the pool. */
  nextSize(window: ReceiveWindow, isTooSmall: boolean, guaranteed: number, borrowed: number): number {
    if (this.server?.isTight) return guaranteed;
    const { initialStreamWindow, maxStreamWindow, maxConnectionWindow: pool } = this.config;
    const lentToOthers = this.lent - borrowed;
    const isRead = window.consumed > Math.min(READER_BUFFER_SIZE, initialStreamWindow);
    const wanted = Math.max(initialStreamWindow, isRead && isTooSmall ? 2 * window.size : 0);
    const available = isRead ? READER_SHARE * (pool - lentToOthers) : NEWCOMERS_SHARE * pool - lentToOthers;
    return Math.max(window.size, Math.floor(Math.min(wanted, maxStreamWindow, guaranteed + available)));
  }

  onHeld(change: number): void {
    this.held += change;
    if (this.server !== undefined) this.server.total += change;
  }

  /** What is still unread is the application's from now on: it is freed when the application lets go of the stream. */
  onConnectionClosed(): void {
    this.onHeld(-this.held);
    this.server = undefined;
  }
}
