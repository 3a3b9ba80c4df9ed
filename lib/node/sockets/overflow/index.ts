import { AsyncResource } from 'node:async_hooks';
import type { Socket } from 'node:dgram';
import { debug } from '../../insight/index.js';
import { IS_NODE } from '../../runtime.js';
import { clearTimeout, setTimeout } from '../../timers.js';
import { THREAD_HELP_TIME } from '../limits.js';
import { BatchQueue, type DatagramListener } from './batch-queue.js';
import type { SocketReport, UdpHandle } from './messages.js';
import { ReaderThread, type ThreadUser } from './reader-thread.js';
import { handleOf } from './thread-program.js';

export { BacklogWatch } from './backlog-watch.js';

/** Handles that may never be closed, nor collected, because their descriptor's number is another file's by now. */
const abandoned = new Set<Socket>();
let nextId = 0;

/**
 * libuv reads 32 datagrams from a socket in a turn, which is 640 a second beside other work in slices of 50 ms. While
 * that is too few, a thread reads the socket in the event loop's place, and the loop gets all that has come.
 */
export class OverflowReader implements ThreadUser {
  private readonly scope = new AsyncResource('QuicSocket');
  private readonly id: number = nextId++;
  private readonly queue: BatchQueue;
  private readonly thread: ReaderThread | undefined;
  /** Who reads the socket. `returning` lasts until the thread has stopped, so that datagrams stay in order. */
  private reader: 'loop' | 'thread' | 'returning' | 'nobody' = 'loop';
  private threadHasHandle = false;
  private timer: NodeJS.Timeout | undefined = undefined;
  private onClosed: ((mayClose: boolean) => void) | undefined = undefined;

  /** Undefined where a socket cannot be shared with a thread: on Windows, and on hosts other than Node. */
  static for(socket: Socket, hasRef: boolean, onDatagram: DatagramListener): OverflowReader | undefined {
    const handle = IS_NODE ? handleOf(socket) : undefined;
    return handle && new OverflowReader(socket, handle, hasRef, onDatagram);
  }

  private constructor(
    private readonly socket: Socket,
    private readonly handle: UdpHandle,
    private hasRef: boolean,
    onDatagram: DatagramListener,
  ) {
    this.queue = new BatchQueue(onDatagram);
    this.thread = ReaderThread.join(this.id, this);
  }

  /** A handle that does not read holds nothing itself. */
  get holdsProcess(): boolean {
    return this.reader === 'nobody' || (this.hasRef && this.reader !== 'loop');
  }

  /** Has the thread read from now on, or for longer. */
  takeOver(): void {
    if (this.reader === 'thread') this.timer?.refresh();
    if (this.reader !== 'loop' || !this.thread?.isReady) return;
    debug('the event loop is busy, so a thread reads UDP port %d', this.socket.address().port);
    this.handle.recvStop();
    this.reader = 'thread';
    this.threadHasHandle = true;
    const family = this.socket.address().family === 'IPv6' ? 'udp6' : 'udp4';
    this.thread.command({ type: 'read', id: this.id, fd: this.handle.fd, family, unread: this.queue.unread });
    this.thread.updateRef();
    this.timer = setTimeout(() => this.handBack(), THREAD_HELP_TIME).unref();
  }

  onThreadReady(): void {
    this.takeOver();
  }

  /** As `Outlet.readNow`. */
  readNow(patience: number): boolean {
    if (this.reader !== 'thread') return false;
    const before = this.queue.delivered;
    this.thread?.receiveNow(this.queue.isEmpty ? patience : 0);
    this.queue.deliverOne();
    return this.queue.delivered > before;
  }

  onReport(report: SocketReport): void {
    if (report.type === 'closed' || report.type === 'taken') this.onClosed?.(report.type === 'closed');
    else if (this.reader === 'nobody') return;
    else if (report.type === 'datagrams') this.scope.runInAsyncScope(this.queue.add, this.queue, report);
    else {
      clearTimeout(this.timer);
      this.reader = 'loop';
      this.handle.recvStart();
      this.thread?.updateRef();
    }
  }

  setRef(ref: boolean): void {
    this.hasRef = ref;
    this.thread?.updateRef();
  }

  /** Calls `closeHandle`, unless that would close another file, and resolves once the port is free. */
  async close(closeHandle: () => Promise<void>): Promise<void> {
    const { thread, id } = this;
    clearTimeout(this.timer);
    this.queue.clear();
    this.reader = 'nobody';
    let mayClose = true;
    if (thread !== undefined && this.threadHasHandle) {
      this.handle.recvStop();
      thread.updateRef();
      thread.command({ type: 'close', id });
      mayClose = await new Promise((resolve) => {
        this.onClosed = resolve;
      });
    }
    thread?.leave(id);
    if (mayClose) return closeHandle();
    abandoned.add(this.socket.unref());
    this.socket.emit('close');
  }

  private handBack(): void {
    if (!this.queue.isEmpty) {
      this.timer?.refresh();
      return;
    }
    this.reader = 'returning';
    this.thread?.command({ type: 'pause', id: this.id });
  }
}
