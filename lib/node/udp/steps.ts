import type { SocketOptions, SocketReceiver, UdpSocket } from '../sockets/index.js';

/**
 * Work that waits only where it must. Every `await` gives up the tick, even for a value that is there already, and a
 * program that calls `listen(443)` may drop root on its next line.
 */
export type Steps<T> = Generator<Promise<unknown>, T, unknown>;

/** `yield* resultOf(value)` is the `await value` of steps. */
export function* resultOf<T>(value: T | Promise<T>): Steps<T> {
  return value instanceof Promise ? ((yield value) as T) : value;
}

/** Runs the steps up to their first real wait before it returns. */
export async function runSteps<T>(steps: Steps<T>): Promise<T> {
  let step = steps.next();
  while (!step.done) {
    step = await step.value.then(
      (value) => steps.next(value),
      (error: unknown) => steps.throw(error),
    );
  }
  return step.value;
}

export type OpenSocket = (options: SocketOptions, receiver: SocketReceiver) => UdpSocket | Promise<UdpSocket>;

/** Opens a socket, and waits until it is bound if it is not yet. */
export function* openBound(open: OpenSocket, options: SocketOptions, receiver: SocketReceiver): Steps<UdpSocket> {
  const socket = yield* resultOf(open(options, receiver));
  yield* resultOf(socket.ready);
  return socket;
}
