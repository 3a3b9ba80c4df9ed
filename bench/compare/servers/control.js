/** Says that the server listens. SIGUSR2 collects garbage and prints the memory; SIGTERM exits in good order. */
export function controlFromParent() {
  process.on('SIGUSR2', () => {
    globalThis.gc?.();
    setTimeout(() => {
      globalThis.gc?.();
      console.log(`memory ${JSON.stringify(process.memoryUsage())}`);
    }, 200);
  });
  process.on('SIGTERM', () => process.exit());
  console.log(`listening ${process.pid}`);
}
