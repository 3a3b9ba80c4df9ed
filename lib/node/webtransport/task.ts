import { setImmediate } from '../timers.js';

let next: Promise<void> | undefined;

/** Resolves once the event loop has turned. */
export function nextTask(): Promise<void> {
  next ??= new Promise((resolve) => {
    setImmediate(() => {
      next = undefined;
      resolve();
    });
  });
  return next;
}
