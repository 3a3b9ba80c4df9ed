import { isSessionError, markSessionError } from './errors.js';
import { quiet } from './quiet.js';

export interface Deferred<T> {
  readonly promise: Promise<T>;
  resolve(value: T): void;
  reject(reason: unknown): void;
}

export function defer<T = void>(): Deferred<T> {
  let settlers: Omit<Deferred<T>, 'promise'> | undefined;
  const promise = new Promise<T>((resolve, reject) => {
    settlers = { resolve, reject };
  });
  return { promise, ...settlers } as Deferred<T>;
}

/** A view of a BufferSource. Throws a TypeError for anything else. */
export function toBytes(source: unknown): Uint8Array {
  if (source instanceof Uint8Array) return source;
  if (ArrayBuffer.isView(source)) return new Uint8Array(source.buffer, source.byteOffset, source.byteLength);
  if (source instanceof ArrayBuffer) return new Uint8Array(source);
  throw new TypeError('Expected bytes. Encode text first');
}

/** Closes a readable stream. A waiting BYOB read learns of the end only through a response of no bytes. */
export function closeReadable(controller: { close(): void; byobRequest?: unknown }): void {
  try {
    controller.close();
    (controller.byobRequest as ReadableStreamBYOBRequest | null | undefined)?.respond(0);
  } catch {
    // It was cancelled, or ended inside an element of a BYOB view, which has errored it.
  }
}

export class QuietReadable<T> extends ReadableStream<T> {
  /** @internal */
  override pipeTo(...args: Parameters<ReadableStream<T>['pipeTo']>): Promise<void> {
    return quiet(super.pipeTo(...args));
  }

  /** @internal `never` fits every overload, and users see those of the base class. */
  override getReader(options?: object): never {
    const reader = super.getReader(options);
    const { cancel } = reader;
    reader.cancel = (reason): Promise<void> => quiet(cancel.call(reader, reason));
    return reader as never;
  }

  /** @internal */
  override cancel(reason?: unknown): Promise<void> {
    return quiet(super.cancel(reason));
  }
}

/** A writer rejects with a TypeError when misused, and otherwise with why its stream ended: also with an abort's reason. */
function isNoMisuse(error: unknown): boolean {
  return isSessionError(error) || !(error instanceof TypeError);
}

export class QuietWriter<T> extends WritableStreamDefaultWriter<T> {
  /** @internal */
  override write(chunk?: T): Promise<void> {
    return quiet(super.write(chunk as T), isNoMisuse);
  }

  /** @internal */
  override close(): Promise<void> {
    const closing = super.close();
    try {
      // To close an errored stream is a TypeError too, and a peer can error it at any moment.
      if (this.desiredSize === null) closing.catch(markSessionError);
    } catch {
      // The lock was released, which `closing` reports.
    }
    return quiet(closing, isNoMisuse);
  }

  /** @internal */
  override abort(reason?: unknown): Promise<void> {
    return quiet(super.abort(reason), isNoMisuse);
  }
}
