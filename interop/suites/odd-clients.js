// Clients that send the largest and the oddest input that the limits allow. Each ends what it opened, and resolves to
// whether the server still answers afterwards.
import { once } from 'node:events';
import { request as requestOverTcp, Agent as TcpAgent } from 'node:https';
import { Agent, request, WebTransport, WebTransportError } from '../../dist/node/index.js';
import { connect } from '../../dist/node/quic/index.js';

const ignore = () => {};
const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, i) => i));
/** More than a stream's first window, and not UTF-8. */
const LARGE = Buffer.alloc(150_000, EVERY_BYTE);
const ODD_PATHS = ['//', '/%', '/%00/../..%2f?%ff=%', '/__proto__?constructor', `/${'é'.repeat(2000)}`];
const ODD_HEADERS = {
  cookie: '=;%',
  'x-latin': '\xff\xe9',
  'x-empty': '',
  constructor: 'x',
  'x-long': 'a'.repeat(2000),
};
const TRUSTING = { rejectUnauthorized: false };

/** Resolves to the status, or to undefined if the request failed. `send` may give the request up at any point. */
function ask(start, options, send = (req) => req.end()) {
  return new Promise((resolve) => {
    let status;
    const req = start({ ...TRUSTING, ...options }).on('error', ignore);
    req.on('response', (res) => {
      status = res.on('error', ignore).resume().statusCode;
    });
    req.on('connect', (_, socket) => socket.destroy());
    req.on('close', () => resolve(status));
    send(req);
  });
}

export async function oddRequests({ address: host, port }, protocol) {
  const overTcp = protocol === 'HTTP/1.1';
  const agent = overTcp ? new TcpAgent({ keepAlive: true, maxSockets: 3 }) : new Agent({ keepAlive: true, tcp: false });
  const odd = (options, send) =>
    ask(overTcp ? requestOverTcp : request, { host, port, servername: 'localhost', agent, ...options }, send);
  const post = { method: 'POST' };
  await Promise.all([
    ...ODD_PATHS.map((path) => odd({ path, headers: ODD_HEADERS })),
    ...['HEAD', 'TRACE', 'PURGE'].map((method) => odd({ method })),
    odd({ method: 'OPTIONS', path: '*' }),
    odd({ method: 'CONNECT', path: 'localhost:4433' }),
    odd({ headers: { 'x-long': 'a'.repeat(15_500) } }),
    odd({ headers: { host: '[' } }),
    odd({ headers: { connection: 'upgrade', upgrade: 'h2c' }, ...post }, (req) => req.end('x')),
    odd({ servername: '__proto__' }),
    odd({ headers: { 'content-length': 3 }, method: 'HEAD' }, (req) => req.end('abc')),
    odd({ headers: { expect: '100-continue' }, ...post }, (req) => req.end(LARGE)),
    odd({ headers: { trailer: 'a' }, ...post }, (req) => [req.write(LARGE), req.addTrailers({ a: '\xff' }), req.end()]),
    odd(post, (req) => req.write(LARGE, () => req.destroy())),
    odd(post, (req) => req.on('response', () => req.destroy()).write('x')),
  ]);
  const status = await odd({});
  agent.destroy();
  return status !== undefined;
}

/** What a client can do to a stream that it has opened. */
const STREAM_ENDINGS = [
  (writer) => writer.close(),
  (writer) => writer.abort(),
  (writer) => [writer.write(EVERY_BYTE), writer.close()],
  (writer) => writer.write(LARGE),
  (writer) =>
    writer.write(EVERY_BYTE).then(() => writer.abort(new WebTransportError({ streamErrorCode: 2 ** 32 - 1 }))),
  (writer, readable) => [readable?.cancel(), writer.write(EVERY_BYTE), writer.close()],
];

/** `path` is one that the server accepts. */
export async function oddSessions({ address, port }, path) {
  const origin = `https://${address.includes(':') ? `[${address}]` : address}:${port}`;
  const open = async (target, options) => {
    const session = new WebTransport(origin + target, { ...TRUSTING, servername: 'localhost', ...options });
    return session.ready.then(() => session, ignore);
  };
  const protocols = ['"\\', 'p'.repeat(512)];
  const visits = ODD_PATHS.map((target) => open(target, { allowPooling: true, headers: ODD_HEADERS, protocols }));
  visits.push(open(path, { headers: { origin: 'null' } }));
  for (const session of await Promise.all(visits)) session?.close();

  const session = await open(path, { drafts: [2] });
  const { maxDatagramSize } = session.datagrams;
  for (let i = 0; i < 150; i++) session.sendDatagram(LARGE.subarray(0, [0, 1, maxDatagramSize][i % 3]));
  const opened = await Promise.allSettled(
    Array.from({ length: 210 }, (_, i) =>
      i % 2 ? session.createBidirectionalStream() : session.createUnidirectionalStream(),
    ),
  );
  const streams = opened.flatMap(({ value }) => value ?? []);
  for (const [i, stream] of streams.slice(0, 2 * STREAM_ENDINGS.length).entries()) {
    STREAM_ENDINGS[i >> 1]((stream.writable ?? stream).getWriter(), stream.readable);
  }
  await streams.at(-1).writable?.close();
  await streams.at(-2).close?.();
  session.close({ closeCode: 2 ** 32 - 1, reason: '\0\ud800'.repeat(500) });

  const last = await open(path);
  last?.close();
  return last !== undefined;
}

export async function oddConnections({ address: host, port }, alpn) {
  const open = () => connect({ ...TRUSTING, host, port, alpn, servername: 'localhost' });
  const connection = await open();
  for (const size of [0, 1, connection.maxDatagramSize]) connection.sendDatagram(LARGE.subarray(0, size));
  for (const unidirectional of [false, true]) {
    for (const end of [
      (stream) => stream.end(),
      (stream) => stream.reset(Number.MAX_SAFE_INTEGER),
      (stream) => stream.write(LARGE),
      (stream) => stream.write(EVERY_BYTE, () => stream.destroy()),
      (stream) => [stream.stopSending(1), stream.end(EVERY_BYTE)],
    ]) {
      end(await connection.openStream({ unidirectional }));
    }
  }
  const probe = await connection.openStream();
  await once(probe.on('stopSending', ignore).end('x'), 'finish');
  connection.destroy(Number.MAX_SAFE_INTEGER, '\0'.repeat(1000));
  const last = await open().catch(ignore);
  last?.destroy();
  return last !== undefined;
}
