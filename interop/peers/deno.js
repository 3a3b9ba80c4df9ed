import { join } from 'node:path';
import { SCRIPTS, spawnDeno, startDeno } from '../launch/index.js';
import { because, reportedResults, versionOf } from '../matrix/shared.js';

const COMMON = {
  http: 'Deno has HTTP/3 only for WebTransport',
  multiplexing: 'Deno does not end its streams, so their credit never returns',
  ...because("Deno's API has no setting for it", 'client-certificate', 'resumption'),
  'wt-pooling': 'Deno has one session on a connection',
  ...because('Deno has only v1', 'v2', 'v2-first', 'v2-key-update', 'version-negotiation'),
  'preferred-address': 'Deno neither offers nor follows one',
  'wt-protocol': 'Deno has no protocol negotiation',
  'wt-reset': "Deno sends no RESET_STREAM on abort(), and shows no code (the drafts' §4.4)",
  ...because(
    "Deno closes the connection instead of sending the capsule, and reads none (the drafts' §6)",
    'wt-close-client',
    'wt-close-server',
  ),
};

// Closing a writable sends no FIN until the stream is garbage, so echoes are judged by length and hash.
export default {
  title: 'Deno',
  version: () => versionOf('deno'),
  client: {
    program: 'deno',
    drafts: [2, 7],
    neverEndsStreams: true,
    session: (job) => reportedResults(spawnDeno(join(SCRIPTS, 'deno-client.js'), [JSON.stringify(job.tasks)]), job),
    unsupported: {
      ...COMMON,
      ...because("WebTransport's API has no way to ask for it", 'key-update-client', 'migration'),
      'post-quantum': "Deno's client sends no ML-KEM key share",
      'new-token': "Deno's client keeps no token between sessions",
      'version-refusal': 'Deno has only v1',
      ipv6: "Deno's client cannot resolve an IPv6 address in a URL",
    },
  },
  server: {
    program: 'deno',
    drafts: [2, 7],
    neverEndsStreams: true,
    start: ({ host, identity }) => startDeno({ host, identity }),
    unsupported: {
      ...COMMON,
      ...because("Deno's API has no setting for it", 'hello-retry', 'retry', 'stateless-reset'),
      ...because("WebTransport's API has no way to ask for it", 'key-update-server', 'wt-drain'),
      'wt-refusal': "Deno's server accepts a session before it shows the path",
    },
  },
};
