// Shutdown helpers keep every `req.socket` in a Map, and delete only those that `secureConnection` announced.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import t from 'tap';
import quillon from '../../../dist/node/index.js';
import { at, newAgent } from '../client/support.js';
import { connect, identity, serve, until } from '../server/clients.js';

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');

async function alive(references) {
  for (let i = 0; i < 20 && references.some((reference) => reference.deref()); i++) {
    await nextTurn();
    gc();
  }
  return references.filter((reference) => reference.deref()).length;
}

const ENDINGS = {
  '/end': (res) => res.end('ok'),
  '/error': (res) => res.destroy(new Error('no')),
  '/raw': (res) => res.socket.end('HTTP/1.1 200 OK\r\n\r\n'),
  '/left': (res) => res.flushHeaders(),
};

for (const protocol of ['h2', 'h3']) {
  t.test(`a closed socket keeps no request of ${protocol}`, async (t) => {
    const [sockets, messages, connections] = [[], [], []];
    const server = await serve(t, { http2: true }, (req, res) => {
      sockets.push(req.socket.on('close', () => req.url).setTimeout(60_000));
      messages.push(new WeakRef(req), new WeakRef(res));
      if (protocol === 'h3') connections.push(new WeakRef(req.socket.parent.connection));
      ENDINGS[req.url](res);
    });
    server.on('secureConnection', () => {});
    const client = await connect(t, protocol, server.port);
    for (const path of Object.keys(ENDINGS)) {
      const call = client.open({ path, empty: true });
      call.end();
      await call.head;
      if (path === '/left') call.abort();
    }
    await until(() => sockets.every((socket) => socket.closed));
    t.equal(await alive(messages), 0);
    client.close();
    await until(async () => (await alive(connections)) === 0);
    t.match(sockets[0], { remoteAddress: '127.0.0.1', servername: 'localhost' }, 'loggers still learn who it was');
  });
}

t.test("a client's closed socket keeps no request", async (t) => {
  const server = await serve(t, {}, (req, res) => ENDINGS[req.url](res));
  const agent = newAgent(t, { keepAlive: true, ca: identity.cert });
  const [sockets, requests] = [[], []];
  function start(path) {
    const req = quillon.get({ ...at(server.port), path, agent, tcp: false }, (res) => res.resume());
    req.on('error', () => {}).on('socket', (socket) => sockets.push(socket.on('close', () => req.path)));
    requests.push(new WeakRef(req));
  }
  for (const path of ['/end', '/error', '/end']) start(path);
  await until(() => sockets.length === 3 && sockets.every((socket) => socket.listenerCount('close') === 0));
  t.equal(await alive(requests), 0);
});
