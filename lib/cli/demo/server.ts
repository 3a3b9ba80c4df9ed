import { once } from 'node:events';
import { createServer as createHttpServer, type Server as HttpServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import serveStatic from 'serve-static';
import { createServer, generateCertificate, type WebTransportSession } from '../../node/index.js';
import { type Impairment, Relay } from '../../relay/index.js';

const HOST = '127.0.0.1';
const PAGE_PORT = 8080;
const SERVER_PORT = 4433;
/** The compiler copies no assets, so the built demo reads them from the sources. */
const PAGE_FOLDER = join(import.meta.dirname, '../../../lib/cli/demo/page');
const CHUNK = new Uint8Array(64 * 1024);

/** Each has a relay of its own, so that one tab's choice is not another's. The details count both directions. */
const NETWORKS: readonly { name: string; detail: string; impairment: Impairment }[] = [
  { name: 'Broadband', detail: '50 Mbit/s, 20 ms', impairment: { rate: 50e6, delay: 10, queue: 40 } },
  { name: 'Mobile', detail: '10 Mbit/s, 60 ms, 1% loss', impairment: { rate: 10e6, delay: 30, loss: 0.005 } },
  { name: 'Bad Wi-Fi', detail: '4 Mbit/s, 30 ms, 5% loss', impairment: { rate: 4e6, delay: 15, loss: 0.025 } },
];

export interface Demo {
  readonly pageUrl: string;
  readonly serverUrl: string;
  close(): void;
}

/** Resolves to the port: the preferred one, or any if that is taken. */
async function listen(server: HttpServer, port: number): Promise<number> {
  try {
    await once(server.listen(port, HOST), 'listening');
  } catch (error) {
    if (port === 0 || (error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    return listen(server, 0);
  }
  return (server.address() as AddressInfo).port;
}

/** Echoes datagrams, and fills a stream as fast as the page reads it. */
async function serveSession(session: WebTransportSession): Promise<never> {
  session.ondatagram = (bytes: Uint8Array): boolean => session.sendDatagram(bytes);
  const writer = (await session.createUnidirectionalStream()).getWriter();
  for (;;) await writer.write(CHUNK);
}

function pageHandler(config: object): RequestListener {
  const serveFile = serveStatic(PAGE_FOLDER);
  return (request, response): void => {
    if (request.url !== '/config.json') {
      serveFile(request, response, () => response.writeHead(404).end());
      return;
    }
    response.writeHead(200, { 'content-type': 'application/json', 'cache-control': 'no-store' });
    response.end(JSON.stringify(config));
  };
}

export async function startDemo(): Promise<Demo> {
  const { key, cert, hash } = await generateCertificate();
  const server = createServer({ key, cert, quic: { congestionControl: 'bbr' } }, (request, response) => {
    response
      .writeHead(200, { 'content-type': 'text/plain' })
      .end(`Hello from Quillon over HTTP/${request.httpVersion}\n`);
  });
  server.on('webtransport', (request) => {
    if (request.url !== '/demo') return request.reject(404);
    // It ends when the page goes away.
    serveSession(request.accept()).catch(() => {});
  });
  const port = await listen(server, SERVER_PORT);

  const target = { address: HOST, port };
  const relays = await Promise.all(
    NETWORKS.map(({ impairment }) => Relay.start({ target, hosts: [HOST], impairment })),
  );
  const networks = [
    { name: 'Direct', detail: 'loopback', port },
    ...NETWORKS.map(({ name, detail }, index) => ({ name, detail, port: relays[index].port })),
  ];
  const pageServer = createHttpServer(pageHandler({ host: HOST, hash: [...hash], networks }));
  const pagePort = await listen(pageServer, PAGE_PORT);

  return {
    pageUrl: `http://localhost:${pagePort}/`,
    serverUrl: `https://${HOST}:${port}/`,
    close(): void {
      for (const relay of relays) relay.close();
      for (const each of [server, pageServer]) each.close().closeAllConnections();
    },
  };
}
