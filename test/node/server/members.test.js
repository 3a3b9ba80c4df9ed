// A server's options, methods and events, on node:https over HTTP/1.1 and on Quillon over HTTP/3. differential.test.js has
// those of requests, and tls.test.js those of TLS.
import { EventEmitter, once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { promisify } from 'node:util';
import t from 'tap';
import { createServer } from '../../../dist/node/index.js';
import { connect, serve, until } from './clients.js';

const ok = (_req, res) => res.end('ok');
const count = (server) => promisify(server.getConnections).call(server);
const textOf = (opening) => opening.then(async (client) => (await client.fetch()).text).catch(() => '');

/**
 * By the names that each one covers. `start` takes options and a handler, and gives `{ server, open }`. Each returns
 * what it saw and, unless that depends on Node's version, what it should see.
 */
const CHECKS = {
  async 'IncomingMessage ServerResponse'(start) {
    class Request extends http.IncomingMessage {}
    class Response extends http.ServerResponse {}
    const { open } = await start({ IncomingMessage: Request, ServerResponse: Response }, (req, res) =>
      res.end([req instanceof Request, res instanceof Response].join()),
    );
    return [await textOf(open()), 'true,true'];
  },
  async 'joinDuplicateHeaders rejectNonStandardBodyWrites'(start) {
    const options = { joinDuplicateHeaders: true, rejectNonStandardBodyWrites: true };
    let code;
    const { open } = await start(options, (req, res) => {
      res.setHeader('x-from', req.headers.from).writeHead(204);
      try {
        res.write('x');
      } catch (error) {
        code = error.code;
      }
      res.end();
    });
    const call = await (await open()).fetch({ fields: ['from', 'a', 'from', 'b'] });
    return [
      [call.field('x-from'), code],
      ['a, b', 'ERR_HTTP_BODY_NOT_ALLOWED'],
    ];
  },
  async uniqueHeaders(start) {
    const { open } = await start({ uniqueHeaders: ['x-one'] }, (_req, res) => res.setHeader('x-one', ['1', '2']).end());
    return [(await (await open()).fetch()).fields.filter(([name]) => name === 'x-one')];
  },
  async 'maxHeaderSize maxHeadersCount'(start) {
    const { server, open } = await start({ maxHeaderSize: 2000 }, (req, res) =>
      res.end(Object.keys(req.headers).join()),
    );
    server.maxHeadersCount = 2;
    const many = await (await open()).fetch({ fields: ['a', '1', 'b', '2'] });
    const large = await (await open()).fetch({ fields: ['a', 'x'.repeat(3000)] });
    return [[many.status, many.text, large.status]];
  },
  async requestTimeout(start) {
    const { server, open } = await start({ requestTimeout: 500, connectionsCheckingInterval: 20 }, () => {});
    const call = await (await open()).open({ method: 'POST' }).head;
    return [
      [call.status, server.requestTimeout],
      [408, 500],
    ];
  },
  async 'setTimeout timeout'(start) {
    const { server, open } = await start({}, () => {});
    const events = [];
    const result = server.setTimeout(200, (socket) => events.push(socket.destroy().destroyed));
    const { aborted } = await (await open()).fetch();
    return [
      [result === server, server.timeout, aborted, events],
      [true, 200, true, [true]],
    ];
  },
  async 'maxConnections drop getConnections'(start) {
    const { server, open } = await start({}, ok);
    server.maxConnections = 1;
    const dropped = once(server, 'drop');
    const texts = [await textOf(open()), await textOf(open())];
    const [{ localPort, remoteAddress, remoteFamily }] = await dropped;
    return [
      [texts, await count(server), localPort === server.port, remoteAddress, remoteFamily],
      [['ok', ''], 1, true, '127.0.0.1', 'IPv4'],
    ];
  },
  async blockList(start) {
    const blockList = new net.BlockList();
    blockList.addAddress('127.0.0.1');
    const { server, open } = await start({ blockList }, ok);
    return [await textOf(open()), server.blockList ? '' : 'ok'];
  },
  async 'connection secureConnection request close listening address'(start) {
    const { server, open } = await start({}, ok);
    const events = [];
    for (const event of ['connection', 'secureConnection', 'request', 'close'])
      server.on(event, () => events.push(event));
    await textOf(open());
    events.push(server.listening, server.close() === server, server.listening, server.address());
    await once(server, 'close');
    return [events, ['connection', 'secureConnection', 'request', true, true, false, null, 'close']];
  },
  async 'listen error asyncDispose ref unref'(start) {
    const { server, open } = await start({}, ok);
    const other = new server.constructor();
    const [{ code }] = await once(other.listen(server.port, '127.0.0.1'), 'error');
    const chains = server.unref().ref() === server;
    await textOf(open());
    await server[Symbol.asyncDispose]();
    return [
      [code, chains, server.listening, await count(server)],
      ['EADDRINUSE', true, false, 0],
    ];
  },
  async 'closeIdleConnections closeAllConnections'(start) {
    const { server, open } = await start({}, (req, res) => (req.url === '/open' ? res.flushHeaders() : ok(req, res)));
    const call = await (await open()).open({ path: '/open', method: 'POST' }).head;
    await textOf(open());
    await until(async () => server.closeIdleConnections() ?? (await count(server)) === 1);
    const before = call.aborted;
    server.closeAllConnections();
    return [
      [before, (await call.done).aborted],
      [undefined, true],
    ];
  },
  async 'tlsClientError clientError'(start) {
    const { server, open } = await start({}, ok);
    const events = Promise.all(['tlsClientError', 'clientError'].map((event) => once(server, event)));
    await textOf(open({ ciphers: 'TLS_AES_128_GCM_SHA256', ca: [] }));
    const [[first], [second]] = await events;
    return [first instanceof Error && first === second, true];
  },
  async captureRejections(start) {
    EventEmitter.captureRejections = true;
    const starting = start({}, () => Promise.reject(new Error('rejected')));
    EventEmitter.captureRejections = false;
    const { server, open } = await starting;
    (await open()).fetch();
    return [(await once(server, 'error'))[0].message, 'rejected'];
  },
};

async function check(t, run, create, protocol) {
  const [actual, expected] = await run(async (options, handler) => {
    const server = await serve(t, options, handler, create);
    return { server, open: (more) => connect(t, protocol, server.port, more) };
  });
  if (expected !== undefined) t.strictSame(actual, expected, protocol);
  return actual;
}

for (const [names, run] of Object.entries(CHECKS)) {
  t.test(names, async (t) => {
    const [h1, h3] = await Promise.all([check(t, run, https.createServer, 'h1'), check(t, run, createServer, 'h3')]);
    t.strictSame(h3, h1);
  });
}

t.test("each member of this Node's server is tested, or listed as a difference", async (t) => {
  const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');
  const known = [Object.keys(CHECKS), read('tls.test.js'), read('../../../docs/differences.md')].join(' ');
  const undocumented = ['constructor', 'httpAllowHalfOpen', 'setOptions'];
  const server = https.createServer();
  const names = [];
  for (let holder = server; holder !== EventEmitter.prototype; holder = Object.getPrototypeOf(holder)) {
    names.push(...Object.getOwnPropertyNames(holder).filter((name) => name[0] !== '_' && !undocumented.includes(name)));
  }
  t.strictSame(
    names.filter((name) => !new RegExp(`\\b${name}\\b`).test(known)),
    [],
  );
});
