// The runner gives each file a process of its own, so the patch reaches no other test.
import dgram from 'node:dgram';
import { once } from 'node:events';
import https, { createServer, Server } from 'node:https';
import { createRequire } from 'node:module';
import tls, { createSecureContext } from 'node:tls';
import { inherits } from 'node:util';
import t from 'tap';
import { connect, identity, serve } from './server/clients.js';

const before = { ...https, connect: tls.connect };
await import('quillon/register');

const warnings = [];
process.removeAllListeners('warning').on('warning', ({ code, message }) => warnings.push([code, message]));
const warned = (code) => warnings.filter((warning) => warning[0] === code);
const version = (req, res) => res.end(req.httpVersion);
const versions = (t, { port }, options) =>
  Promise.all(
    ['h1', 'h3'].map((protocol) =>
      connect(t, protocol, port, options).then(
        async (client) => (await client.fetch()).text,
        () => 'none',
      ),
    ),
  );

class Derived extends Server {
  stats = 'its own';
  listen(...args) {
    this.hasListened = true;
    return super.listen(...args);
  }
}

t.test('every way to make a server gives one that answers HTTP/3', async (t) => {
  const ways = {
    'a named import': createServer,
    require: createRequire(import.meta.url)('https').createServer,
    new: (...args) => new https.Server(...args),
    'a call': (...args) => https.Server(...args),
    'a subclass': (...args) => new Derived(...args),
  };
  for (const [way, create] of Object.entries(ways)) {
    const server = await serve(t, {}, version, create);
    t.strictSame(await versions(t, server), ['1.1', '3.0'], way);
    t.ok(server instanceof Server && server instanceof before.Server && server.listening);
    t.equal(server instanceof Derived && server.hasListened && server.stats === 'its own', way === 'a subclass');
  }
  t.ok(new before.Server() instanceof Server);
});

t.test('the client is left alone', async (t) => {
  const now = { ...https, connect: tls.connect };
  t.strictSame(
    Object.keys(now)
      .filter((name) => now[name] !== before[name])
      .sort(),
    ['Server', 'createServer'],
  );
});

t.test('contexts from node:tls serve both transports', async (t) => {
  const bare = { key: undefined, cert: undefined };
  const SNICallback = (_name, callback) => callback(null, createSecureContext(identity));
  t.strictSame(await versions(t, await serve(t, { ...bare, SNICallback }, version, createServer)), ['1.1', '3.0']);
  const server = await serve(t, bare, version, createServer);
  server.addContext('localhost', tls.createSecureContext(identity));
  t.strictSame(await versions(t, server), ['1.1', '3.0']);
});

t.test("a server that QUIC cannot serve stays Node's own, with one warning", async (t) => {
  function Old(...args) {
    Server.apply(this, args);
  }
  inherits(Old, Server);
  for (const create of [createServer, (...args) => new Derived(...args), (...args) => new Old(...args)]) {
    const server = await serve(t, { maxVersion: 'TLSv1.2' }, version, create);
    t.strictSame(await versions(t, server, { quic: { handshakeTimeout: 500 } }), ['1.1', 'none']);
  }
  t.match(warned('QUILLON_TCP_ONLY'), { length: 1, 0: { 1: /"maxVersion"/ } });
  const errorOf = (create) => t.throws(() => create({ key: 'no key' })).message;
  t.equal(errorOf(createServer), errorOf(before.createServer), "and what Node refuses gets Node's error");
});

t.test('a UDP port that is taken costs only HTTP/3', async (t) => {
  const free = await serve(t, {}, version, createServer);
  await once(free.close(), 'close');
  const socket = dgram.createSocket('udp4');
  t.teardown(() => socket.close());
  await once(socket.bind(free.port, '127.0.0.1'), 'listening');
  await once(free.listen(free.port, '127.0.0.1'), 'listening');
  const call = await (await connect(t, 'h1', free.port)).fetch();
  t.strictSame([call.text, call.field('alt-svc'), warned('QUILLON_NO_UDP').length], ['1.1', undefined, 1]);
});
