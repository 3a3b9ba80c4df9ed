import { createRequire } from 'node:module';
import type { Native, NativeFunction, Pointer, PollHandle, TypeName } from './native.js';

/** The first with `node.poll` and pointers as BigInts. */
const MIN_MAJOR = 3;

type OnEvent = (status: number) => void;

/** The part of koffi that is used. Its own types are not imported, since it may not be installed. */
interface Koffi {
  version: string;
  load(path: null): { func(name: string, result: string, args: string[]): (...args: unknown[]) => unknown };
  address(memory: ArrayBuffer): bigint;
  errno(): number;
  node: { poll(fd: number, onEvent: OnEvent): Omit<PollHandle, 'start'> & { start(onEvent: OnEvent): void } };
}

const C_TYPES: Record<TypeName, string> = {
  void: 'void',
  int32: 'int32_t',
  uint32: 'uint32_t',
  uint64: 'uint64_t',
  pointer: 'uintptr_t',
  string: 'const char *',
};

/** Bundlers must not follow this `require`: koffi is optional, and finds its binary beside itself. */
function requireKoffi(): Koffi {
  let koffi: Koffi;
  try {
    // A bundle in CommonJS has no `import.meta.url`.
    koffi = Reflect.apply(createRequire, undefined, [import.meta.url ?? process.argv[1]])('koffi');
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    const isAbsent = code === 'MODULE_NOT_FOUND' && message.includes("'koffi'");
    const problem = isAbsent ? 'is not installed' : `does not load (${message.split('\n')[0]})`;
    throw new Error(`koffi ${problem}. Run: npm install koffi`, { cause });
  }
  if (Number.parseInt(koffi.version, 10) >= MIN_MAJOR) return koffi;
  throw new Error(`koffi ${koffi.version} is too old. Run: npm install koffi@${MIN_MAJOR}`);
}

/** Calls through the `koffi` package, on any Node. The constructor throws an error with the cure if that is missing. */
export class KoffiNative implements Native {
  readonly name = 'koffi';
  readonly nullPointer = 0;
  private readonly koffi = requireKoffi();
  private readonly library = this.koffi.load(null);

  bind<Result extends TypeName, Args extends TypeName[]>(
    name: string,
    result: Result,
    ...args: Args
  ): NativeFunction<Result, Args> {
    const call = this.library.func(
      name,
      C_TYPES[result],
      args.map((type) => C_TYPES[type]),
    );
    if (result !== 'uint64') return call as NativeFunction<Result, Args>;
    // koffi gives a number for an integer that fits in one.
    const asBigInt = (...values: unknown[]): unknown => BigInt(call(...values) as number | bigint);
    return asBigInt as NativeFunction<Result, Args>;
  }

  addressOf(memory: ArrayBuffer): Pointer {
    const address = this.koffi.address(memory);
    return Number.isSafeInteger(Number(address) + memory.byteLength) ? Number(address) : address;
  }

  errno(): number {
    return this.koffi.errno();
  }

  poll(fd: number, onEvent: OnEvent): PollHandle {
    const handle = this.koffi.node.poll(fd, onEvent);
    return {
      start: () => handle.start(onEvent),
      stop: () => handle.stop(),
      ref: () => handle.ref(),
      unref: () => handle.unref(),
      close: () => handle.close(),
    };
  }
}
