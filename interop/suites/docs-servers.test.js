// People copy the servers of the README and of docs/, so no client may be able to end one. Each example runs in this
// process, with its server kept open for the odd clients. An uncaught error or an unhandled rejection fails the file.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
// The examples get these classes from the bundle, so it is those that must be watched.
import { generateCertificate, Server } from '../../dist/entries/index.js';
import * as quic from '../../dist/entries/quic.js';
import { oddConnections, oddRequests, oddSessions } from './odd-clients.js';

const ROOT = join(import.meta.dirname, '../..');
/** Their servers need clients that speak channels or the fallback: see example-servers.test.js. */
const ELSEWHERE = ['channels.md', 'fallback.md'];
const pages = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md') && !ELSEWHERE.includes(name));
const examples = ['README.md', ...pages.map((name) => `docs/${name}`)].flatMap((page) =>
  [...readFileSync(join(ROOT, page), 'utf8').matchAll(/^```js\r?\n(.*?)^```/gms)]
    .map(([, code], index) => ({ name: `${page}, example ${index + 1}`, code }))
    .filter(({ code }) => /\blisten\(/.test(code)),
);

const folder = mkdtempSync(join(tmpdir(), 'quillon-docs-'));
const { key, cert } = await generateCertificate();
mkdirSync(join(folder, 'node_modules'));
symlinkSync(ROOT, join(folder, 'node_modules/quillon'), 'junction');
writeFileSync(join(folder, 'key.pem'), key);
writeFileSync(join(folder, 'cert.pem'), cert);
process.chdir(folder);
t.teardown(() => {
  process.chdir(ROOT);
  rmSync(folder, { recursive: true, maxRetries: 5 });
});

const sample = await quic.listen({ key, cert, alpn: 'sample', host: '127.0.0.1' });
const QuicServer = sample.constructor;
await sample.close();
const closeHttp = Server.prototype.close;
const closeQuic = QuicServer.prototype.close;

/** Runs an example up to where it closes its server, or listens on a fixed port, and resolves to that server. */
function serverOf(t, code, index) {
  const file = join(folder, `example-${index}.mjs`);
  writeFileSync(file, code);
  t.capture(console, 'log');
  return new Promise((resolve, reject) => {
    const { listen } = Server.prototype;
    const keep = (server) => {
      const close = server instanceof Server ? closeHttp : closeQuic;
      t.teardown(() => [close.call(server), server.closeAllConnections()]);
      resolve(server);
    };
    t.capture(Server.prototype, 'listen', function (port, ...rest) {
      if (port === 0) return listen.call(this, port, ...rest);
      const callbacks = rest.filter((each) => typeof each === 'function');
      return listen.call(this, 0, '127.0.0.1', ...callbacks).once('listening', () => keep(this));
    });
    for (const { prototype } of [Server, QuicServer]) {
      t.capture(prototype, 'close', function () {
        keep(this);
      });
    }
    import(pathToFileURL(file)).catch(reject);
  });
}

t.ok(examples.length > 5, `${examples.length} servers`);

for (const [index, { name, code }] of examples.entries()) {
  const skip = code.includes('node:cluster') && 'it forks; its handler is like that of docs/server.md';
  t.test(name, { skip }, async (t) => {
    const server = await serverOf(t, code, index);
    const address = server.address();
    if (server instanceof QuicServer) {
      t.ok(await oddConnections(address, code.match(/alpn: '(.*?)'/)[1]), 'QUIC');
      return;
    }
    if (server.listenerCount('request') > 0) {
      for (const protocol of ['HTTP/3', 'HTTP/1.1']) t.ok(await oddRequests(address, protocol), protocol);
    } else if (server.listenerCount('webtransport') === 0) {
      // With no handler, a client reaches only the handshake's callbacks.
      server.on('request', (_, response) => response.end());
      t.ok(await oddRequests(address, 'HTTP/3'), 'handshakes');
    }
    if (server.listenerCount('webtransport') > 0) t.ok(await oddSessions(address, '/echo'), 'WebTransport');
  });
}
