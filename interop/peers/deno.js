import { join } from 'node:path';
import { SCRIPTS, spawnDeno, startDeno } from '../launch/index.js';
import { reportedResults, versionOf } from '../matrix/shared.js';

const COMMON = { http: 'Deno has HTTP/3 only for WebTransport' };

// Closing a writable sends no FIN until the stream is garbage, so echoes are judged by length and hash.
export default {
  title: 'Deno',
  version: () => versionOf('deno'),
  client: {
    program: 'deno',
    neverEndsStreams: true,
    session: (job) => reportedResults(spawnDeno(join(SCRIPTS, 'deno-client.js'), [JSON.stringify(job.tasks)]), job),
    unsupported: { ...COMMON },
  },
  server: {
    program: 'deno',
    neverEndsStreams: true,
    start: ({ host, identity }) => startDeno({ host, identity }),
    unsupported: { ...COMMON },
  },
};
