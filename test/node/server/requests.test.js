// What HTTP/3 does that has no like in node:https, and the options that bear on requests.
import { AsyncLocalStorage } from 'node:async_hooks';
import diagnostics from 'node:diagnostics_channel';
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { H3ErrorCode } from '../../../dist/h3/index.js';
import { BodyReader } from '../../../dist/node/message/index.js';
import { connect, deferred, serve, until } from './clients.js';

const MB = 1 << 20;
const SMALL_WINDOW = { quic: { maxStreamWindow: 100_000 } };
const ok = (_req, res) => res.end('ok');

async function pair(t, options, handler, protocol = 'h3', clientOptions = {}) {
  const server = await serve(t, { http2: protocol === 'h2', ...options }, handler);
  return { server, client: await connect(t, protocol, server.port, clientOptions) };
}

t.test('the version', async (t) => {
  const handler = (req, res) => res.end(`${req.httpVersion} ${req.httpVersionMajor} ${req.socket.alpnProtocol}`);
  t.equal((await (await pair(t, {}, handler)).client.fetch()).text, '3.0 3 h3');
  t.equal((await (await pair(t, {}, handler, 'h2')).client.fetch()).text, '2.0 2 h2');
});

t.test('headers over the limit, counted decoded, get 431, and the connection lives', async (t) => {
  const { client } = await pair(t, { maxHeaderSize: 2000 }, ok);
  // Sent before the server's SETTINGS tell of the limit, or in spite of them. Each repeat is one byte on the wire.
  const repeated = Array(40).fill(['accept-encoding', 'gzip, deflate, br']).flat();
  t.match(await client.fetch({ fields: repeated }), { status: 431 });
  t.match(await client.fetch({ fields: ['x', 'y'.repeat(1500)] }), { status: 200 });
});

t.test('more requests, one after another, than the stream limit', async (t) => {
  const { client } = await pair(t, { quic: { maxBidirectionalStreams: 2 } }, (req, res) => res.end(req.url));
  const answers = [];
  await until(async () => {
    const call = await client.fetch({ path: `/${answers.length}` });
    if (call.exchange) answers.push(call.text);
    return answers.length === 8;
  });
  t.equal(answers.join(''), '/0/1/2/3/4/5/6/7');
});

t.test('a reserved frame before the end of a request is skipped', async (t) => {
  const { client } = await pair(t, {}, (req, res) => req.pipe(res));
  const call = client.open({ method: 'POST' });
  call.write('body');
  call.exchange.stream.write(Uint8Array.of(0x21, 2, 0, 0));
  call.end();
  t.match(await call.done, { text: 'body', aborted: false });
});

t.test('a request whose body does not match its content-length is aborted', async (t) => {
  const request = deferred();
  const { client } = await pair(t, {}, request.resolve);
  const call = client.open({ method: 'POST', fields: ['content-length', '10'] });
  call.write('short');
  const req = await request.promise;
  call.exchange.stream.end();
  await t.rejects(text(req), { code: 'ECONNRESET' });
});

t.test('a response short of its content-length fails at the client, with a warning', async (t) => {
  process.removeAllListeners('warning');
  const warned = once(process, 'warning');
  for (const protocol of ['h2', 'h3']) {
    const { client } = await pair(t, {}, (_req, res) => res.setHeader('content-length', 9).end('short'), protocol);
    t.match(await client.fetch(), { aborted: true });
  }
  t.match(await warned, [{ code: 'ERR_HTTP_CONTENT_LENGTH_MISMATCH', message: /Buffer.byteLength/ }]);
});

t.test('no bad character reaches the wire', async (t) => {
  const { client } = await pair(t, {}, (req, res) => {
    t.throws(() => res.writeEarlyHints({ link: '</a>; rel=preload', x: 'a\r\nb: c' }), { code: 'ERR_INVALID_CHAR' });
    t.throws(() => req.socket.write('hello'), { code: 'ERR_HTTP_NO_SOCKET_MANIPULATION' });
    t.throws(() => req.socket.write('HTTP/1.1 101 Up\r\n\r\n'), { code: 'ERR_HTTP_NO_SOCKET_MANIPULATION' });
    t.throws(() => req.socket.write('HTTP/1.1 103 Hints\r\n:status: 1\r\n\r\n'), { code: 'ERR_INVALID_HTTP_TOKEN' });
    // U+010A, whose low byte is a line feed.
    res.setHeader('content-length', 1).setHeader('content-disposition', 'n=\xc4\x8a').end('x');
  });
  t.equal((await client.fetch()).field('content-disposition'), 'n=\xc4\x8a');
});

