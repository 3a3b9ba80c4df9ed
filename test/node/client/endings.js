// How requests end when the server, the reader or the caller does not take the usual way.
import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import t from 'tap';
import { H3ErrorCode } from '../../../dist/h3/index.js';
import { MAX_RETRIES } from '../../../dist/node/client/limits.js';
import quillon from '../../../dist/node/index.js';
import { at, fetchText, listenRaw, newAgent, SMALL_WINDOW, until } from './support.js';

const http3 = (t, port, agentOptions) => ({ ...at(port), tcp: false, agent: newAgent(t, agentOptions) });

/** Fills the buffers of a response that nobody reads, with nothing left over in QUIC. */
async function fillResponse(t) {
  let served;
  const { port } = await listenRaw(t, (exchange) => {
    served = exchange;
    exchange.respond(200, []);
  });
  const [res] = await once(quillon.get(http3(t, port)), 'response');
  const { socket } = res;
  const { connection } = socket;
  let length = 0;
  while (socket.readableLength < socket.readableHighWaterMark) {
    const before = socket.bytesRead;
    served.write(Buffer.alloc(1000));
    length += 1000;
    while (socket.bytesRead === before) await nextTurn();
  }
  return { served, res, length, isOver: () => connection.activeRequests === 0 };
}

t.test('an end that arrives while the reader is paused is delivered', async (t) => {
  const { served, res, length, isOver } = await fillResponse(t);
  served.end(['sum', '1']);
  await until(isOver);
  t.same([(await buffer(res)).length, res.trailers], [length, { sum: '1' }]);
});

t.test('a reset that arrives while the reader is paused is an error', async (t) => {
  const { served, res, isOver } = await fillResponse(t);
  served.abort(H3ErrorCode.H3_NO_ERROR);
  await until(isOver);
  await t.rejects(buffer(res), { code: 'ECONNRESET' });
});

t.test('a response without content frees its stream, though the server never ends it', async (t) => {
  const { port } = await listenRaw(t, (exchange) => exchange.respond(Number(exchange.head.path.slice(1)), []));
  for (const options of [{ method: 'HEAD', path: '/200' }, { path: '/204' }, { path: '/304' }]) {
    const { quic } = (await fetchText({ ...http3(t, port), ...options })).socket.connection;
    t.equal((await until(() => quic.closeReason)).code, H3ErrorCode.H3_NO_ERROR);
  }
});

t.test('a request that fails as it starts gives back its place under maxSockets', async (t) => {
  const { port } = await listenRaw(t, (exchange) => {
    exchange.respond(204, []);
    exchange.end();
  });
  const options = http3(t, port, { maxSockets: 1, keepAlive: true });
  const tooLong = fetchText({ ...options, method: 'PUT', headers: { 'Content-Length': 1 } }, 'abc');
  await t.rejects(tooLong, { code: 'ERR_HTTP_CONTENT_LENGTH_MISMATCH' });
  t.equal((await fetchText({ ...options, signal: AbortSignal.timeout(10_000) })).reused, true);
});

t.test('a server whose GOAWAY lets through what it then rejects is not asked for ever', async (t) => {
  const server = await listenRaw(t, (exchange) => {
    exchange.connection.shutdown();
    exchange.abort(server.connections.length < 10 ? H3ErrorCode.H3_REQUEST_REJECTED : H3ErrorCode.H3_INTERNAL_ERROR);
  });
  await t.rejects(fetchText(http3(t, server.port)), { code: 'ECONNRESET' });
  t.equal(server.connections.length, 1 + MAX_RETRIES);
});

t.test('a server that takes one request on each connection gets through any queue', async (t) => {
  const serve = (exchange) => {
    exchange.connection.shutdown();
    exchange.respond(204, []);
    exchange.end();
  };
  const server = await listenRaw(t, serve, 0, { quic: { maxBidirectionalStreams: 1 } });
  const options = http3(t, server.port);
  await Promise.all(Array.from({ length: MAX_RETRIES + 3 }, () => fetchText(options)));
  t.equal(server.connections.length, MAX_RETRIES + 3);
});

async function openTunnel(t) {
  let served;
  const { port } = await listenRaw(t, (exchange) => {
    served = exchange;
    exchange.respond(200, []);
  });
  const req = quillon.request({ ...http3(t, port), method: 'CONNECT', path: 'target:1' }).end();
  const [, socket] = await once(req, 'connect');
  return { served, socket };
}

t.test('RFC 9114 §4.4: a tunnel that is reset ends with an error', async (t) => {
  const { served, socket } = await openTunnel(t);
  served.abort(H3ErrorCode.H3_CONNECT_ERROR);
  await t.rejects(text(socket), { code: 'ECONNRESET', cause: { errorCode: H3ErrorCode.H3_CONNECT_ERROR } });
});

t.test('a write to a tunnel that the server no longer reads is an error', async (t) => {
  const { served, socket } = await openTunnel(t);
  served.stopReading();
  served.write(Buffer.from('stopped'));
  await once(socket, 'data');
  const failed = once(socket, 'error');
  t.match(await new Promise((resolve) => socket.write('lost', resolve)), { code: 'EPIPE' });
  await failed;
});

t.test('one long write that advances is no silence, and one that is stuck is', async (t) => {
  let served;
  const serve = (exchange) => {
    served = exchange;
  };
  const { port } = await listenRaw(t, serve, 0, SMALL_WINDOW);
  const req = quillon.request({ ...http3(t, port), method: 'PUT' }).on('error', () => {});
  req.end(Buffer.alloc(2e6));
  await until(() => served?.stream.bytesReceived > 40_000);
  // This falls between the first look at the silence and the second.
  const between = sleep(30, 'activity');
  const timedOut = once(req.setTimeout(20), 'timeout').then(() => 'timeout');
  t.equal(await Promise.race([timedOut, between]), 'activity');
  await timedOut;
});

t.test('a writer that starts just as its request is reset lets the event loop turn', async (t) => {
  let upload;
  const { port } = await listenRaw(t, (exchange) => {
    if (exchange.head.method === 'PUT') {
      upload = exchange;
      return;
    }
    // In one packet, so that the writer starts before its request is told.
    upload.abort();
    exchange.respond(200, []);
  });
  const options = http3(t, port);
  const req = quillon.request({ ...options, method: 'PUT' });
  req.flushHeaders();
  await until(() => upload);
  let writes = 0;
  const write = (error) => error || ++writes === 1000 || req.write('more', write);
  quillon.get(options, (res) => write(void res.on('error', () => {})));
  t.match(await once(req, 'error'), [{ code: 'ECONNRESET' }]);
  t.ok(writes < 1000);
});

t.test('ending the socket gives up the response', async (t) => {
  const { port } = await listenRaw(t, (exchange) => exchange.respond(200, []));
  const [res] = await once(quillon.get(http3(t, port)), 'response');
  res.socket.end();
  await t.rejects(text(res), { code: 'ECONNRESET' });
});

t.test('a tunnel can carry TLS', async (t) => {
  const { served, socket } = await openTunnel(t);
  const secure = tls.connect({ socket }).on('error', () => {});
  t.teardown(() => secure.destroy());
  await until(() => served.stream.bytesReceived > 200);
  t.equal(served.read()[0], 22, 'a handshake record');
});

t.test('a request that is destroyed on finish has been sent', async (t) => {
  let content;
  const { port } = await listenRaw(t, (exchange) => {
    content = Buffer.from(exchange.read());
  });
  const req = quillon.request({ ...http3(t, port), method: 'PUT' }).on('error', () => {});
  req.end('beacon', () => req.destroy());
  t.equal(String(await until(() => content)), 'beacon');
});
