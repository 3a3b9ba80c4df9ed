import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SCRIPTS, spawnAioquic, startAioquic } from '../launch/index.js';
import { reportedResults, versionOf } from '../matrix/shared.js';
import { V1, V2 } from '../wire/packets.js';

const translate = (settings) => ({ ...settings, versions: settings.versions?.map((version) => [V1, V2][version - 1]) });

function runClient(job) {
  const { origin, rounds, tasks, settings, identity, folder } = job;
  const { caFile, certFile, keyFile } = identity;
  const credentials = settings.clientCertificate ? { certFile, keyFile } : {};
  const file = join(folder, 'job.json');
  writeFileSync(file, JSON.stringify({ ...translate(settings), ...credentials, origin, rounds, tasks, caFile }));
  return reportedResults(spawnAioquic(join(SCRIPTS, 'aioquic_client.py'), [file]), job);
}

const COMMON = {
  ecn: 'aioquic has no ECN',
  'post-quantum': 'aioquic has no ML-KEM',
  'v2-key-update': "aioquic updates v2's keys with v1's label, against RFC 9369 §3.3.2",
  'hello-retry': 'aioquic has no HelloRetryRequest',
  'preferred-address': 'aioquic has no preferred address',
  'stateless-reset': 'aioquic has no stateless reset',
};

export default {
  title: 'aioquic',
  version: () => versionOf('aioquic', ['-c', 'import aioquic; print(aioquic.__version__)']),
  client: {
    program: 'aioquic',
    drafts: [2],
    fetch: runClient,
    session: runClient,
    unsupported: { ...COMMON, 'alt-svc': 'aioquic has no TCP' },
  },
  server: {
    program: 'aioquic',
    drafts: [2],
    start: ({ host, root, identity, settings }) =>
      startAioquic({ host, root, identity, settings: translate(settings) }),
    unsupported: {
      ...COMMON,
      'new-token': "aioquic's server sends no NEW_TOKEN",
      migration: "aioquic's server answers no probe on a new path, and our client moves only to a validated one",
    },
  },
};
