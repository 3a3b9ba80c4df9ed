import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';

// The rule of this folder: C code gets pointers only into an `Arena`, which checks each range, or ones that C code
// made itself. Other bytes are copied in and out, so no buffer of a caller or length from a peer reaches it unchecked.

/** An address. koffi takes a number in less time than a BigInt, and `node:ffi` takes only the latter. */
export type Pointer = number | bigint;

export function isNull(pointer: Pointer): boolean {
  return Number(pointer) === 0;
}

export interface NativeTypes {
  void: undefined;
  int32: number;
  uint32: number;
  uint64: bigint;
  pointer: Pointer;
  string: string;
}

export type TypeName = keyof NativeTypes;

export type NativeFunction<Result extends TypeName, Args extends TypeName[]> = (
  ...args: { [I in keyof Args]: NativeTypes[Args[I]] }
) => NativeTypes[Result];

/** A handle with which the event loop watches a descriptor. Nothing may be called after `close`. */
export interface PollHandle {
  start(): void;
  stop(): void;
  ref(): void;
  unref(): void;
  close(): void;
}

/** A way to call the C functions of this process: libc, and the libuv and OpenSSL in Node. */
export interface Native {
  readonly name: 'koffi' | 'node:ffi';
  readonly nullPointer: Pointer;
  bind<Result extends TypeName, Args extends TypeName[]>(
    name: string,
    result: Result,
    ...args: Args
  ): NativeFunction<Result, Args>;
  addressOf(memory: ArrayBuffer): Pointer;
  /** Read it straight after the call that failed. */
  errno(): number;
  /** Starts to watch for input. `onEvent` is called from C with libuv's status, and must not throw. */
  poll(fd: number, onEvent: (status: number) => void): PollHandle;
}

/** Memory that JavaScript and C code share. It never moves, and its owner keeps it for the life of the process. */
export class Arena {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  private readonly memory: ArrayBuffer;
  private readonly base: Pointer;

  constructor(native: Native, size: number) {
    const memory = new ArrayBuffer(size);
    this.memory = memory;
    this.bytes = new Uint8Array(memory);
    this.view = new DataView(memory);
    this.base = native.addressOf(memory);
  }

  /** A view, made in half the time of `subarray`. */
  slice(offset: number, length: number): Uint8Array {
    return new Uint8Array(this.memory, offset, length);
  }

  /** Where `bytes` starts in the arena, or -1 if it is other memory. */
  offsetOf(bytes: Uint8Array): number {
    return bytes.buffer === this.memory ? bytes.byteOffset : -1;
  }

  /** Throws unless all of `length` bytes at `offset` lie inside. */
  check(offset: number, length: number): void {
    if (!(offset >= 0 && length >= 0 && offset + length <= this.bytes.length)) {
      throw new RangeError(`${length} bytes at ${offset} do not fit in ${this.bytes.length}`);
    }
  }

  /** The address of `length` bytes at `offset`, which are checked. */
  pointer(offset: number, length: number): Pointer {
    this.check(offset, length);
    const { base } = this;
    return typeof base === 'number' ? base + offset : base + BigInt(offset);
  }

  /** Fills a pointer field of a C structure. */
  setPointer(offset: number, pointer: Pointer): void {
    this.view.setBigUint64(offset, BigInt(pointer), true);
  }
}

/** An error shaped like those of `dgram`. */
export function systemError(errno: number, syscall: string, at?: { address: string; port: number }): Error {
  const code = getSystemErrorName(-(errno || constants.errno.EIO));
  const where = at && { address: at.address, port: at.port };
  const message = `${syscall} ${code}${where ? ` ${where.address}:${where.port}` : ''}`;
  return Object.assign(new Error(message), { code, errno: -errno, syscall }, where);
}
