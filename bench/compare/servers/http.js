// One (req, res) handler, on Quillon, node:http2 or node:https. Quillon also serves the WebTransport work.
import { createReadStream, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { controlFromParent } from './control.js';

const { kind, app, port, keyFile, certFile, root, options } = JSON.parse(process.argv[2]);
const tls = { key: readFileSync(keyFile), cert: readFileSync(certFile), ...options };
const files = new Map();

function handle(req, res) {
  const [path] = req.url.split('?');
  if (req.method === 'PUT') {
    let checksum = 0;
    req.on('data', (chunk) => {
      checksum = crc32(chunk, checksum);
    });
    req.on('end', () => res.end(String(checksum)));
    return;
  }
  if (path === '/file') {
    const file = join(root, path);
    res.writeHead(200, { 'content-type': 'application/octet-stream', 'content-length': statSync(file).size });
    createReadStream(file).pipe(res);
    return;
  }
  if (!files.has(path)) files.set(path, readFileSync(join(root, path)));
  const body = files.get(path);
  res.writeHead(200, { 'content-type': 'application/octet-stream', 'content-length': body.length });
  res.end(body);
}

function expressApp() {
  const body = readFileSync(join(root, 'small'), 'utf8');
  return createRequire(import.meta.url)('express5')().get('/small', (_req, res) => res.send(body));
}

const handler = app === 'express' ? expressApp() : handle;
const audience = new Set();
const ignore = () => {};

async function serveSession(request) {
  const session = request.accept();
  if (request.url === '/audience') {
    audience.add(session);
    session.closed.catch(ignore).then(() => audience.delete(session));
  } else if (request.url === '/speaker') {
    session.ondatagram = (bytes) => {
      for (const listener of audience) listener.sendDatagram(bytes);
    };
  } else if (request.url === '/streams') {
    for await (const { readable, writable } of session.incomingBidirectionalStreams) {
      readable.pipeTo(writable).catch(ignore);
    }
  } else session.ondatagram = (bytes) => session.sendDatagram(bytes);
}

// Figures of the portable path must not pass for accelerated ones.
process.on('warning', ({ code }) => code === 'QUILLON_ACCELERATE' && process.exit(1));

let server;
if (kind === 'quillon') {
  const { createServer } = await import('../../../dist/entries/index.js');
  server = createServer(tls, handler).on('webtransport', (request) => serveSession(request).catch(ignore));
} else if (kind === 'http2') {
  server = (await import('node:http2')).createSecureServer({ ...tls, maxSessionMemory: 1000 }, handler);
} else server = (await import('node:https')).createServer({ ...tls, keepAliveTimeout: 600_000 }, handler);

server.listen(port, '127.0.0.1', controlFromParent);
