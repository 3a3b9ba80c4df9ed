import {
  isNull,
  type Native,
  type NativeFunction,
  type Pointer,
  type PollHandle,
  systemError,
  type TypeName,
} from './native.js';

/** From uv.h. */
const UV_POLL = 8;
const UV_READABLE = 1;

interface Signature {
  return: TypeName;
  arguments: readonly TypeName[];
}

/** The part of `node:ffi` that is used. */
interface Ffi {
  DynamicLibrary: new (
    path: null,
  ) => {
    getFunction(name: string, signature: Signature): unknown;
    getSymbol(name: string): Pointer;
    registerCallback(signature: Signature, callback: (...args: never[]) => void): Pointer;
  };
  getCurrentEventLoop(): Pointer;
  getRawPointer(source: ArrayBuffer): Pointer;
  getInt32(pointer: Pointer, offset: number): number;
}

/** Calls through `node:ffi`, which came with Node 26. It has no way to watch a descriptor, so this calls libuv. */
export class NodeFfiNative implements Native {
  readonly name = 'node:ffi';
  readonly nullPointer = 0n;
  private readonly ffi = process.getBuiltinModule('node:ffi') as Ffi;
  private readonly library = new this.ffi.DynamicLibrary(null);
  private readonly errnoLocation = this.bind('__errno_location', 'pointer')();
  private readonly allocate = this.bind('calloc', 'pointer', 'uint64', 'uint64');
  private readonly free = this.bind('free', 'void', 'pointer');
  private readonly freeSymbol = this.library.getSymbol('free');
  private readonly uv = {
    pollSize: this.bind('uv_handle_size', 'uint64', 'int32')(UV_POLL),
    init: this.bind('uv_poll_init', 'int32', 'pointer', 'pointer', 'int32'),
    start: this.bind('uv_poll_start', 'int32', 'pointer', 'int32', 'pointer'),
    stop: this.bind('uv_poll_stop', 'int32', 'pointer'),
    ref: this.bind('uv_ref', 'void', 'pointer'),
    unref: this.bind('uv_unref', 'void', 'pointer'),
    close: this.bind('uv_close', 'void', 'pointer', 'pointer'),
  };
  private readonly listeners = new Map<Pointer, (status: number) => void>();
  private readonly callback = this.library.registerCallback(
    { return: 'void', arguments: ['pointer', 'int32', 'int32'] },
    (handle: Pointer, status: number) => this.listeners.get(handle)?.(status),
  );

  bind<Result extends TypeName, Args extends TypeName[]>(
    name: string,
    result: Result,
    ...args: Args
  ): NativeFunction<Result, Args> {
    return this.library.getFunction(name, { return: result, arguments: args }) as NativeFunction<Result, Args>;
  }

  addressOf(memory: ArrayBuffer): Pointer {
    return this.ffi.getRawPointer(memory);
  }

  errno(): number {
    return this.ffi.getInt32(this.errnoLocation, 0);
  }

  poll(fd: number, onEvent: (status: number) => void): PollHandle {
    const { uv } = this;
    const handle = this.allocate(1n, uv.pollSize);
    if (isNull(handle)) throw new RangeError('Out of memory');
    const status = uv.init(this.ffi.getCurrentEventLoop(), handle, fd);
    if (status < 0) {
      this.free(handle);
      throw systemError(-status, 'uv_poll_init');
    }
    this.listeners.set(handle, onEvent);
    const start = (): void => void uv.start(handle, UV_READABLE, this.callback);
    start();
    return {
      start,
      stop: () => void uv.stop(handle),
      ref: () => uv.ref(handle),
      unref: () => uv.unref(handle),
      close: (): void => {
        this.listeners.delete(handle);
        // libuv needs the memory until it calls back with the handle, so the callback is `free` itself.
        uv.close(handle, this.freeSymbol);
      },
    };
  }
}
