// Unmodified apps under `--import quillon/register`, one in ESM and one in CommonJS, tried with curl.
import { join } from 'node:path';
import t from 'tap';
import { Child, curl, needs, testIdentity } from '../launch/index.js';

const { keyFile, certFile, caFile } = await testIdentity();
const JSON_BODY = ['--cacert', caFile, '--json', '{"a":1}'];

for (const file of ['nest.mjs', 'fastify.cjs']) {
  t.test(file, needs('curl'), async (t) => {
    const args = ['--import', 'quillon/register', join(import.meta.dirname, 'register', file), keyFile, certFile];
    const app = new Child(process.execPath, args, { cwd: join(import.meta.dirname, '../..') });
    t.teardown(() => app.stop());
    const [, port] = await app.waitFor(/^port (\d+)\n/m, 90_000);
    for (const [version, flag] of Object.entries({ '3.0': '--http3-only', 1.1: '--http1.1' })) {
      const { stdout } = await curl([flag, ...JSON_BODY, `https://localhost:${port}/`]);
      t.equal(stdout, JSON.stringify({ version, body: { a: 1 } }));
    }
    process.kill(app.pid, 'SIGTERM');
    t.equal(await app.exited, 0, 'it closes by itself');
    t.notMatch(app.stderr, /QUILLON_(TCP_ONLY|NO_UDP)/);
  });
}
