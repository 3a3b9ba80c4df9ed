import { once } from 'node:events';
import { createServer } from 'node:http';
import { startCaddy } from '../launch/index.js';
import { because, versionOf } from '../matrix/shared.js';
import { serveSite } from '../matrix/site.js';

async function start({ host, root, identity, settings, hasUploads, defer }) {
  const directives = ['header x-echo "{query}"'];
  if (settings.refusal) directives.push(`respond ${JSON.stringify(settings.refusal)} 413`);
  else if (hasUploads) {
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
    plays: ['early-answer'],
    unsupported: {
      webtransport: 'Caddy has no WebTransport',
      qpack: "quic-go's QPACK has no dynamic table",
      ecn: 'This Caddy reports no ECN counts',
      'post-quantum': 'This Caddy offers no ML-KEM',
      ...because('Caddy has no setting for it', 'retry', 'preferred-address', 'stateless-reset'),
      v2: 'quic-go has no compatible version negotiation',
      ...because('Caddy always accepts both v1 and v2', 'version-refusal', 'version-negotiation'),
      'v2-key-update': "quic-go updates v2's keys with v1's label, against RFC 9369 §3.3.2",
      migration: 'Caddy forbids migration in its transport parameters',
      'mtu-1280': "quic-go's handshake needs UDP payloads of 1,280 bytes",
    },
  },
};