t.test('what cannot be said in HTTP/3 is refused', async (t) => {
  const { client } = await pair(t, {}, (_req, res) => res.writeHead(101).end());
  t.match(await client.fetch(), { aborted: true, status: undefined });
  t.match(await client.open({ method: 'CONNECT' }).done, { status: 501 });
  t.match(await client.open({ method: 'CONNECT', protocol: 'websocket' }).done, { status: 501 });
});

t.test("a method that Node's parser refuses gets 400", async (t) => {
  for (const protocol of ['h1', 'h2', 'h3']) {
    const { client } = await pair(t, {}, ok, protocol);
    t.match(await client.fetch({ method: 'PURGE' }), { status: 200 });
    t.match(await client.fetch({ method: '__proto__' }), { status: 400 });
  }
});

t.test('a request without a host or a path gets 400', async (t) => {
  const { client } = await pair(t, {}, ok);
  for (const target of [{ path: '/' }, { authority: 'localhost', path: '' }]) {
    const status = deferred();
    client.h3.request({ method: 'GET', scheme: 'other', fields: [], ...target }, { onResponse: status.resolve }).end();
    t.equal(await status.promise, 400);
  }
});

t.test('a reader that pauses holds back the client', async (t) => {
  const request = deferred();
  const { client } = await pair(t, SMALL_WINDOW, request.resolve);
  const call = client.open({ method: 'POST' });
  call.write(Buffer.alloc(400_000));
  call.end();
  const req = await request.promise;
  await until(() => call.exchange.stream.bytesSent >= 100_000);
  await sleep(50);
  t.ok(call.exchange.stream.bytesSent < 300_000);
  t.equal((await text(req)).length, 400_000);
});

t.test('a large response that waits does not keep HTTP/2 from taking requests', async (t) => {
  const { client } = await pair(
    t,
    {},
    (req, res) => res.end(req.url === '/large' ? Buffer.alloc(14 * MB) : 'ok'),
    'h2',
  );
  const large = await client.open({ path: '/large', empty: true }).head;
  t.equal((await client.fetch()).text, 'ok');
  large.abort();
});

t.test('an upload that was answered and is not read is dropped to its end, as over TCP', async (t) => {
  const ended = deferred();
  const { client } = await pair(t, SMALL_WINDOW, (req, res) => {
    req.on('end', ended.resolve);
    res.writeHead(413).end('too large');
  });
  const call = await client.fetch({ method: 'POST', body: Buffer.alloc(MB) });
  t.match(call, { status: 413, text: 'too large', aborted: false });
  await ended.promise;
  t.equal(call.stopCode, undefined);
});

t.test(
  'a refused upload is told to stop, unless the client is Chromium, which would never read the answer',
  async (t) => {
    const handlers = {
      '/close': (_req, res) => res.writeHead(413, { connection: 'close' }).end(),
      '/destroy': (req, res) => res.writeHead(413).end(() => req.destroy()),
    };
    const { client } = await pair(t, SMALL_WINDOW, (req, res) => handlers[req.url](req, res));
    for (const path of Object.keys(handlers)) {
      const upload = (agent) =>
        client.fetch({ method: 'POST', path, fields: ['user-agent', agent], body: Buffer.alloc(MB) });
      const [curl, chromium] = await Promise.all([upload('curl/8'), upload('Mozilla/5.0 Chrome/156.0 Safari/537.36')]);
      await until(() => curl.stopCode !== undefined && chromium.exchange.stream.bytesAcknowledged > MB);
      t.same([curl.status, curl.stopCode], [413, H3ErrorCode.H3_NO_ERROR], path);
      t.same([chromium.status, chromium.stopCode], [413, undefined], path);
    }
  },
);

