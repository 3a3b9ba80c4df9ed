// HTTP workloads.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { linkSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { curl, gtlsclient, program, run, scratchFolder, spawnBuilt } from '../../interop/launch/index.js';
import { OURS } from './contenders.js';
import { metered } from './meter.js';
import { standingClient } from './standing-client.js';

const BULK_BYTES = 50e6;
const SMALL_REQUESTS = 15_000;
const CHECKED_REQUESTS = 1000;
const HANDSHAKES = 300;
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
    linkSync(join(site.root, 'bulk'), join(site.root, 'file'));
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

/** gtlsclient shows responses only in its log, which makes it too slow to load a server. So one round is logged. */
async function checkQuicRequests(url) {
  const { log } = await gtlsclient([url], [...QUIC_FLAGS, `--nstreams=${CHECKED_REQUESTS}`], TIMEOUT);
  for (const line of ['[:status: 200]', '[content-length: 64]', 'closed with error code 256']) {
    assert.ok(log.split(line).length > CHECKED_REQUESTS, `too few responses with ${line}`);
  }
}

/** It ends in silence only if all of its streams have closed. */
async function quicRequests(url) {
  const { code, log } = await gtlsclient([url], ['--quiet', ...QUIC_FLAGS, `--nstreams=${SMALL_REQUESTS}`], TIMEOUT);
  assert.deepEqual({ code, log }, { code: 0, log: '' });
}

async function tcpRequests(url, wire) {
  const concurrency = wire === 'h2' ? ['--clients=1', '--max-concurrent-streams=100'] : ['--h1', '--clients=100'];
  const { stdout } = await run(program('h2load'), [`--requests=${SMALL_REQUESTS}`, ...concurrency, url], TIMEOUT);
  assert.match(stdout, new RegExp(`: ${SMALL_REQUESTS} 2xx.*\\(${SMALL_REQUESTS * SMALL_BODY.length}\\) data`, 's'));
}

const bulkClient = ({ wire }) => (wire === 'h3' ? 'gtlsclient' : 'curl');

function downloadOf(name) {
  return {
    unit: 'MB',
    floor: { mode: 'send', bytes: BULK_BYTES },
    warmUps: 8,
    needs: bulkClient,
    prepare: (server, contender) => async () => {
      const [result, bytes] = await transfer(server, contender, name);
      assert.ok(bytes.equals(site.bulk), 'the download differs');
      return result;
    },
  };
}

const ON_200_CONNECTIONS = {
  unit: 'requests',
  warmUps: 8,
  needs: () => 'go-peer',
  prepare(server, { wire }, defer) {
    const { origin, identity } = server;
    const load = { wire, path: '/small', body: SMALL_BODY, connections: 200, count: 6000 };
    const spawn = (folder) => spawnBuilt('go-peer', 'bench-client', { origin, identity, load: { ...load, folder } });
    return standingClient(server, spawn, defer);
  },
};

export const HTTP_WORK = {
  file: {
    title: 'Download of a piped file',
    method:
      'The server sends a file of 50 MB on one stream, in Node with `createReadStream(path).pipe(res)`. The client is gtlsclient for HTTP/3 and curl for TCP. The floor seals and sends, and reads no file.',
    contenders: [...OURS, 'nginx', 'ngtcp2', 'quic-go', 'http2', 'https', 'floor'],
    ...downloadOf('file'),
  },
  download: {
    title: 'Download from memory',
    method: 'The server sends the same 50 MB with one `res.end(buffer)`, or one `Write` in Go.',
    contenders: [...OURS, 'quic-go', 'http2', 'https', 'floor'],
    ...downloadOf('bulk'),
  },
  upload: {
    title: 'Upload',
    unit: 'MB',
    method:
      'The client sends 50 MB in one PUT. nginx stores it in a file, and the others compute its checksum. The floor receives and opens.',
    contenders: [...OURS, 'nginx', 'quic-go', 'http2', 'https', 'floor'],
    floor: { mode: 'receive', bytes: BULK_BYTES },
    warmUps: 8,
    needs: bulkClient,
    prepare: (server, contender) => async () => {
      const [result, answer] = await transfer(server, contender, 'stored', join(site.root, 'bulk'));
      const checksum = contender.storesUploads ? crc32(readFileSync(join(site.root, 'stored'))) : Number(answer);
      rmSync(join(site.root, 'stored'), { force: true });
      assert.equal(checksum, crc32(site.bulk), 'the upload differs');
      return result;
    },
  },
  connections: {
    title: 'Small requests on 200 connections',
    method:
      "Go's client makes 6,000 GETs of 64 bytes on 200 open connections. As in a browser, each connection has one request at a time, so no two requests share a packet.",
    contenders: [...OURS, 'nginx', 'quic-go', 'http2', 'https'],
    ...ON_200_CONNECTIONS,
  },
  express: {
    title: 'Express on 200 connections',
    method: 'The same requests go to an Express 5 app, which answers with `res.send`.',
    contenders: [...OURS, 'https'],
    app: 'express',
    ...ON_200_CONNECTIONS,
  },
  requests: {
    title: 'Small requests, 100 at a time',
    unit: 'requests',
    method:
      'The client makes 15,000 GETs of 64 bytes, 100 at a time on one connection, so that many share a packet. HTTP/1.1 takes 100 connections for that. h2load is the client for TCP, and checks every round. gtlsclient is the client for HTTP/3, and checks 1,000 responses before the rounds.',
    contenders: [...OURS, 'nginx', 'ngtcp2', 'quic-go', 'caddy', 'http2', 'https'],
    needs: ({ wire }) => (wire === 'h3' ? 'gtlsclient' : 'h2load'),
    warmUps: 6,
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
    method:
      'curl opens 300 connections, 10 at a time, and makes one GET on each. The certificate is P-256, the key exchange is X25519, and no session is resumed.',
    contenders: [...OURS, 'nginx', 'ngtcp2', 'quic-go', 'https'],
    needs: () => 'curl',
    warmUps: 16,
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
