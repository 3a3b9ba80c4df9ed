import { isSessionError, markSessionError } from './w3c/errors.js';
import { ignore } from './w3c/web-streams.js';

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

// The members below are defined on each object, in front of those that it has from its class.

function inherited<T>(object: T): T {
  return Object.getPrototypeOf(object);
}

function hidden(members: object): PropertyDescriptorMap {
  const descriptors: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(members);
  for (const descriptor of Object.values(descriptors)) descriptor.enumerable = false;
  return descriptors;
}

function state(name: 'ready' | 'closed'): PropertyDescriptor {
  return {
    configurable: true,
    get(): Promise<unknown> {
      return quietState(Reflect.get(inherited(this), name, this));
    },
  };
}

const READABLE = hidden({
  pipeTo(this: ReadableStream, ...args: Parameters<ReadableStream['pipeTo']>): Promise<void> {
    return quiet(inherited(this).pipeTo.apply(this, args));
  },
  pipeThrough(this: ReadableStream, ...args: Parameters<ReadableStream['pipeThrough']>): object {
    return quietStream(inherited(this).pipeThrough.apply(this, args));
  },
  cancel(this: ReadableStream, reason?: unknown): Promise<void> {
    return quiet(inherited(this).cancel.call(this, reason));
  },
  getReader(this: ReadableStream, options?: object): object {
    return Object.defineProperties(inherited(this).getReader.call(this, options), READER);
  },
});

const READER = {
  closed: state('closed'),
  ...hidden({
    read(this: ReadableStreamDefaultReader, ...args: []): Promise<unknown> {
      return quiet(inherited(this).read.apply(this, args));
    },
    cancel(this: ReadableStreamDefaultReader, reason?: unknown): Promise<void> {
      return quiet(inherited(this).cancel.call(this, reason));
    },
  }),
};

const WRITABLE = hidden({
  close(this: WritableStream): Promise<void> {
    const closing = inherited(this).close.call(this);
    // As for a writer. Only to close a locked stream is the program's own mistake.
    if (!this.locked) closing.catch(markSessionError);
    return quiet(closing);
  },
  abort(this: WritableStream, reason?: unknown): Promise<void> {
    return quiet(inherited(this).abort.call(this, reason), isNoMisuse);
  },
  getWriter(this: WritableStream): object {
    return Object.defineProperties(inherited(this).getWriter.call(this), WRITER);
  },
});

const WRITER = {
  ready: state('ready'),
  closed: state('closed'),
  ...hidden({
    write(this: WritableStreamDefaultWriter, chunk?: unknown): Promise<void> {
      return quiet(inherited(this).write.call(this, chunk), isNoMisuse);
    },
    close(this: WritableStreamDefaultWriter): Promise<void> {
      const closing = inherited(this).close.call(this);
      try {
        // To close an errored stream is a TypeError too, and a peer can error it at any moment.
        if (this.desiredSize === null) closing.catch(markSessionError);
      } catch {
        // The lock was released, which `closing` reports.
      }
      return quiet(closing, isNoMisuse);
    },
    abort(this: WritableStreamDefaultWriter, reason?: unknown): Promise<void> {
      return quiet(inherited(this).abort.call(this, reason), isNoMisuse);
    },
  }),
};

/** Makes the promises of a stream quiet, and those of its readers and writers. */
export function quietStream<T extends ReadableStream | WritableStream>(stream: T): T {
  if (Object.hasOwn(stream, 'getReader') || Object.hasOwn(stream, 'getWriter')) return stream;
  return Object.defineProperties(stream, stream instanceof ReadableStream ? READABLE : WRITABLE);
}
