// Our own end of every cell.
import { constants } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Agent, createServer, request, WebTransport, WebTransportError } from '../../dist/node/index.js';
import { freePort, until } from '../launch/index.js';
import { hooks } from '../matrix/session-hooks.js';
import { because } from '../matrix/shared.js';
import { serveApp } from '../matrix/site.js';
import { sha256 } from '../matrix/work.js';
import { SESSION_PATHS, serveSession } from '../scripts/echo-session.js';
import { runScenario } from '../scripts/session-scenarios.js';

const SMALL_WINDOWS = { initialStreamWindow: 65_536, initialConnectionWindow: 98_304 };
/** Far enough into a transfer that the handshake is confirmed. */
const MIDWAY = 50_000;

const DRAFTS = [2, 7, 14, 16, 17];
/** So long that a busy machine does not end a session that drains. */
const DRAIN_TIMEOUT = 60_000;

const makeError = (streamErrorCode) => new WebTransportError('reset', { streamErrorCode });

function commonOptions({ cipher, groups, earlyData, accelerate, smallWindows, ...settings }) {
  const { versions, idleTimeout, handshakeTimeout, keepAlive, maxUdpPayloadSize } = settings;
  const quic = {
    versions,
    idleTimeout,
    handshakeTimeout,
    keepAlive,
    maxUdpPayloadSize,
    ...(smallWindows && SMALL_WINDOWS),
  };
  return { ciphers: cipher, ecdhCurve: groups?.join(':'), earlyData, accelerate, quic };
}

function clientOptions({ identity: { ca, key, cert }, settings }) {
  return { ...commonOptions(settings), ca, ...(settings.clientCertificate && { key, cert }) };
}

async function fetchOne(agent, { origin, settings, signal }, { path, upload, pause, readAfter }) {
  if (pause) await sleep(pause);
  const outgoing = request(origin + path, { agent, signal, method: upload ? 'PUT' : 'GET' });
  // After the response has begun, a failure is reported by its body.
  outgoing.on('error', () => {});
  if (upload) createReadStream(upload).pipe(outgoing);
  else outgoing.end();
  const [response] = await once(outgoing, 'response');
  const { socket } = response;
  // At once: Caddy updates its keys by itself after 100 packets, and would sometimes be first.
  if (settings.keyUpdate) socket.parent.connection.quic.updateKeys();
  if (readAfter) await sleep(readAfter);
  const chunks = [];
  let received = 0;
  for await (const chunk of response) {
    chunks.push(chunk);
    received += chunk.length;
    if (received < MIDWAY || received - chunk.length >= MIDWAY) continue;
    if (settings.migrate) socket.dial.migrate();
  }
  return { hash: sha256(Buffer.concat(chunks)), echo: response.headers['x-echo'] };
}

async function fetch(job) {
  const { rounds, settings } = job;
  const maxCachedSessions = settings.resume ? 100 : 0;
  const { maxSockets } = settings;
  const agent = new Agent({ ...clientOptions(job), tcp: false, keepAlive: true, maxCachedSessions, maxSockets });
  job.defer(() => agent.destroy());
  const results = [];
  for (const requests of rounds) {
    if (results.length > 0) {
      // Tickets and tokens may trail the response.
      await sleep(1000);
      agent.destroy();
    }
    results.push(await Promise.all(requests.map((each) => fetchOne(agent, job, each))));
  }
  return results;
}

async function migrateMidway(port) {
  const [[dial], [quic]] = await Promise.all([once(hooks, `dial ${port}`), once(hooks, `session ${port}`)]);
  await until(() => quic.closeReason || quic.stats().bytesReceived > MIDWAY, 'the transfer', Infinity);
  if (!quic.closeReason) dial.migrate();
}

async function session(job) {
  const { drafts, keyUpdate, migrate } = job.settings;
  const { port } = new URL(job.origin);
  if (keyUpdate) hooks.once(`session ${port}`, (quic) => quic.updateKeys());
  if (migrate) migrateMidway(port).catch((error) => job.log(error.stack));
  const connect = (url, { protocols, scenario }) => {
    const allowPooling = scenario === 'pooled';
    const transport = new WebTransport(url, { ...clientOptions(job), protocols, drafts, allowPooling });
    job.defer(() => transport.close());
    return transport;
  };
  const results = [];
  for (const task of job.tasks) results.push(await runScenario(task, connect, makeError));
  return results;
}

async function start({ host, root, identity: { key, cert, ca }, settings, publicPort }) {
  const options = { ...commonOptions(settings), key, cert, altSvc: settings.altSvc ? { port: publicPort } : false };
  const { drafts, sessionWindow, maxStreamsPerSession } = settings;
  options.webTransport = { drafts, sessionWindow, maxStreamsPerSession, drainTimeout: DRAIN_TIMEOUT };
  if (settings.noTickets) options.secureOptions = constants.SSL_OP_NO_TICKET;
  if (settings.retry) options.quic.retry = 'always';
  if (settings.clientCertificate) Object.assign(options, { ca, requestCert: true });
  if (settings.preferredAddress) options.preferredAddress = { ipv4: host, port: await freePort(host) };
  const server = createServer(
    options,
    serveApp(root, settings, (line) => log(line)),
  );
  const connections = new Set();
  let closing;
  const handle = {
    log: '',
    waitFor: (pattern, timeout) => until(() => handle.log.match(pattern), `${pattern} in the server's log`, timeout),
    // A connection is not idle until its last response has been acknowledged.
    closeConnections: () =>
      until(() => {
        server.closeIdleConnections();
        return [...connections].every(({ closeReason }) => closeReason);
      }, 'connections to close'),
    async stop() {
      const closed = closing ?? once(server.close(), 'close');
      closing = undefined;
      server.closeAllConnections();
      await closed;
    },
    closeGracefully: () => server.close(),
    restart: () => handle.forget(),
    async forget() {
      await handle.stop();
      await once(server.listen(handle.port, host), 'listening');
    },
  };
  const log = (line) => {
    handle.log += `${line}\n`;
  };
  server.on('request', ({ httpVersion, method, url, socket }) => {
    log(`HTTP/${httpVersion} ${method} ${url}`);
    const quic = socket.parent?.connection.quic;
    if (quic) connections.add(quic);
    if (settings.keyUpdate) quic.updateKeys();
  });
  server.on('webtransport', (offer) => {
    log(`WebTransport ${offer.url}`);
    const url = new URL(offer.url, 'https://localhost');
    if (!SESSION_PATHS.includes(url.pathname)) return offer.reject(404);
    serveSession(offer.accept({ protocol: offer.protocols.at(-1) }), url, makeError, log);
    if (url.pathname === '/drain') closing = once(server.close(), 'close');
  });
  server.on('tlsClientError', (error) => log(`Handshake failed: ${error.code} ${error.message}`));
  await once(server.listen(await freePort(host), host), 'listening');
  if (settings.keyUpdate) hooks.once(`session ${server.address().port}`, (quic) => quic.updateKeys());
  return Object.assign(handle, { port: server.address().port });
}

export default {
  title: 'Quillon',
  client: {
    fetch,
    session,
    plays: ['slow-reader', 'restart'],
    drafts: DRAFTS,
    unsupportedOnSessions: because('Our WebTransport client resumes no TLS sessions', 'resumption'),
    unsupported: { 'alt-svc': 'Our client tries HTTP/3 first, and so needs no Alt-Svc' },
  },
  server: {
    start,
    plays: ['queued-uploads', 'early-answer', 'slow-reader', 'crossing-goaway', 'restart'],
    drafts: DRAFTS,
  },
};