t.test('an early answer drops no body that the app has begun to read', async (t) => {
  const rest = deferred();
  const { client } = await pair(t, {}, async (req, res) => {
    await until(() => req.complete);
    req.read(1);
    res.end(() => setImmediate(() => rest.resolve(text(req))));
  });
  await client.fetch({ method: 'POST', body: 'abc' });
  t.equal(await rest.promise, 'bc');
});

t.test('an upload whose reader gave up is told to stop', async (t) => {
  const handler = async (req, res) => {
    if (req.url === '/paused') await once(req, 'data').then(() => req.pause());
    else for await (const _ of req) break;
    res.writeHead(413).end();
  };
  const { server, client } = await pair(t, SMALL_WINDOW, handler);
  for (const [path, keepAliveTimeout] of [
    ['/destroyed', 0],
    ['/paused', 30],
  ]) {
    server.keepAliveTimeout = keepAliveTimeout;
    const call = client.open({ method: 'POST', path });
    call.write(Buffer.alloc(MB));
    t.match(await call.done, { status: 413, aborted: false });
    await until(() => call.stopCode !== undefined);
    t.equal(call.stopCode, H3ErrorCode.H3_NO_ERROR, path);
  }
});

t.test('an upload that is cut off after its response does not pass for whole', async (t) => {
  const bodies = [];
  const handler = (req, res) => {
    bodies.push(text(req).catch((error) => error.code));
    res.end();
  };
  const { client } = await pair(t, {}, handler, 'h2');
  for (const finish of [(stream) => stream.destroy(), (stream) => stream.sendTrailers({})]) {
    const stream = client.session.request({ ':method': 'POST' }, { waitForTrailers: true });
    await Promise.all([once(stream.end('part'), 'wantTrailers'), once(stream.resume(), 'end')]);
    // Without an error, `destroy` sends RST_STREAM with NO_ERROR.
    finish(stream);
  }
  const call = await (await pair(t, {}, handler)).client.open({ method: 'POST' }).done;
  call.write('part');
  call.exchange.stream.reset(H3ErrorCode.H3_NO_ERROR);
  t.strictSame(await Promise.all(bodies), ['ECONNRESET', 'part', 'ECONNRESET']);
});

t.test('a proxy that pipes requests forwards no body that its head does not announce', async (t) => {
  const forwarded = [];
  const upstream = http.createServer(async (req, res) => {
    forwarded.push(`${req.url} ${await text(req)}`);
    res.end();
  });
  await once(upstream.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => upstream.close().closeAllConnections());
  const target = { host: '127.0.0.1', port: upstream.address().port, agent: new http.Agent({ keepAlive: true }) };
  for (const protocol of ['h2', 'h3']) {
    const { server, client } = await pair(
      t,
      {},
      (req, res) => {
        const onward = http.request({ ...target, method: req.method, path: req.url, headers: req.headers });
        req.pipe(onward).on('response', (answer) => answer.pipe(res));
        onward.on('error', () => res.destroy());
      },
      protocol,
    );
    // Only Node 20 drops the fields past this count. Later versions refuse the request.
    if (process.versions.node.startsWith('20.')) server.maxHeadersCount = 2;
    async function sendLate(request, body) {
      const call = client.open(request);
      await once(server, 'request');
      call.write(body);
      call.end();
      return (await call.done).status;
    }
    const inner = 'GET /inner HTTP/1.1\r\nhost: localhost\r\n\r\n';
    t.equal(await sendLate({ method: 'GET', path: '/get' }, inner), 400);
    t.equal(await sendLate({ method: 'GET', path: '/empty' }, ''), 200);
    t.equal(await sendLate({ method: 'DELETE', path: '/delete', fields: ['a', '1', 'b', '2'] }, inner), 200);
    const hidden = ['a', '1', 'content-length', String(inner.length)];
    t.equal(await sendLate({ method: 'DELETE', path: '/hidden', fields: hidden }, inner), 200);
    t.strictSame(forwarded.splice(0), ['/empty ', `/delete ${inner}`, `/hidden ${inner}`]);
  }
});

