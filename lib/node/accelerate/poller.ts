import { AsyncResource } from 'node:async_hooks';
import { setImmediate } from '../timers.js';
import type { Native, PollHandle } from './native.js';

export interface Watch {
  setRef(ref: boolean): void;
  /** Call it before closing the descriptor. */
  stop(): void;
}

/** Has Node's event loop watch descriptors that Node does not know of. */
export class Poller {
  private readonly open = new Set<PollHandle>();

  constructor(private readonly native: Native) {
    // Node runs the loop again while it shuts down, when it can no longer call JavaScript.
    process.on('exit', () => {
      for (const handle of this.open) handle.stop();
    });
  }

  watch(fd: number, onReadable: () => void): Watch {
    const scope = new AsyncResource('QuicSocket');
    let scheduled = false;
    const read = (): void => {
      scheduled = false;
      onReadable();
    };
    // Called from C, where nothing may throw and no promise job would run. So the work is left to an immediate.
    const handle = this.native.poll(fd, (status) => {
      // libuv stops watching a socket that has an error pending. Reading will take the error from it.
      if (status < 0) handle.start();
      if (scheduled) return;
      scheduled = true;
      scope.runInAsyncScope(setImmediate, undefined, read);
    });
    this.open.add(handle);
    return {
      setRef: (ref: boolean): void => {
        if (this.open.has(handle)) handle[ref ? 'ref' : 'unref']();
      },
      stop: (): void => {
        if (this.open.delete(handle)) handle.close();
      },
    };
  }
}
