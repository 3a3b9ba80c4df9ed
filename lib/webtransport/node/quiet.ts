import { isSessionError, markSessionError } from '../w3c/errors.js';
import { ignore } from '../w3c/web-streams.js';

// A browser only logs an unhandled rejection, so code written for one leaves many: Socket.IO has `closed.then(…)`
// with no `catch`. Node would exit, at the will of any peer. So the errors that a peer can cause never count as
// unhandled. Whoever awaits them still gets them, and the program's own mistakes stay loud.

class QuietPromise<T> extends Promise<T> {
  // biome-ignore lint/suspicious/noThenProperty: this is a promise, and what is chained to it must be quiet too
  override then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return quiet(super.then(onFulfilled, onRejected));
  }
}

/** A promise that settles as `promise` does. */
export function quiet<T>(promise: Promise<T>, isExpected: (error: unknown) => boolean = isSessionError): Promise<T> {
  const { then } = Promise.prototype;
  const result: Promise<T> = new QuietPromise<T>((resolve, reject) => {
    then.call(promise, resolve, (error: unknown) => {
      if (isExpected(error)) then.call(result, ignore, ignore);
      reject(error);
    });
  });
  return result;
}

/** A writer rejects with a TypeError when misused, and otherwise with why its stream ended: also with an abort's reason. */
function isNoMisuse(error: unknown): boolean {
  return isSessionError(error) || !(error instanceof TypeError);
}

const quietStates = new WeakMap<Promise<unknown>, Promise<unknown>>();

/** For a promise that an attribute holds: the same one each time, and never unhandled by itself. */
export function quietState<T>(promise: Promise<T>): Promise<T> {
  const result = quietStates.get(promise) ?? quiet(promise, () => true);
  quietStates.set(promise, result);
  return result as Promise<T>;
}

/**
 * Returns what puts `members()` between an object and its prototype, where `super` reaches the originals. Subclasses
 * would not do: the classes are shared with pages, and readers are made by the platform.
 */
function layer(members: () => object): <T extends object>(target: T) => T {
  const layers = new WeakMap<object, object>();
  return (target) => {
    const prototype: object = Object.getPrototypeOf(target);
    const quietPrototype: object = layers.get(prototype) ?? Object.setPrototypeOf(members(), prototype);
    // The second entry leaves alone an object that comes again.
    if (!layers.has(prototype)) layers.set(prototype, quietPrototype).set(quietPrototype, quietPrototype);
    return Object.setPrototypeOf(target, quietPrototype);
  };
}

const quietReader = layer(() => ({
  get closed(): Promise<void> {
    return quietState(super.closed);
  },
  read(...args: unknown[]): Promise<unknown> {
    return quiet(super.read(...args));
  },
  cancel(reason?: unknown): Promise<void> {
    return quiet(super.cancel(reason));
  },
}));

const quietReadable = layer(() => ({
  pipeTo(...args: unknown[]): Promise<void> {
    return quiet(super.pipeTo(...args));
  },
  pipeThrough(...args: unknown[]): ReadableStream {
    return quietStream(super.pipeThrough(...args));
  },
  cancel(reason?: unknown): Promise<void> {
    return quiet(super.cancel(reason));
  },
  tee(): ReadableStream[] {
    return super.tee().map(quietStream);
  },
  getReader(options?: unknown): object {
    return quietReader(super.getReader(options));
  },
}));

const quietWriter = layer(() => ({
  get ready(): Promise<void> {
    return quietState(super.ready);
  },
  get closed(): Promise<void> {
    return quietState(super.closed);
  },
  write(chunk?: unknown): Promise<void> {
    try {
      return quiet(super.write(chunk), isNoMisuse);
    } catch (error) {
      // Node 20 fails an assertion of its own here once the stream is closing, where the standard rejects.
      if ((error as NodeJS.ErrnoException).code !== 'ERR_INTERNAL_ASSERTION') throw error;
      return Promise.reject(new TypeError('The stream is closed'));
    }
  },
  close(): Promise<void> {
    const closing: Promise<void> = super.close();
    try {
      // To close an errored stream is a TypeError too, and a peer can error it at any moment.
      if (super.desiredSize === null) closing.catch(markSessionError);
    } catch {
      // The lock was released, which `closing` reports.
    }
    return quiet(closing, isNoMisuse);
  },
  abort(reason?: unknown): Promise<void> {
    return quiet(super.abort(reason), isNoMisuse);
  },
}));

const quietWritable = layer(() => ({
  close(): Promise<void> {
    const closing: Promise<void> = super.close();
    // As for a writer. Only to close a locked stream is the program's own mistake.
    if (!super.locked) closing.catch(markSessionError);
    return quiet(closing);
  },
  abort(reason?: unknown): Promise<void> {
    return quiet(super.abort(reason), isNoMisuse);
  },
  getWriter(): object {
    return quietWriter(super.getWriter());
  },
}));

/** Makes the promises of a stream quiet, and those of its readers and writers. */
export function quietStream<T extends ReadableStream | WritableStream>(stream: T): T {
  return stream instanceof ReadableStream ? quietReadable(stream) : quietWritable(stream);
}
