// The runner's WebTransport cases: either end asks with "GET name", and the other answers on the same stream, or with
// "PUSH name\n" on a unidirectional stream or in a datagram.
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { createServer, WebTransport } from '../../dist/node/index.js';
import { CLIENT_TLS, credentials, HOST, PORT, PROTOCOLS, REQUESTS, report, save, servedFile } from './environment.js';

const KINDS = ['unidirectional', 'bidirectional', 'datagram'];
/** Datagrams are asked for a few at a time, and again if they stay away. */
const DATAGRAM_BATCH = 16;
const DATAGRAM_RETRY = 1000;

async function write(writable, bytes) {
  const writer = writable.getWriter();
  await writer.write(bytes);
  await writer.close();
}

async function forEach(readable, action) {
  for await (const item of readable) action(item).catch(report);
}

/** One session: it answers the peer's requests, and makes its own. */
class FileExchange {
  #session;
  #endpoint;
  /** What resolves each request that a PUSH will answer, by name. */
  #awaited = new Map();

  constructor(session, endpoint) {
    this.#session = session;
    this.#endpoint = endpoint;
    session.ondatagram = (bytes) => this.#onMessage(Buffer.from(bytes), 'datagram').catch(report);
    const onUnidirectional = async (readable) => this.#onMessage(await buffer(readable), 'unidirectional');
    const onBidirectional = async ({ readable, writable }) => write(writable, await this.#read(await buffer(readable)));
    forEach(session.incomingUnidirectionalStreams, onUnidirectional).catch(report);
    forEach(session.incomingBidirectionalStreams, onBidirectional).catch(report);
  }

  async download(names, kind) {
    const batch = kind === 'datagram' ? DATAGRAM_BATCH : names.length;
    const closed = this.#session.closed.then(() => Promise.reject(new Error('The session ended early')));
    closed.catch(() => {});
    for (let start = 0; start < names.length; start += batch) {
      const fetchOne = async (name) => save(`${this.#endpoint}/${name}`, await this.#request(name, kind));
      await Promise.race([closed, Promise.all(names.slice(start, start + batch).map(fetchOne))]);
    }
  }

  async #request(name, kind) {
    const request = Buffer.from(`GET ${name}`);
    if (kind === 'bidirectional') {
      const { readable, writable } = await this.#session.createBidirectionalStream({ waitUntilAvailable: true });
      return (await Promise.all([buffer(readable), write(writable, request)]))[0];
    }
    const pushed = new Promise((resolve) => this.#awaited.set(name, resolve));
    await this.#send(request, kind);
    if (kind !== 'datagram') return pushed;
    const timer = setInterval(() => this.#send(request, kind), DATAGRAM_RETRY).unref();
    return pushed.finally(() => clearInterval(timer));
  }

  async #send(bytes, kind) {
    if (kind === 'datagram') this.#session.sendDatagram(bytes);
    else await write(await this.#session.createUnidirectionalStream({ waitUntilAvailable: true }), bytes);
  }

  #read(request) {
    return readFile(servedFile(`${this.#endpoint}/${nameIn(request)}`));
  }

  async #onMessage(message, kind) {
    if (message.toString('latin1', 0, 4) === 'GET ') {
      await this.#send(Buffer.concat([Buffer.from(`PUSH ${nameIn(message)}\n`), await this.#read(message)]), kind);
      return;
    }
    const end = message.indexOf('\n');
    this.#awaited.get(nameIn(message.subarray(0, end)))?.(message.subarray(end + 1));
  }
}

const nameIn = (line) => line.toString().replace(/^\S+ /, '').trim();

/** From paths such as "endpoint/name": the names of each endpoint. */
function byEndpoint(paths) {
  const endpoints = new Map();
  for (const path of paths) {
    const [endpoint, ...rest] = path.split('/').filter(Boolean);
    endpoints.set(endpoint, [...(endpoints.get(endpoint) ?? []), ...(rest.length > 0 ? [rest.join('/')] : [])]);
  }
  return endpoints;
}

/** With a `kind`, it downloads REQUESTS from the client and then closes the session. */
async function serve({ kind, savesProtocol }) {
  const wanted = byEndpoint(REQUESTS);
  const webTransport = { allowedOrigins: '*', drafts: [2, 7, 14, 16, 17] };
  const server = createServer({ ...credentials(), tcp: false, webTransport });
  server.on('webtransport', (request) => {
    const endpoint = request.url.split('/')[1];
    const protocol = request.protocols.find((name) => PROTOCOLS.includes(name));
    const session = request.accept({ protocol });
    if (savesProtocol) save('negotiated_protocol.txt', protocol ?? '');
    const exchange = new FileExchange(session, endpoint);
    if (kind) exchange.download(wanted.get(endpoint) ?? [], kind).then(() => session.close(), report);
  });
  await once(server.listen(PORT, HOST), 'listening');
}

/** With neither option, it only answers, until the server closes the session. */
async function visit({ kind, savesProtocol }) {
  const endpoints = byEndpoint(REQUESTS.map((url) => new URL(url).pathname));
  const options = { ...CLIENT_TLS, protocols: PROTOCOLS, allowPooling: endpoints.size > 1 };
  const visitOne = async ([endpoint, names]) => {
    const session = new WebTransport(new URL(`/${endpoint}`, REQUESTS[0]), options);
    await session.ready;
    const exchange = new FileExchange(session, endpoint);
    if (savesProtocol) save('negotiated_protocol.txt', session.protocol);
    else if (kind) await exchange.download(names, kind);
    // Some servers end with the connection. The runner checks the files.
    else await session.closed.catch(report);
    session.close();
  };
  await Promise.all([...endpoints].map(visitOne));
}

const casesOf = (run, direction) => ({
  handshake: () => run({ savesProtocol: true }),
  transfer: () => run({}),
  ...Object.fromEntries(KINDS.map((kind) => [`transfer-${kind}-${direction}`, () => run({ kind })])),
});

export const WEBTRANSPORT_CASES = { server: casesOf(serve, 'send'), client: casesOf(visit, 'receive') };
