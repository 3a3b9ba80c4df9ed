/** Taken now: fake timers that a test installs later would swallow the one task that all sessions wait for. */
const schedule = setImmediate;
let next: Promise<void> | undefined;

/** Resolves once the event loop has turned. */
export function nextTask(): Promise<void> {
  next ??= new Promise((resolve) => {
    schedule(() => {
      next = undefined;
      resolve();
    });
  });
  return next;
}
