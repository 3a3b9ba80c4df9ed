import { isSessionError } from './errors.js';

// A browser only logs an unhandled rejection, so code written for one leaves many: Socket.IO has `closed.then(…)`
// with no `catch`. Node would exit, at the will of any peer. So the errors that a peer can cause never count as
// unhandled. Whoever awaits them still gets them, and the program's own mistakes stay loud.

export function ignore(): void {}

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
