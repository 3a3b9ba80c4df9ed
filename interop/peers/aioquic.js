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

export default {
  title: 'aioquic',
  version: () => versionOf('aioquic', ['-c', 'import aioquic; print(aioquic.__version__)']),
  client: {
    program: 'aioquic',
    fetch: runClient,
    session: runClient,
    unsupported: {},
  },
  server: {
    program: 'aioquic',
    start: ({ host, root, identity, settings }) =>
      startAioquic({ host, root, identity, settings: translate(settings) }),
    unsupported: {},
  },
};
