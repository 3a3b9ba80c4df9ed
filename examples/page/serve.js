// What the arena and the video example share: a Quillon server, and a page that can reach it with no browser flag.
import { once } from 'node:events';
import { createServer as createPageServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { createServer, generateCertificate } from 'quillon';
import serveStatic from 'serve-static';

const HOST = '127.0.0.1';

/** Serves the files in `folder` (a URL), and hands each WebTransport request to `onRequest`. */
export async function serve(folder, onRequest) {
  const { key, cert, hash } = await generateCertificate();
  const server = createServer({ key, cert, webTransport: { fallback: true } }, (_req, res) => res.writeHead(404).end());
  server.on('webtransport', onRequest);
  await once(server.listen(0, HOST), 'listening');
  const config = JSON.stringify({ origin: `https://${HOST}:${server.address().port}`, hash: [...hash] });

  // The browser loads `quillon/channels` and `quillon/fallback` straight from the package, through an import map.
  const folders = [folder, new URL('public', import.meta.url), new URL('..', import.meta.resolve('quillon/channels'))];
  const handlers = folders.map((url) => serveStatic(fileURLToPath(url)));
  const pages = createPageServer((req, res) => {
    const tryHandler = (index) => {
      if (index === handlers.length) res.writeHead(404).end();
      else handlers[index](req, res, () => tryHandler(index + 1));
    };
    if (req.url === '/config.json') res.setHeader('content-type', 'application/json').end(config);
    else tryHandler(0);
  });
  // A WebSocket cannot pin a certificate by its hash, so the fallback comes in through the page's server.
  // With a certificate that browsers trust, one Quillon server does all of this.
  pages.on('upgrade', (req, socket, head) => server.emit('upgrade', req, socket, head));
  await once(pages.listen(Number(process.env.PORT ?? 0), HOST), 'listening');
  console.log(`Open http://${HOST}:${pages.address().port}/ (add ?websocket to try the fallback)`);
}
