import { join } from 'node:path';
import { freePort, gtlsclient, packageVersion, startGtlsserver } from '../launch/index.js';
import { because, downloaded } from '../matrix/shared.js';

const GROUPS = { X25519: 'X25519', 'P-256': 'SECP256R1', 'P-384': 'SECP384R1' };
const CIPHERS = {
  TLS_AES_128_GCM_SHA256: 'AES-128-GCM',
  TLS_AES_256_GCM_SHA384: 'AES-256-GCM',
  TLS_CHACHA20_POLY1305_SHA256: 'CHACHA20-POLY1305',
};
const versionList = (versions) => versions.map((version) => `v${version}`).join(',');

/** Those of the flags whose setting is on. */
const flagsOf = (...pairs) => pairs.flatMap((flags) => flags || []);

function commonFlags({ cipher, groups, idleTimeout, versions }) {
  return flagsOf(
    cipher && `--ciphers=NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+${CIPHERS[cipher]}`,
    groups && `--groups=-GROUP-ALL${groups.map((group) => `:+GROUP-${GROUPS[group]}`).join('')}`,
    idleTimeout && `--timeout=${idleTimeout}ms`,
    versions && [`--preferred-versions=${versionList(versions)}`, `--available-versions=${versionList(versions)}`],
  );
}

async function fetch({ origin, rounds, identity, settings, folder, signal, log }) {
  const results = [];
  for (const requests of rounds) {
    const { upload, pause } = requests.at(-1);
    const flags = flagsOf(
      commonFlags(settings),
      `--download=${folder}`,
      upload && ['--http-method=PUT', `--data=${upload}`],
      pause && `--delay-stream=${pause}ms`,
      settings.versions && `--version=v${settings.versions[0]}`,
      settings.keyUpdate && '--key-update=100ms',
      settings.migrate && '--change-local-addr=100ms',
      settings.clientCertificate && [`--cert=${identity.certFile}`, `--key=${identity.keyFile}`],
      settings.resume &&
        ['session', 'token', ...(settings.earlyData ? ['tp'] : [])].map(
          (name) => `--${name}-file=${join(folder, name)}`,
        ),
      settings.resume && results.length === 0 && '--wait-for-ticket',
      !settings.earlyData && '--disable-early-data',
    );
    const run = await gtlsclient(
      requests.map(({ path }) => origin + path),
      flags,
      { signal, timeout: Infinity },
    );
    log(run.log);
    const echo = run.log.match(/\[x-echo: (\w*)/)?.[1];
    results.push(requests.map(({ name }) => ({ ...downloaded(folder, name), echo })));
  }
  return results;
}

/** The server stores no upload, but dumps it in the manner of `hexdump -C`. */
function bodyFromLog(log) {
  const rows = [...log.matchAll(/^[0-9a-f]{8} {2}([0-9a-f ]+)\|/gm)];
  return Buffer.from(rows.map(([, hex]) => hex.replaceAll(' ', '')).join(''), 'hex');
}

async function start({ host, root, identity, settings, hasUploads }) {
  const args = flagsOf(
    commonFlags(settings),
    settings.retry && '--validate-addr',
    settings.clientCertificate && '--verify-client',
    settings.preferredAddress && `--preferred-ipv4-addr=${host}:${await freePort()}`,
  );
  const server = await startGtlsserver({ host, root, identity, args, dumpBodies: hasUploads });
  return Object.assign(server, {
    uploaded: () => bodyFromLog(server.stderr),
    forget: () => server.waitFor(/Closing QUIC connection/),
  });
}

const COMMON = {
  webtransport: 'ngtcp2 has no WebTransport',
  'post-quantum': "This build of ngtcp2's GnuTLS has no ML-KEM",
};

export default {
  title: 'ngtcp2',
  version: () => packageVersion('ngtcp2-client'),
  client: {
    program: 'gtlsclient',
    fetch,
    unsupported: { ...COMMON, 'alt-svc': 'gtlsclient has no TCP' },
  },
  server: {
    program: 'gtlsserver',
    start,
    unsupported: {
      ...COMMON,
      'key-update-server': 'gtlsserver has no way to ask for a key update',
      ...because('gtlsserver always accepts both v1 and v2', 'version-refusal', 'version-negotiation'),
    },
  },
};
