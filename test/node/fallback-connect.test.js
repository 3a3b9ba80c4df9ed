// The options and errors of `connect`, in Node's entry and in the browsers'.
import { createSocket } from 'node:dgram';
import { getEventListeners, once } from 'node:events';
import { createServer, generateCertificate, WebTransport } from 'quillon';
import { delivered, openChannels } from 'quillon/channels';
import { connect, WebTransportError } from 'quillon/fallback';
import t from 'tap';
import { WebSocket } from 'ws';
import { connect as connectInPage } from '../../dist/fallback/index.js';

const { key, cert, hash } = await generateCertificate();
const fromJson = [{ algorithm: 'sha-256', value: [...hash] }];
const PINNED = { serverCertificateHashes: fromJson, fallbackDelay: 60_000 };

globalThis.WebSocket = class extends WebSocket {
  constructor(url, subprotocols) {
    super(url, subprotocols, { ca: cert });
  }
};
globalThis.WebTransport = class extends WebTransport {
  constructor(url, { serverCertificateHashes }) {
    super(url, { serverCertificateHashes });
  }
};

async function start(t, onRequest, fallback = true) {
  const server = createServer({ key, cert, webTransport: { fallback } }, (_req, res) => res.end());
  await once(server.on('webtransport', onRequest).listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return { server, url: `https://127.0.0.1:${server.address().port}/` };
}

for (const [entry, open] of Object.entries({ Node: connect, page: connectInPage })) {
  t.test(`${entry}: hashes may come from JSON, and forceFallback makes no native try`, async (t) => {
    const seen = [];
    const { url } = await start(t, (request) => seen.push(request.accept().reliability));
    for (const forceFallback of [false, true]) (await open(url, { ...PINNED, forceFallback })).close();
    t.same(seen, ['supports-unreliable', 'reliable-only']);
    await t.rejects(open(url, { forceFallback: true, requireUnreliable: true }), { name: 'NotSupportedError' });
    await t.rejects(open(url, { serverCertificateHashes: fromJson[0] }), TypeError);
  });

  t.test(`${entry}: the signal gives up both tries, and has no effect afterwards`, async (t) => {
    const controller = new AbortController();
    const requests = [];
    const { url } = await start(t, (request) => {
      if (request.url === '/now') request.accept();
      else if (requests.push(request) === 2) controller.abort(new Error('enough'));
    });
    const { signal } = controller;
    const session = await open(`${url}now`, { ...PINNED, signal });
    t.same(getEventListeners(signal, 'abort'), []);
    await t.rejects(open(url, { ...PINNED, fallbackDelay: 0, signal }), { message: 'enough' });
    await t.resolves(Promise.allSettled(requests.map((request) => request.accept().closed)), 'neither is left open');
    await t.rejects(open(url, { ...PINNED, signal }), { message: 'enough' });
    await t.resolves(session.createBidirectionalStream());
    session.close();
  });
}

t.test('the error says whether the server is down or lacks the fallback', async (t) => {
  const { server, url } = await start(t, t.fail, false);
  const errorOf = (options) => connect(url, { ...PINNED, ...options }).catch((error) => error);
  t.match(await errorOf({ forceFallback: true }), {
    message: /status 200. It needs the option webTransport.fallback/,
    cause: { code: 'ERR_WEBTRANSPORT_FALLBACK' },
  });
  const { port } = server.address();
  server.close().closeAllConnections();
  await once(server, 'close');
  // UDP is dropped there now, so that no other test can be given the port.
  const holder = createSocket('udp4').bind(port, '127.0.0.1');
  t.teardown(() => holder.close());
  const error = await errorOf({ quic: { handshakeTimeout: 50 } });
  t.type(error, WebTransportError);
  t.match(error, {
    message: `The server is down: nothing listens on 127.0.0.1:${port}`,
    cause: { code: 'ECONNREFUSED' },
  });
  await t.rejects(connect(url, { signal: true }), /"signal"/);
  await t.rejects(connect(url, { forceFallback: 'yes' }), /"forceFallback"/);
});

t.test('after delivered, a close loses no last message', async (t) => {
  const layout = { c: { delivery: 'ordered', compress: true } };
  const { url } = await start(t, async (request) => {
    const session = request.accept();
    const { c } = openChannels(session, layout);
    c.send('x'.repeat(100_000));
    session.close({ reason: `${await delivered(c)}` });
  });
  const visit = async (_, index) => {
    const session = await connect(url, { ...PINNED, forceFallback: index % 2 === 0 });
    let length = 0;
    openChannels(session, layout).c.onmessage = (text) => (length = text.length);
    return `${(await session.closed).reason} ${length}`;
  };
  t.same(await Promise.all(Array.from({ length: 8 }, visit)), Array(8).fill('true 100000'));
});
