import { isMainThread, Worker } from 'node:worker_threads';
import { debug } from '../../insight/index.js';
import { DATAGRAM_OVERHEAD, SOCKET_BUFFER_SIZE } from '../limits.js';
import type { Command, Report, ThreadLimits } from './messages.js';
import { handleOf, readSockets } from './thread-program.js';

export interface ThreadUser {
  /** Whether the process must stay alive for the thread's sake. */
  readonly holdsProcess: boolean;
  onThreadReady(): void;
  onReport(report: Report): void;
}

const LIMITS: ThreadLimits = { maxUnread: SOCKET_BUFFER_SIZE, datagramOverhead: DATAGRAM_OVERHEAD };

/** The one thread that reads for all sockets that have fallen behind. It ends when the last of them has closed. */
export class ReaderThread {
  private static current: ReaderThread | undefined;
  /** A worker can be ended at any moment, and its two handles would then close one descriptor twice. */
  private static isAvailable: boolean = isMainThread;
  isReady = false;
  private readonly users = new Map<number, ThreadUser>();

  /** Undefined where no thread can be started. */
  static join(id: number, user: ThreadUser): ReaderThread | undefined {
    if (!ReaderThread.isAvailable) return undefined;
    try {
      const program = `(${readSockets})(require, ${handleOf}, ${JSON.stringify(LIMITS)})`;
      // Without the app's flags and environment, its loaders and agents stay out of the thread.
      const options = { eval: true, execArgv: [], env: {}, trackUnmanagedFds: false };
      ReaderThread.current ??= new ReaderThread(new Worker(program, options));
      ReaderThread.current.users.set(id, user);
      return ReaderThread.current;
    } catch (error) {
      ReaderThread.giveUp(error as Error);
      return undefined;
    }
  }

  private static giveUp(error: Error): void {
    ReaderThread.isAvailable = false;
    debug('no thread to read UDP sockets while the event loop is busy: %s', error.message);
  }

  private constructor(private readonly worker: Worker) {
    worker.on('error', (error) => ReaderThread.giveUp(error));
    worker.on('message', (report: Report | 'ready') => {
      if (report !== 'ready') return this.users.get(report.id)?.onReport(report);
      this.isReady = true;
      for (const user of this.users.values()) user.onThreadReady();
    });
    worker.unref();
  }

  command(command: Command): void {
    this.worker.postMessage(command);
  }

  updateRef(): void {
    if ([...this.users.values()].some((user) => user.holdsProcess)) this.worker.ref();
    else this.worker.unref();
  }

  leave(id: number): void {
    this.users.delete(id);
    this.updateRef();
    if (this.users.size > 0) return;
    ReaderThread.current = undefined;
    void this.worker.terminate();
  }
}
