import { startNginx } from '../launch/index.js';
import { because, versionOf } from '../matrix/shared.js';

async function start({ host, root, identity, settings }) {
  const directives = [
    'add_header x-echo $args;',
    settings.retry && 'quic_retry on;',
    settings.earlyData && 'ssl_early_data on;',
    settings.groups && `ssl_ecdh_curve ${settings.groups.join(':')};`,
    settings.idleTimeout && `keepalive_timeout ${settings.idleTimeout}ms;`,
    settings.clientCertificate && `ssl_verify_client on; ssl_client_certificate ${JSON.stringify(identity.caFile)};`,
  ];
  const server = await startNginx({
    host,
    root,
    identity,
    logLevel: 'info',
    directives: directives.filter(Boolean).join('\n'),
  });
  return Object.assign(server, { forget: () => server.waitFor(/quic client timed out/) });
}

export default {
  title: 'nginx',
  version: () => versionOf('nginx', ['-v']),
  server: {
    program: 'nginx',
    start,
    unsupported: {
      webtransport: 'nginx has no WebTransport',
      ecn: 'nginx reports no ECN counts',
      '0-rtt': 'This nginx uses OpenSSL through a compatibility layer that has no early data',
      'key-update-server': 'nginx starts no key updates',
      'preferred-address': 'nginx offers no preferred address',
      ...because('nginx has only v1', 'v2', 'v2-first', 'v2-key-update', 'version-negotiation'),
    },
  },
};
