// What the arena and the video example share: a Quillon server, and a page that can reach it with no browser flag.
import { once } from 'node:events';
import { createServer as createPageServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { createServer } from 'quillon';
import serveStatic from 'serve-static';

/** @import { AddressInfo, Server } from 'node:net' */
/** @import { WebTransportRequest } from 'quillon' */

const HOST = '127.0.0.1';
const { PORT = 0, CERTIFICATE_DAYS = 13 } = process.env;

/** @param {Server} server */
const hostOf = (server) => `${HOST}:${/** @type {AddressInfo} */ (server.address()).port}`;

/**
 * Serves the files in `folder`, and hands each WebTransport request to `onRequest`.
 * @param {URL} folder
 * @param {(request: WebTransportRequest) => unknown} onRequest
 */
export async function serve(folder, onRequest) {
  const options = { pinnedCertificate: { days: Number(CERTIFICATE_DAYS) }, webTransport: { fallback: true } };
  const server = createServer(options, (_req, res) => res.writeHead(404).end());
  server.on('webtransport', onRequest);
  await once(server.listen(0, HOST), 'listening');
  const origin = `https://${hostOf(server)}`;

  // The browser loads `quillon/channels` and `quillon/fallback` straight from the package, through an import map.
  const folders = [folder, new URL('public', import.meta.url), new URL('..', import.meta.resolve('quillon/channels'))];
  const handlers = folders.map((url) => serveStatic(fileURLToPath(url)));
  const pages = createPageServer((req, res) => {
    /** @param {number} index */
    const tryHandler = (index) => {
      if (index === handlers.length) res.writeHead(404).end();
      else handlers[index](req, res, () => tryHandler(index + 1));
    };
    if (req.url !== '/config.json') return tryHandler(0);
    res.writeHead(200, { 'content-type': 'application/json', 'cache-control': 'no-store' });
    res.end(JSON.stringify({ origin, serverCertificateHashes: server.certificateHashes() }));
  });
  // A WebSocket cannot pin a certificate by its hash, so the fallback comes in through the page's server.
  // With a public authority's certificate, one Quillon server does all of this.
  pages.on('upgrade', (req, socket, head) => server.emit('upgrade', req, socket, head));
  await once(pages.listen(Number(PORT), HOST), 'listening');
  console.log(`Open http://${hostOf(pages)}/ (add ?websocket to try the fallback)`);

  // The page's port is free at once for the next process. Sessions get five seconds to move there.
  const stop = async () => {
    pages.close().closeAllConnections();
    console.log('Stopping');
    await Promise.all([once(pages, 'close'), once(server.close(), 'close')]);
    process.exit();
  };
  process.once('SIGINT', stop).once('SIGTERM', stop);
}
