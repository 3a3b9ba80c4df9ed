import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder, startNginx } from '../launch/index.js';
import { because, versionOf } from '../matrix/shared.js';

async function start({ host, root, identity, settings, defer }) {
  const hostKey = join(scratchFolder('nginx'), 'host.key');
  writeFileSync(hostKey, randomBytes(32));
  const directives = [
    `quic_host_key ${JSON.stringify(hostKey)};`,
    settings.refusal && `return 413 ${JSON.stringify(settings.refusal)};`,
    'add_header x-echo $args;',
    settings.retry && 'quic_retry on;',
    settings.earlyData && 'ssl_early_data on;',
    settings.groups && `ssl_ecdh_curve ${settings.groups.join(':')};`,
    settings.idleTimeout && `keepalive_timeout ${settings.idleTimeout}ms;`,
    settings.clientCertificate && `ssl_verify_client on; ssl_client_certificate ${JSON.stringify(identity.caFile)};`,
  ];
  const options = { host, root, identity, logLevel: 'info', directives: directives.filter(Boolean).join('\n') };
  const server = await startNginx(options);
  return Object.assign(server, {
    forget: () => server.waitFor(/quic client timed out/),
    async restart() {
      await server.stop('SIGKILL');
      const next = await startNginx({ ...options, port: server.port });
      defer(() => next.stop());
    },
  });
}

export default {
  title: 'nginx',
  version: () => versionOf('nginx', ['-v']),
  server: {
    program: 'nginx',
    start,
    plays: ['early-answer', 'restart'],
    unsupported: {
      ...because('nginx runs here as one process, which has no graceful close', 'slow-reader', 'crossing-goaway'),
      webtransport: 'nginx has no WebTransport',
      ecn: 'nginx reports no ECN counts',
      '0-rtt': 'This nginx uses OpenSSL through a compatibility layer that has no early data',
      'key-update-server': 'nginx starts no key updates',
      'preferred-address': 'nginx offers no preferred address',
      ...because('nginx has only v1', 'v2', 'v2-first', 'v2-key-update', 'version-negotiation'),
    },
  },
};
