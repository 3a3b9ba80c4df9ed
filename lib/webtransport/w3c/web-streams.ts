import { viewOf } from '../../bytes/index.js';

export function ignore(): void {}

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
  const bytes = viewOf(source);
  if (bytes) return bytes;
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
