// Whatever keeps a request of node:https from its server must keep ours from it too.
import { channel } from 'node:diagnostics_channel';
import { once } from 'node:events';
import https from 'node:https';
import net from 'node:net';
import tls from 'node:tls';
import t from 'tap';
import quillon from '../../../dist/node/index.js';
import { at, fetchText, listen, newAgent } from '../client/support.js';

let reached = 0;
const server = await listen(t, quillon, (_req, res) => res.end(String(++reached)));
const agent = newAgent(t, { keepAlive: true, fallbackDelay: 60_000 });
const options = { ...at(server.port), agent };

function blocked() {
  const socket = this instanceof net.Socket ? this : new net.Socket();
  setImmediate(() => socket.destroy(new Error('blocked')));
  return Object.assign(socket, { connecting: true });
}

function replace(t, holder, name, value) {
  const original = Object.getOwnPropertyDescriptor(holder, name);
  holder[name] = value;
  t.teardown(() => (original ? Object.defineProperty(holder, name, original) : delete holder[name]));
}

const MOCKS = {
  'Socket.prototype.connect': [net.Socket.prototype, 'connect', blocked],
  'tls.connect': [tls, 'connect', blocked],
  'Agent.prototype.createConnection': [https.Agent.prototype, 'createConnection', blocked],
  'Agent.prototype.createSocket': [https.Agent.prototype, 'createSocket', (_req, _to, done) => done(null, blocked())],
  "an agent's own createSocket": [agent, 'createSocket', (_req, _to, done) => done(null, blocked())],
};

for (const [name, mock] of Object.entries(MOCKS)) {
  t.test(`a mock of ${name} gets the request, even with a connection at hand`, async (t) => {
    const { text, version } = await fetchText(options);
    replace(t, ...mock);
    await t.rejects(fetchText(options), { message: 'blocked' });
    t.same([version, reached], ['3.0', Number(text)]);
  });
}

t.test('so it does with tcp: false, with a warning', async (t) => {
  replace(t, net.Socket.prototype, 'connect', blocked);
  process.removeAllListeners('warning');
  const warned = once(process, 'warning');
  await t.rejects(fetchText({ ...options, tcp: false }), { message: 'blocked' });
  t.match(await warned, [{ code: 'QUILLON_INTERCEPTED', message: /net.Socket.prototype.connect/ }]);
});

const { connect } = net.Socket.prototype;
function wrapped(...args) {
  return connect.apply(this, args);
}
function publishing(...args) {
  if (channel('connect').hasSubscribers) channel('connect').publish(args);
  return connect.apply(this, args);
}

for (const wrapper of [Object.assign(wrapped, { __wrapped: true, __original: connect }), publishing]) {
  t.test(`a tracer's ${wrapper.name} connect leaves HTTP/3 on`, async (t) => {
    replace(t, net.Socket.prototype, 'connect', wrapper);
    t.equal((await fetchText(options)).version, '3.0');
  });
}

t.test("an agent in the place of Node's global one gets the request", async (t) => {
  replace(t, https, 'globalAgent', Object.assign(new https.Agent(), { createConnection: blocked }));
  await t.rejects(fetchText(at(server.port)), { message: 'blocked' });
});

t.test("roots that are added to Node's global agent count", async (t) => {
  const { ca, ...untrusting } = at(server.port);
  replace(t, https.globalAgent.options, 'ca', ca);
  t.teardown(() => quillon.globalAgent.destroy());
  t.equal((await fetchText({ ...untrusting, tcp: false })).version, '3.0');
});
