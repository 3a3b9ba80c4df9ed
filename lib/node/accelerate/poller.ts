import { AsyncResource } from 'node:async_hooks';
import { setImmediate } from '../timers.js';
import { type Native, type Pointer, systemError } from './native.js';

/** From uv.h. */
const UV_POLL = 8;
const UV_READABLE = 1;

export interface Watch {
  setRef(ref: boolean): void;
  /** Call it before closing the descriptor. */
  stop(): void;
}

interface Watcher {
  readonly scope: AsyncResource;
  readonly onReadable: () => void;
  scheduled: boolean;
}

/** Has Node's event loop watch descriptors that Node does not know of. */
export class Poller {
  private readonly watchers = new Map<Pointer, Watcher>();
  private readonly callback: Pointer;
  private readonly handleSize: bigint;
  private readonly freeSymbol: Pointer;
  private readonly allocate: (count: bigint, size: bigint) => Pointer;
  private readonly free: (memory: Pointer) => void;
  private readonly init: (loop: Pointer, handle: Pointer, fd: number) => number;
  private readonly start: (handle: Pointer, events: number, callback: Pointer) => number;
  private readonly close: (handle: Pointer, callback: Pointer) => void;
  private readonly ref: (handle: Pointer) => void;
  private readonly unref: (handle: Pointer) => void;

  constructor(private readonly native: Native) {
    this.allocate = native.bind('calloc', 'pointer', 'uint64', 'uint64');
    this.free = native.bind('free', 'void', 'pointer');
    this.freeSymbol = native.library.getSymbol('free');
    this.handleSize = native.bind('uv_handle_size', 'uint64', 'int32')(UV_POLL);
    this.init = native.bind('uv_poll_init', 'int32', 'pointer', 'pointer', 'int32');
    this.start = native.bind('uv_poll_start', 'int32', 'pointer', 'int32', 'pointer');
    this.close = native.bind('uv_close', 'void', 'pointer', 'pointer');
    this.ref = native.bind('uv_ref', 'void', 'pointer');
    this.unref = native.bind('uv_unref', 'void', 'pointer');
    this.callback = native.library.registerCallback(
      { return: 'void', arguments: ['pointer', 'int32', 'int32'] },
      (handle: Pointer, status: number) => this.onEvent(handle, status),
    );
    // Node runs the loop again while it shuts down, when the callback no longer exists.
    const pause = native.bind('uv_poll_stop', 'int32', 'pointer');
    process.on('exit', () => {
      for (const handle of this.watchers.keys()) pause(handle);
    });
  }

  watch(fd: number, onReadable: () => void): Watch {
    const handle = this.allocate(1n, this.handleSize);
    if (handle === 0n) throw new RangeError('Out of memory');
    const status = this.init(this.native.ffi.getCurrentEventLoop(), handle, fd);
    if (status < 0) {
      this.free(handle);
      throw systemError(-status, 'uv_poll_init');
    }
    const watcher = { scope: new AsyncResource('QuicSocket'), onReadable, scheduled: false };
    this.watchers.set(handle, watcher);
    this.start(handle, UV_READABLE, this.callback);
    // The address may be another handle's by now.
    const isOpen = (): boolean => this.watchers.get(handle) === watcher;
    return {
      setRef: (ref: boolean): void => {
        if (isOpen()) (ref ? this.ref : this.unref)(handle);
      },
      stop: (): void => {
        if (!isOpen()) return;
        this.watchers.delete(handle);
        // libuv needs the memory until it calls back with the handle, so the callback is `free` itself.
        this.close(handle, this.freeSymbol);
      },
    };
  }

  /** Called from C, where nothing may throw and no promise job would run. So the work is left to an immediate. */
  private onEvent(handle: Pointer, status: number): void {
    const watcher = this.watchers.get(handle);
    if (watcher === undefined) return;
    // libuv stops watching a socket that has an error pending. Reading will take the error from it.
    if (status < 0) this.start(handle, UV_READABLE, this.callback);
    if (watcher.scheduled) return;
    watcher.scheduled = true;
    watcher.scope.runInAsyncScope(setImmediate, undefined, () => {
      watcher.scheduled = false;
      watcher.onReadable();
    });
  }
}
