// What libraries ask of `req.socket` before there is a connection, and the options that find the server.
import { once } from 'node:events';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { TLSSocket } from 'node:tls';
import t from 'tap';
import quillon from '../../../dist/node/index.js';
import { at, fetchText, HOST, identity, listen, listenSilently, newAgent } from './support.js';

const lookup = (_host, _options, callback) => setImmediate(callback, null, [{ address: HOST, family: 4 }]);
const named = (port) => ({ ...at(port), host: 'localhost', lookup });
const server = await listen(t, quillon, (_req, res) => res.end());

t.test('the socket answers and emits as in Node while it connects', async (t) => {
  async function watch(module, agent) {
    const req = module.get({ ...named(server.port), agent }, (res) => res.resume());
    const [socket] = await once(req, 'socket');
    const seen = [socket instanceof TLSSocket, socket.address(), socket.pending, socket.authorized];
    seen.push(socket.isSessionReused(), socket.getSession());
    for (const event of ['lookup', 'connect', 'ready', 'secureConnect', 'secure'])
      socket.on(event, (...args) => seen.push(event, args));
    await once(req, 'close');
    return seen;
  }
  t.strictSame(await watch(quillon, newAgent(t)), await watch(https, newAgent(t, {}, https)));
});

t.test('a lookup listener that turns the address down keeps every packet from it', async (t) => {
  const udp = await listenSilently(t);
  const req = quillon.get({ ...named(udp.port), tcp: false, agent: newAgent(t) });
  req.on('socket', (socket) => socket.on('lookup', () => socket.destroy(new Error('a private address'))));
  t.match(await once(req, 'error'), [{ message: 'a private address' }]);
  await sleep(20);
  t.equal(udp.senders.size, 0);
});

t.test('options that Node takes for "not set", and a family by name', async (t) => {
  const options = { family: 'IPv4', lookup: null, localAddress: '', localPort: null, hints: null };
  t.equal((await fetchText({ ...at(server.port), ...options, tcp: false, agent: newAgent(t) })).version, '3.0');
});

t.test('a server that wants a certificate says so', async (t) => {
  const { port } = await listen(t, quillon, undefined, { requestCert: true, ca: identity.cert });
  const fetching = fetchText({ ...at(port), tcp: false, agent: newAgent(t) });
  await t.rejects(fetching, { code: 'ERR_QUIC_TLS_ALERT', message: /requires a client certificate/ });
});
