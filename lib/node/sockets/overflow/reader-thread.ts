import { isMainThread, MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { debug } from '../../insight/index.js';
import { DATAGRAM_OVERHEAD, SOCKET_BUFFER_SIZE } from '../limits.js';
import type { Command, Report, SocketReport, ThreadSetup } from './messages.js';
import { handleOf, readSockets } from './thread-program.js';

export interface ThreadUser {
  /** Whether the process must stay alive for the thread's sake. */
  readonly holdsProcess: boolean;
  onThreadReady(): void;
  onReport(report: SocketReport): void;
}

/** The one thread that reads for all sockets that have fallen behind. It ends when the last of them has closed. */
export class ReaderThread {
  private static current: ReaderThread | undefined;
  /** A worker can be ended at any moment, and its two handles would then close one descriptor twice. */
  private static isAvailable: boolean = isMainThread;
  isReady = false;
  private readonly worker: Worker;
  private readonly port: MessagePort;
  private readonly reports = new Int32Array(new SharedArrayBuffer(4));
  private readonly users = new Map<number, ThreadUser>();

  /** Undefined where no thread can be started. */
  static join(id: number, user: ThreadUser): ReaderThread | undefined {
    if (!ReaderThread.isAvailable) return undefined;
    try {
      ReaderThread.current ??= new ReaderThread();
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

  private constructor() {
    const { port1, port2: port } = new MessageChannel();
    const limits = { maxUnread: SOCKET_BUFFER_SIZE, datagramOverhead: DATAGRAM_OVERHEAD };
    const workerData: ThreadSetup = { port, reports: this.reports, ...limits };
    // Without the app's flags and environment, its loaders and agents stay out of the thread.
    const options = { eval: true, execArgv: [], env: {}, trackUnmanagedFds: false, workerData, transferList: [port] };
    this.worker = new Worker(`(${readSockets})(require, ${handleOf})`, options);
    this.worker.on('error', (error) => ReaderThread.giveUp(error)).unref();
    this.port = port1.on('message', (report: Report) => this.onReport(report));
    this.port.unref();
  }

  command(command: Command): void {
    this.port.postMessage(command);
  }

  /** Takes the thread's reports without the event loop, and waits up to `patience` milliseconds for one. */
  receiveNow(patience: number): void {
    const seen = Atomics.load(this.reports, 0);
    let received = receiveMessageOnPort(this.port);
    if (received === undefined && Atomics.wait(this.reports, 0, seen, patience) !== 'timed-out') {
      received = receiveMessageOnPort(this.port);
    }
    for (; received !== undefined; received = receiveMessageOnPort(this.port)) this.onReport(received.message);
  }

  updateRef(): void {
    if ([...this.users.values()].some((user) => user.holdsProcess)) this.port.ref();
    else this.port.unref();
  }

  leave(id: number): void {
    this.users.delete(id);
    this.updateRef();
    if (this.users.size > 0) return;
    ReaderThread.current = undefined;
    void this.worker.terminate();
  }

  private onReport(report: Report): void {
    if (report.type !== 'ready') {
      this.users.get(report.id)?.onReport(report);
      return;
    }
    this.isReady = true;
    for (const user of this.users.values()) user.onThreadReady();
  }
}
