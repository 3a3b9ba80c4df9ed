import { startNginx } from '../launch/index.js';
import { versionOf } from '../matrix/shared.js';

function start({ host, root, identity, settings }) {
  const directives = [
    'add_header x-echo $args;',
    settings.retry && 'quic_retry on;',
    settings.earlyData && 'ssl_early_data on;',
    settings.groups && `ssl_ecdh_curve ${settings.groups.join(':')};`,
    settings.idleTimeout && `keepalive_timeout ${settings.idleTimeout}ms;`,
    settings.clientCertificate && `ssl_verify_client on; ssl_client_certificate ${JSON.stringify(identity.caFile)};`,
  ];
  return startNginx({ host, root, identity, logLevel: 'info', directives: directives.filter(Boolean).join('\n') });
}

export default {
  title: 'nginx',
  version: () => versionOf('nginx', ['-v']),
  server: {
    program: 'nginx',
    start,
    unsupported: { webtransport: 'nginx has no WebTransport' },
  },
};
