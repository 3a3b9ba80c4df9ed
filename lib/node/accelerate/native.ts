import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';

// The rule of this folder: C code gets pointers only into an `Arena`, or ones that C code made itself. Bytes are
// copied in and out through typed arrays, so no buffer of a caller or length from a peer reaches it unchecked.

export type Pointer = bigint;

interface NativeTypes {
  void: undefined;
  int32: number;
  uint32: number;
  uint64: bigint;
  pointer: Pointer;
  string: string;
}

type TypeName = keyof NativeTypes;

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

type NativeFunction<Result extends TypeName, Args extends TypeName[]> = (
  ...args: { [I in keyof Args]: NativeTypes[Args[I]] }
) => NativeTypes[Result];

/** Memory that JavaScript and C code share. It never moves, and its owner keeps it for the life of the process. */
export class Arena {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  private readonly base: Pointer;

  constructor(native: Native, size: number) {
    const memory = new ArrayBuffer(size);
    this.bytes = new Uint8Array(memory);
    this.view = new DataView(memory);
    this.base = native.ffi.getRawPointer(memory);
  }

  /** The address of `length` bytes at `offset`. Throws unless all of them lie inside. */
  pointer(offset: number, length: number): Pointer {
    if (!(offset >= 0 && length >= 0 && offset + length <= this.bytes.length)) {
      throw new RangeError(`${length} bytes at ${offset} do not fit in ${this.bytes.length}`);
    }
    return this.base + BigInt(offset);
  }
}

/** The symbols of this process: libc, and the libuv and OpenSSL in Node. */
export class Native {
  readonly ffi: Ffi = process.getBuiltinModule('node:ffi') as Ffi;
  readonly library: InstanceType<Ffi['DynamicLibrary']> = new this.ffi.DynamicLibrary(null);
  private readonly errnoLocation = this.bind('__errno_location', 'pointer')();

  bind<Result extends TypeName, Args extends TypeName[]>(
    name: string,
    result: Result,
    ...args: Args
  ): NativeFunction<Result, Args> {
    return this.library.getFunction(name, { return: result, arguments: args }) as NativeFunction<Result, Args>;
  }

  /** Read it straight after the call that failed. */
  errno(): number {
    return this.ffi.getInt32(this.errnoLocation, 0);
  }
}

/** An error shaped like those of `dgram`. */
export function systemError(errno: number, syscall: string, at?: { address: string; port: number }): Error {
  const code = getSystemErrorName(-(errno || constants.errno.EIO));
  const where = at && { address: at.address, port: at.port };
  const message = `${syscall} ${code}${where ? ` ${where.address}:${where.port}` : ''}`;
  return Object.assign(new Error(message), { code, errno: -errno, syscall }, where);
}