t.test('a loop that writes until it is told to wait ends, even where its bytes are dropped', async (t) => {
  process.removeAllListeners('warning');
  const chunk = Buffer.alloc(10_000);
  const setups = {
    '/overlong': (res) => res.setHeader('content-length', 1),
    '/malformed': (res) => res.setHeader('content-length', 'many').writeHead(999),
    '/stopped': () => {},
    '/closed': (res) => res.socket.server.closeAllConnections(),
  };
  for (const protocol of ['h2', 'h3']) {
    const { server, client } = await pair(t, {}, undefined, protocol);
    for (const [path, setup] of Object.entries(setups)) {
      const handled = deferred();
      server.once('request', (_req, res) => {
        setup(res);
        let writes = 1;
        while (writes < 1000 && res.write(chunk)) writes++;
        res.end();
        handled.resolve(writes);
      });
      const { exchange } = client.open({ path });
      // In the packet of the head, so that the handler runs before it is told.
      if (path === '/stopped') exchange?.stream.stopSending(0);
      t.ok((await handled.promise) < 30, `${protocol} ${path}`);
    }
  }
});

t.test('a response to HEAD that the app never ends closes', async (t) => {
  const closed = deferred();
  const handler = (_req, res) => res.on('close', closed.resolve).flushHeaders();
  const { client } = await pair(t, { keepAliveTimeout: 30 }, handler, 'h2');
  t.match(await client.fetch({ method: 'HEAD' }), { status: 200, aborted: false });
  await t.resolves(closed.promise);
});

t.test('a few bytes of a body do not keep their whole packet in memory', async (t) => {
  const chunks = [];
  const packet = new Uint8Array(1200).fill(7);
  const pieces = [packet.subarray(0, 1)];
  new BodyReader({ read: () => pieces.shift() ?? null }, { push: (chunk) => chunks.push(chunk) }).pump();
  t.strictSame([[...chunks[0]], chunks[0].buffer === packet.buffer], [[7], false]);
});

t.test('requestTimeout, headersTimeout and timeout', async (t) => {
  for (const protocol of ['h2', 'h3']) {
    const options = { requestTimeout: 150, headersTimeout: 100 };
    const { server, client } = await pair(t, options, (req) => req.resume(), protocol);
    t.match(await client.open({ method: 'POST' }).done, { status: 408, aborted: false });
    server.once('clientError', ({ code }, socket) => socket.end(`HTTP/1.1 400 Bad Request\r\n\r\n${code}`));
    t.match(await client.open({ method: 'POST' }).done, { status: 400, text: 'ERR_HTTP_REQUEST_TIMEOUT' });
    server.setTimeout(20, (socket) => socket.destroy());
    t.match(await client.fetch(), { aborted: true });
  }
  const { client } = await pair(t, { headersTimeout: 30 }, ok);
  const stream = client.quic.openStream(true);
  const answered = deferred();
  stream.handler = { onReadable: answered.resolve, onReset: answered.resolve };
  stream.write(Uint8Array.of(0x01, 0x20, 0x00));
  await t.resolves(answered.promise, 'a head that never ends is answered');
});

t.test('reading a body that has arrived counts as activity', async (t) => {
  const request = deferred();
  const { client } = await pair(t, { highWaterMark: 1000 }, request.resolve);
  const call = client.open({ method: 'POST' });
  call.write(Buffer.alloc(450_000));
  call.end();
  const req = await request.promise;
  await new Promise((onFinished) => Object.assign(call.exchange.handler, { onFinished }));
  req.setTimeout(60);
  let length = 0;
  for await (const chunk of req) length += await sleep(20, chunk.length);
  t.equal(length, 450_000);
});

t.test('a quiet request outlasts the idle timeout', async (t) => {
  const { client } = await pair(t, { quic: { idleTimeout: 800 } }, (req, res) => setTimeout(ok, 1700, req, res));
  t.match(await client.fetch(), { text: 'ok' });
});

t.test('maxRequestsPerSocket sends GOAWAY', async (t) => {
  const { server, client } = await pair(t, {}, ok);
  server.maxRequestsPerSocket = 2;
  await client.fetch();
  t.notOk(client.h3.goingAway);
  t.match(await client.fetch(), { text: 'ok' });
  t.match(await client.closed, { code: H3ErrorCode.H3_NO_ERROR });
});

