import { once } from 'node:events';
import { createServer } from 'node:http';
import { startCaddy } from '../launch/index.js';
import { versionOf } from '../matrix/shared.js';
import { serveSite } from '../matrix/site.js';

async function start({ host, root, identity, settings, hasUploads, defer }) {
  const directives = ['header x-echo "{query}"'];
  if (hasUploads) {
    // Caddy stores no uploads itself.
    const store = createServer(serveSite(root));
    await once(store.listen(0, '127.0.0.1'), 'listening');
    defer(() => store.close());
    directives.push(`reverse_proxy 127.0.0.1:${store.address().port}`);
  }
  const tls = [
    settings.groups?.includes('P-384') && 'curves secp384r1',
    settings.clientCertificate && `client_auth {\ntrusted_ca_cert_file ${JSON.stringify(identity.caFile)}\n}`,
  ];
  return startCaddy({ host, root, identity, directives: directives.join('\n'), tls: tls.filter(Boolean).join('\n') });
}

export default {
  title: 'Caddy',
  version: () => versionOf('caddy', ['version']),
  server: {
    program: 'caddy',
    start,
    unsupported: { webtransport: 'Caddy has no WebTransport' },
  },
};
