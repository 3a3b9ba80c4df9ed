// HTTP workloads. `prepare` returns a function that runs one round, checks it, and gives `{ amount, wall, cpu }`.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { curl, gtlsclient, program, run, scratchFolder } from '../../interop/launch/index.js';
import { metered } from './meter.js';

export const BULK_BYTES = 100e6;
const SMALL_REQUESTS = 20_000;
const HANDSHAKES = 500;
const SMALL_BODY = 'A small response of sixty-four bytes, such as an API might send.';
const CURL_VERSION = { h3: '--http3-only', h2: '--http2', h1: '--http1.1' };
const QUIC_FLAGS = ['--max-udp-payload-size=1452', '--ciphers=NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+AES-128-GCM'];
const TIMEOUT = { timeout: 180_000 };

let site;

/** The folder that all servers serve. */
export function siteRoot() {
  if (site === undefined) {
    site = { root: scratchFolder('site'), bulk: randomBytes(BULK_BYTES) };
    writeFileSync(join(site.root, 'bulk'), site.bulk);
    writeFileSync(join(site.root, 'small'), SMALL_BODY);
  }
  return site.root;
}

function tcp(wire, args) {
  return curl(['--insecure', '--tls13-ciphers', 'TLS_AES_128_GCM_SHA256', CURL_VERSION[wire], ...args], TIMEOUT);
}

/** Fetches one URL into a file, and returns the measurement and the file's bytes. */
async function transfer(server, { wire }, name, upload) {
  const folder = scratchFolder('download');
  const url = `${server.origin}/${name}`;
  const result = await metered(server, async () => {
    const put = upload ? ['--http-method=PUT', `--data=${upload}`] : [];
    if (wire === 'h3') await gtlsclient([url], ['--quiet', ...QUIC_FLAGS, `--download=${folder}`, ...put], TIMEOUT);
    else await tcp(wire, ['--output', join(folder, name), ...(upload ? ['--upload-file', upload] : []), url]);
    return { amount: BULK_BYTES / 1e6 };
  });
  const bytes = readFileSync(join(folder, name));
  rmSync(folder, { recursive: true });
  return [result, bytes];
}

const REQUEST_FLAGS = [...QUIC_FLAGS, `--nstreams=${SMALL_REQUESTS}`];

/** gtlsclient shows responses only in its log, which makes it too slow to load a server. So one round is logged. */
async function checkQuicRequests(url) {
  const { log } = await gtlsclient([url], REQUEST_FLAGS, TIMEOUT);
  for (const line of ['[:status: 200]', '[content-length: 64]', 'closed with error code 256']) {
    assert.ok(log.split(line).length > SMALL_REQUESTS, `too few responses with ${line}`);
  }
}

/** It ends in silence only if all of its streams have closed. */
async function quicRequests(url) {
  const { code, log } = await gtlsclient([url], ['--quiet', ...REQUEST_FLAGS], TIMEOUT);
  assert.deepEqual({ code, log }, { code: 0, log: '' });
}

async function tcpRequests(url, wire) {
  const concurrency = wire === 'h2' ? ['--clients=1', '--max-concurrent-streams=100'] : ['--h1', '--clients=100'];
  const { stdout } = await run(program('h2load'), [`--requests=${SMALL_REQUESTS}`, ...concurrency, url], TIMEOUT);
  assert.match(stdout, new RegExp(`: ${SMALL_REQUESTS} 2xx.*\\(${SMALL_REQUESTS * SMALL_BODY.length}\\) data`, 's'));
}

const HTTP_SERVERS = ['Quillon', 'nginx', 'ngtcp2', 'Caddy', 'node:http2', 'node:https'];

export const HTTP_WORK = {
  download: {
    title: 'Bulk download',
    unit: 'MB',
    method: '100 MB on one stream. The client is gtlsclient for HTTP/3 and curl for TCP.',
    contenders: [...HTTP_SERVERS, 'Quillon, Node 26', 'Quillon, Node 26, accelerate'],
    prepare: (server, contender) => async () => {
      const [result, bytes] = await transfer(server, contender, 'bulk');
      assert.ok(bytes.equals(site.bulk), 'the download differs');
      return result;
    },
  },
  upload: {
    title: 'Bulk upload',
    unit: 'MB',
    method: '100 MB in one PUT. nginx stores it; the Node servers checksum it. ngtcp2 and Caddy could prove nothing.',
    contenders: ['Quillon', 'nginx', 'node:http2', 'node:https', 'Quillon, Node 26', 'Quillon, Node 26, accelerate'],
    prepare: (server, contender) => async () => {
      const [result, answer] = await transfer(server, contender, 'stored', join(site.root, 'bulk'));
      const checksum = contender.storesUploads ? crc32(readFileSync(join(site.root, 'stored'))) : Number(answer);
      rmSync(join(site.root, 'stored'), { force: true });
      assert.equal(checksum, crc32(site.bulk), 'the upload differs');
      return result;
    },
  },
  requests: {
    title: 'Small requests',
    unit: 'requests',
    method:
      '20,000 GETs of 64 bytes, 100 at a time, by gtlsclient for HTTP/3 and h2load for TCP. h2load checks every round; gtlsclient checks each response in a first, untimed one.',
    contenders: HTTP_SERVERS,
    needs: 'h2load',
    warmUps: 5,
    async prepare(server, { wire }) {
      const url = `${server.origin}/small`;
      if (wire === 'h3') await checkQuicRequests(url);
      return () =>
        metered(server, async () => {
          await (wire === 'h3' ? quicRequests(url) : tcpRequests(url, wire));
          return { amount: SMALL_REQUESTS };
        });
    },
  },
  handshakes: {
    title: 'Full handshakes',
    unit: 'connections',
    method: '500 connections by curl, 10 at a time, each with one GET. P-256 certificate, X25519, no resumption.',
    contenders: ['Quillon', 'nginx', 'ngtcp2', 'Caddy', 'node:https'],
    warmUps: 6,
    prepare:
      (server, { wire }) =>
      () =>
        metered(server, async () => {
          // curl shares no connection between host names.
          const flags = [
            '--parallel',
            '--parallel-max',
            '10',
            '--no-progress-meter',
            '--no-sessionid',
            '--curves',
            'X25519',
          ];
          const url = `https://host[1-${HANDSHAKES}].localhost:${server.port}/small`;
          const { stdout, stderr } = await tcp(wire, [
            ...flags,
            '--ipv4',
            '--write-out',
            '%{stderr}%{num_connects}',
            url,
          ]);
          assert.ok(stdout === SMALL_BODY.repeat(HANDSHAKES), `responses differ: ${stderr.slice(0, 200)}`);
          assert.equal(stderr, '1'.repeat(HANDSHAKES), 'a connection was reused');
          return { amount: HANDSHAKES };
        }),
  },
};