t.test("https's options for messages apply", async (t) => {
  class Request extends http.IncomingMessage {}
  class Response extends http.ServerResponse {}
  const options = { IncomingMessage: Request, ServerResponse: Response, highWaterMark: 4096 };
  const flags = { joinDuplicateHeaders: true, rejectNonStandardBodyWrites: true };
  const { client } = await pair(t, { ...options, ...flags }, (req, res) => {
    t.ok(req instanceof Request && res instanceof Response);
    t.strictSame([req.readableHighWaterMark, res.writableHighWaterMark], [4096, 4096]);
    t.strictSame(req.headers, { host: 'localhost', from: 'a, b' });
    t.throws(() => res.writeHead(204).write('x'), { code: 'ERR_HTTP_BODY_NOT_ALLOWED' });
    res.end();
  });
  t.match(await client.fetch({ fields: ['from', 'a', 'from', 'b'] }), { status: 204 });
});

t.test('what one request sets reaches no other', async (t) => {
  const storage = new AsyncLocalStorage();
  t.teardown(() => storage.disable());
  const { client } = await pair(t, {}, (req, res) => {
    const inherited = `${storage.getStore()} ${req.socket.remoteAddress}`;
    storage.enterWith(req.url);
    req.socket.remoteAddress = '192.0.2.1';
    setImmediate(() => res.end(`${inherited} ${storage.getStore()}`));
  });
  const together = await Promise.all(['/a', '/b'].map((path) => client.fetch({ path })));
  const texts = [...together, await client.fetch({ path: '/c' })].map((call) => call.text);
  t.strictSame(texts, ['undefined 127.0.0.1 /a', 'undefined 127.0.0.1 /b', 'undefined 127.0.0.1 /c']);
});

t.test('a handler that throws is an uncaught exception, and harms no other request', async (t) => {
  const { client } = await pair(t, {}, (req, res) => {
    res.end('ok');
    if (req.url === '/throw') throw new Error('from the handler');
  });
  const uncaught = [];
  process.setUncaughtExceptionCaptureCallback((error) => uncaught.push(error.message));
  t.teardown(() => process.setUncaughtExceptionCaptureCallback(null));
  const calls = await Promise.all(['/throw', '/'].map((path) => client.fetch({ path })));
  t.match(calls, [{ text: 'ok' }, { text: 'ok' }]);
  t.strictSame(uncaught, ['from the handler']);
});

t.test("Node's diagnostics channels hear of HTTP/3 requests", async (t) => {
  const { server, client } = await pair(t, {}, ok);
  const heard = [];
  const listener = (message, name) => message.server === server && heard.push([name, message.request.url]);
  const names = ['http.server.request.start', 'http.server.response.finish'];
  for (const name of names) diagnostics.subscribe(name, listener);
  await client.fetch({ path: '/a' });
  for (const name of names) diagnostics.unsubscribe(name, listener);
  t.strictSame(
    heard,
    names.map((name) => [name, '/a']),
  );
});

t.test('priorities decide which response arrives first', async (t) => {
  const waiting = [];
  const { client } = await pair(t, {}, (_req, res) => waiting.push(res));
  async function arrivalOrder(priorities, update) {
    const calls = priorities.map((priority) => client.open({ fields: ['priority', priority] }));
    for (const call of calls) call.end();
    await until(() => waiting.length === calls.length);
    if (update) {
      update(calls);
      // The update travels on the control stream, ahead of a later request.
      client.open().end();
      await until(() => waiting.length > calls.length);
      waiting.pop().end();
    }
    const order = [];
    for (const res of waiting.splice(0)) res.end(Buffer.alloc(200_000));
    await Promise.all(calls.map((call, i) => call.done.then(() => order.push(i))));
    return order;
  }
  t.strictSame(await arrivalOrder(['u=6', 'u=3', 'u=0']), [2, 1, 0], 'by the field');
  const update = ([, , last]) => last.exchange.setPriority({ urgency: 0, incremental: false });
  t.strictSame(await arrivalOrder(['u=3', 'u=2', 'u=7'], update), [2, 1, 0], 'by PRIORITY_UPDATE');
});
