// One (req, res) handler, on Quillon, node:http2 or node:https. Quillon also serves the WebTransport work.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { controlFromParent } from './control.js';

const { kind, port, keyFile, certFile, root, options } = JSON.parse(process.argv[2]);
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
  if (!files.has(path)) files.set(path, readFileSync(join(root, path)));
  const body = files.get(path);
  res.writeHead(200, { 'content-type': 'application/octet-stream', 'content-length': body.length });
  res.end(body);
}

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

let server;
if (kind === 'quillon') {
  const { createServer } = await import('../../../dist/node/index.js');
  server = createServer(tls, handle).on('webtransport', (request) => serveSession(request).catch(ignore));
} else if (kind === 'http2') {
  server = (await import('node:http2')).createSecureServer({ ...tls, maxSessionMemory: 1000 }, handle);
} else server = (await import('node:https')).createServer(tls, handle);

server.listen(port, '127.0.0.1', controlFromParent);
