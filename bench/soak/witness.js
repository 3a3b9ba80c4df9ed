// What the server and client processes tell the one that runs the soak.
import { setTimeout as sleep } from 'node:timers/promises';

let counts = {};
/** How many are alive, by class. */
const watched = {};
const registry = new FinalizationRegistry((name) => watched[name]--);

export function count(name, amount = 1) {
  counts[name] = (counts[name] ?? 0) + amount;
}

export function tell(message) {
  process.send({ ...message, counts });
  counts = {};
}

export function miss(what, error) {
  const code = error?.streamErrorCode === undefined ? '' : ` (stream code ${error.streamErrorCode})`;
  tell({ miss: `${what}${code}: ${error?.stack ?? error}${error?.cause ? `\ncaused by ${error.cause.stack}` : ''}` });
}

/** `object` must be garbage by the end. That shows a leak too small for the memory's curve. */
export function watch(object) {
  const { name } = object.constructor;
  watched[name] = (watched[name] ?? 0) + 1;
  registry.register(object, name);
  return object;
}

async function measure() {
  // Buffers and finalizers follow a collection late.
  for (let i = 0; i < 2; i++) {
    globalThis.gc();
    await sleep(50);
  }
  const { heapUsed, external, rss } = process.memoryUsage();
  const alive = Object.entries(watched).flatMap(([name, amount]) => (amount > 0 ? `${amount} ${name}` : []));
  return { heapUsed, external, rss, alive: alive.join(', ') };
}

/** Answers `measure`. After `stop`, nothing here holds the process, so only what was left open can. */
export function obey(stop) {
  process.on('uncaughtException', (error, origin) => miss(origin, error));
  process.on('warning', (warning) => warning.name === 'MaxListenersExceededWarning' && miss('warning', warning));
  process.on('disconnect', () => process.exit(1));
  const report = () => {
    const { user, system } = process.cpuUsage();
    tell({ cpuSeconds: (user + system) / 1e6 });
  };
  setInterval(report, 1000).unref();
  process.on('message', async (order) => {
    if (order === 'measure') return tell({ memory: await measure() });
    const summary = await stop();
    await sleep(1000);
    tell({ stopped: { ...summary, ...(await measure()) } });
    process.channel.unref();
  });
}
