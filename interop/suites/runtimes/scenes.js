// Quillon against itself, in whichever runtime runs this. It prints what each scene gave, and then ends by itself.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import process from 'node:process';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { connect as connectWithFallback } from '../../../dist/node/fallback/client.js';
import { Agent, createServer, generateCertificate, get, WebTransport } from '../../../dist/node/index.js';
import { connect, listen } from '../../../dist/node/quic/index.js';

const { key, cert } = await generateCertificate();
const host = '127.0.0.1';
const version = (req, res) => res.end(req.httpVersion);
const close = (server) => new Promise((resolve) => server.close(resolve));

async function serve(options, handler = version) {
  const server = createServer({ key, cert, ...options }, handler);
  await once(server.listen(0, host), 'listening');
  return [server, server.address().port];
}

async function bindUdp() {
  const socket = createSocket('udp4');
  await Promise.all([once(socket, 'listening'), socket.bind(0, host)]);
  return socket;
}

async function ask(port, options) {
  const [response] = await once(get({ host, port, ca: cert, agent: false, tcp: false, ...options }), 'response');
  return text(response);
}

async function echoOver(options, open) {
  const [server, port] = await serve(options);
  server.on('webtransport', async (request) => {
    const { value } = await request.accept().incomingBidirectionalStreams.getReader().read();
    await value.readable.pipeTo(value.writable);
  });
  const session = await open(`https://${host}:${port}/`, server);
  await session.ready;
  const { readable, writable } = await session.createBidirectionalStream();
  const [answer] = await Promise.all([text(readable), new Blob(['echo']).stream().pipeTo(writable)]);
  session.close();
  await close(server);
  return [session.reliability, answer];
}

const scenes = {
  async request() {
    const [server, port] = await serve();
    const answers = [
      await ask(port),
      await ask(port, { ca: undefined }).catch(({ code }) => (/CERT/.test(code) ? 'refused' : code)),
    ];
    await close(server);
    return answers;
  },

  async withoutTcp() {
    const [server, port] = await serve({ tcp: false });
    const answer = await ask(port);
    await close(server);
    return answer;
  },

  async closeWaits() {
    const events = [];
    const [server, port] = await serve({}, async (_req, res) => {
      server.close();
      await delay(100);
      events.push('answered');
      res.end();
    });
    server.on('close', () => events.push('close'));
    await Promise.all([ask(port), once(server, 'close')]);
    await once(server.listen(port, host), 'listening');
    await close(server);
    await delay(20);
    return events;
  },

  async takenPort() {
    const socket = await bindUdp();
    const server = createServer({ key, cert }, version);
    const [{ code }] = await once(server.listen(socket.address().port, host), 'error');
    socket.close();
    await once(server.listen(0, host), 'listening');
    const answer = await ask(server.address().port);
    await close(server);
    return [code, answer];
  },

  session: () =>
    echoOver(
      { key: undefined, cert: undefined, pinnedCertificate: true },
      (url, server) => new WebTransport(url, { serverCertificateHashes: server.certificateHashes() }),
    ),

  async fallback() {
    const silent = await bindUdp();
    const blocked = `https://${host}:${silent.address().port}/`;
    const outcome = await echoOver({ webTransport: { fallback: true } }, (url) =>
      connectWithFallback(blocked, { ca: cert, fallbackDelay: 0, fallbackUrl: url.replace('https', 'wss') }),
    );
    silent.close();
    return outcome;
  },

  async wrongPinOnFallback() {
    const [server, port] = await serve({ webTransport: { fallback: true } });
    let offers = 0;
    server.on('webtransport', (request) => {
      offers++;
      request.accept();
    });
    const serverCertificateHashes = [{ algorithm: 'sha-256', value: new Uint8Array(32) }];
    const connecting = connectWithFallback(`https://${host}:${port}/`, { serverCertificateHashes, fallbackDelay: 0 });
    const outcome = await connecting.then(
      (session) => session.close(),
      ({ name }) => name,
    );
    await close(server);
    return [outcome, offers];
  },

  /** Neither of these may keep the program from ending. */
  async leftOpen() {
    const [server, port] = await serve();
    const answer = await ask(port, { agent: new Agent({ keepAlive: true }) });
    await delay(200);
    server.unref();
    return answer;
  },

  /** With the server unreferenced, only the client's reused connection keeps the program alive. */
  async reusedConnection() {
    const [server, port] = await serve({}, (req, res) => setTimeout(() => version(req, res), 100).unref());
    const agent = new Agent({ keepAlive: true });
    await ask(port, { agent });
    server.unref();
    await delay(200);
    const answer = await ask(port, { agent });
    agent.destroy();
    await close(server);
    return answer;
  },

  async handlerThrows() {
    const [server, port] = await serve({}, (_req, res) => {
      res.end();
      throw new Error('seen');
    });
    const [[{ message }]] = await Promise.all([once(process, 'uncaughtException'), ask(port)]);
    await close(server);
    return message;
  },

  async quic() {
    const server = await listen({ key, cert, host, alpn: 'echo' }, (peer) => peer.on('stream', (it) => it.pipe(it)));
    const client = await connect({ host, port: server.address().port, ca: cert, alpn: 'echo' });
    const answer = await text((await client.openStream()).end('echo'));
    await client.close();
    await server.close();
    return answer;
  },
};

for (const [name, play] of Object.entries(scenes)) console.log(name, JSON.stringify(await play()));
