// The runner's QUIC cases: HTTP/0.9 under the ALPN "hq-interop", and HTTP/3.
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { Agent, createServer, get } from '../../dist/node/index.js';
import { connect, listen } from '../../dist/node/quic/index.js';
import { CLIENT_TLS, credentials, HOST, PATIENCE, PORT, REQUESTS, report, save, servedFile } from './environment.js';

const ALPN = 'hq-interop';
const CHACHA20 = { ciphers: 'TLS_CHACHA20_POLY1305_SHA256' };
const SMALL_WINDOWS = { initialStreamWindow: 65_536, initialConnectionWindow: 131_072 };
const MAX_REQUEST_LENGTH = 4096;

/** Some clients wait for the answer before they end their stream. */
async function readRequestLine(stream) {
  let text = '';
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
    text += chunk;
    if (text.includes('\n') || text.length > MAX_REQUEST_LENGTH) break;
  }
  stream.resume();
  return text;
}

async function answer(stream) {
  const path = /^GET (\S+)/.exec(await readRequestLine(stream))?.[1];
  if (path === undefined) throw new Error('Not an HTTP/0.9 request');
  await pipeline(createReadStream(servedFile(path)), stream);
}

function serve(options = {}) {
  const quic = { ...PATIENCE, retry: 'never', ...options.quic };
  return listen({ ...credentials(), alpn: ALPN, host: HOST, port: PORT, ...options, quic }, (connection) => {
    connection.on('stream', (stream) => {
      stream.on('error', report);
      answer(stream).catch((error) => stream.destroy(error));
    });
  });
}

async function serveWithPreferredAddress() {
  const addressOf = async (name, family) => (await lookup(name, family)).address;
  const addresses = HOST
    ? { ipv4: HOST }
    : { ipv4: await addressOf('server4', 4), ipv6: await addressOf('server6', 6) };
  await serve({ preferredAddress: { ...addresses, port: PORT + 1 } });
}

async function serveHttp3() {
  const server = createServer({ ...credentials(), tcp: false }, (request, response) => {
    const file = createReadStream(servedFile(request.url));
    once(file, 'open').then(
      () => pipeline(file, response).catch(report),
      () => response.writeHead(404).end(),
    );
  });
  await once(server.listen(PORT, HOST), 'listening');
}

/** Downloads `urls` on one connection. With `wantsSession` it waits for a ticket, and resolves to that. */
async function download(urls, { keyUpdate, wantsSession, ...options } = {}) {
  const { hostname, port } = new URL(urls[0]);
  const target = { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 443), alpn: ALPN };
  const connection = await connect({ ...CLIENT_TLS, ...target, ...options, quic: { ...PATIENCE, ...options.quic } });
  const session = wantsSession && once(connection, 'session');
  if (keyUpdate) connection.updateKeys();
  const fetchOne = async (url) => {
    const { pathname } = new URL(url);
    const stream = await connection.openStream();
    save(pathname, await buffer(stream.end(`GET ${pathname}\r\n`)));
  };
  await Promise.all(urls.map(fetchOne));
  const [ticket] = (await session) || [];
  // All is here: waiting for our requests to be acknowledged would only cost time on a lossy path.
  connection.destroy();
  return ticket;
}

async function downloadResuming(earlyData) {
  const session = await download(REQUESTS.slice(0, 1), { wantsSession: true });
  await download(REQUESTS.slice(1), { session, earlyData });
}

async function downloadHttp3() {
  const agent = new Agent({ ...CLIENT_TLS, tcp: false });
  const fetchOne = async (url) => {
    const [response] = await once(get(url, { agent }), 'response');
    if (response.statusCode !== 200) throw new Error(`${url}: status ${response.statusCode}`);
    save(new URL(url).pathname, await buffer(response));
  };
  await Promise.all(REQUESTS.map(fetchOne));
  agent.destroy();
}

export const QUIC_CASES = {
  server: {
    versionnegotiation: serve,
    handshake: serve,
    transfer: serve,
    multiconnect: serve,
    resumption: serve,
    zerortt: () => serve({ earlyData: true }),
    chacha20: () => serve(CHACHA20),
    retry: () => serve({ quic: { retry: 'always' } }),
    v2: () => serve({ quic: { versions: [2, 1] } }),
    connectionmigration: serveWithPreferredAddress,
    http3: serveHttp3,
  },
  client: {
    handshake: () => download(REQUESTS),
    transfer: () => download(REQUESTS, { quic: SMALL_WINDOWS }),
    async multiconnect() {
      for (const url of REQUESTS) await download([url]);
    },
    resumption: () => downloadResuming(false),
    zerortt: () => downloadResuming(true),
    chacha20: () => download(REQUESTS, CHACHA20),
    retry: () => download(REQUESTS),
    v2: () => download(REQUESTS, { quic: { versions: [2, 1] } }),
    keyupdate: () => download(REQUESTS, { keyUpdate: true }),
    http3: downloadHttp3,
  },
};
