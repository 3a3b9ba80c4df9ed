import { join } from 'node:path';
import { authority, curl, freePort } from '../launch/index.js';
import { because, downloaded, versionOf } from '../matrix/shared.js';

async function fetch({ origin, host, server, rounds, identity, settings, folder, signal, log }) {
  const requests = rounds.flat();
  const { pause, readAfter, size } = requests.at(-1);
  const flags = [
    settings.refusal ? '--no-fail' : '--fail',
    '--globoff',
    '--noproxy',
    '*',
    '--cacert',
    identity.caFile,
    '--write-out',
    '%header{x-echo}\n',
  ];
  flags.push(...(settings.altSvc ? ['--alt-svc', join(folder, 'alt-svc.txt')] : ['--http3-only']));
  if (settings.clientCertificate) flags.push('--cert', identity.certFile, '--key', identity.keyFile);
  if (settings.earlyData) flags.push('--tls-earlydata');
  if (readAfter) flags.push('--limit-rate', Math.round((1000 * size) / readAfter));
  const base = settings.altSvc ? `https://${authority(host, server.port)}` : origin;
  const target = ({ path, name, upload }) => [...(upload ? ['-T', upload] : []), '-o', join(folder, name), base + path];

  const args = pause
    ? ['--rate', `1/${pause / 1000}s`]
    : rounds.length === 1
      ? ['--parallel', '--parallel-max', 300]
      : [];
  for (const [index, round] of rounds.entries()) {
    // Another local port rules out the first connection, but not its TLS session.
    if (index > 0) args.push('--next', '--local-port', await freePort());
    args.push(...flags, ...round.flatMap(target));
  }
  const attempt = async () => {
    const result = await curl(args, { signal, timeout: Infinity });
    log(result.log);
    if (result.code !== 0) throw new Error(result.stderr.trim());
    return result.stdout.split('\n');
  };
  // The first run only learns of HTTP/3.
  if (settings.altSvc) await attempt();
  const [echo] = await attempt();
  return requests.map(({ name }) => ({ ...downloaded(folder, name), echo }));
}

export default {
  title: 'curl',
  version: () => versionOf('curl'),
  client: {
    program: 'curl',
    bulk: 20_000_000,
    groupWithoutShare: 'P-256',
    plays: ['slow-reader', 'restart'],
    fetch,
    unsupported: {
      webtransport: 'curl has no WebTransport',
      ...because("curl on OpenSSL's QUIC resumes no sessions", 'resumption', '0-rtt'),
      ...because(
        "OpenSSL's QUIC has only v1",
        'v2',
        'v2-first',
        'v2-key-update',
        'version-refusal',
        'version-negotiation',
      ),
      ...because("OpenSSL's QUIC does not migrate", 'migration', 'preferred-address'),
      ...because("OpenSSL's QUIC takes no datagram over 1,200 bytes", 'mtu-discovery', 'mtu-1280'),
      'key-update-client': 'curl has no way to ask for a key update',
      ecn: "OpenSSL's QUIC reports no ECN counts",
      'new-token': 'curl keeps no token between connections',
      qpack: 'curl allows no dynamic table, and uses ours only if acknowledgements outrun its requests',
      'keep-alive': 'curl does not serve its connection between requests',
    },
  },
};
