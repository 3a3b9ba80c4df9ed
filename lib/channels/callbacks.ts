export function ignore(): void {}

/** Calls the application. What it throws is its own uncaught error, as from any event handler, and not the peer's. */
export function callHandler(call: () => void): void {
  try {
    call();
  } catch (error) {
    queueMicrotask(() => {
      throw error;
    });
  }
}
