import { join } from 'node:path';
import { Child, testIdentity } from '../../launch/index.js';

/** Starts app.js until the test ends. `prefix` is a command to run it under. */
export async function startApp(t, options, { prefix = [], env } = {}) {
  const { keyFile, certFile } = await testIdentity();
  const settings = JSON.stringify({ keyFile, certFile, ...options });
  const [command, ...args] = [...prefix, process.execPath, join(import.meta.dirname, 'app.js'), settings];
  const app = new Child(command, args, { env });
  t.teardown(() => app.stop());
  await app.waitFor(() => app.log.match(/^listening/gm)?.length === (options.workers ?? 1));
  return app;
}
