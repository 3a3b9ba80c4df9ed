import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import t from 'tap';
import { WebSocketServer } from 'ws';
import quillon, { fetch as ourFetch } from '../../../dist/node/index.js';
import {
  HOST,
  identity,
  listen,
  listenBeside,
  listenSilently,
  newAgent,
  SMALL_WINDOW,
  until,
} from '../client/support.js';
import { echo, scenarios } from './scenarios.js';

const TLS = { ca: identity.cert, servername: 'localhost', ecdhCurve: 'X25519' };
const originOf = ({ port }) => `https://${HOST}:${port}`;
const GLOBAL_KEYS = [2, 1].map((version) => Symbol.for(`undici.globalDispatcher.${version}`));

/** Node does not export the class of its dispatcher, but makes one as soon as `fetch` is loaded. */
function nodeDispatcher(t) {
  void new Response();
  const installed = GLOBAL_KEYS.map((key) => globalThis[key]).find(Boolean);
  const dispatcher = new installed.constructor({ connect: TLS });
  t.teardown(() => dispatcher.destroy());
  return dispatcher;
}

let current = echo;
const versions = new Set();
function handle(req, res) {
  versions.add(req.httpVersion);
  current(req, res);
}
const tcp = await listen(t, https, handle);
const quic = await listen(t, quillon, handle, { tcp: false, ...SMALL_WINDOW });
const plain = http.createServer(echo).listen(0, HOST);
await once(plain, 'listening');
t.teardown(() => plain.close().closeAllConnections());
const plainOrigin = `http://${HOST}:${plain.address().port}`;

const reference = nodeDispatcher(t);
const agent = newAgent(t, { ...TLS, ...SMALL_WINDOW, keepAlive: true, fallbackDelay: 60_000 });

async function play({ serve = echo, run }, server, dispatcher) {
  const shared = { controller: new AbortController(), plainOrigin };
  current = (req, res) => serve(req, res, shared);
  try {
    return await run((path, init) => fetch(originOf(server) + path, { ...init, dispatcher }), shared);
  } catch ({ name, message, cause }) {
    return { error: name, message, cause: cause?.code ?? cause?.message };
  }
}

for (const [name, scenario] of Object.entries(scenarios)) {
  t.test(name, async (t) => {
    const expected = await play(scenario, tcp, reference);
    t.hasStrict(expected, scenario.expect, "Node's dispatcher does what the scenario is about");
    t.strictSame(await play(scenario, quic, agent), expected, 'HTTP/3 does the same');
    t.strictSame(await play(scenario, tcp, agent), expected, 'and so does TCP');
  });
}

t.test('where UDP is silent, a streamed request goes over TCP once', async (t) => {
  let requests = 0;
  const server = await listenBeside(
    t,
    (req, res) => ++requests && echo(req, res),
    (port) => listenSilently(t, port),
  );
  const init = { method: 'POST', body: new Blob(['a', 'b']).stream(), duplex: 'half' };
  const response = await ourFetch(originOf(server), { ...init, agent: newAgent(t, { ...TLS, fallbackDelay: 1 }) });
  t.same([(await response.json()).body, requests], ['ab', 1]);
});

t.test("a certificate's error is the cause, as with Node's dispatcher", async (t) => {
  const { cause } = await fetch(originOf(tcp)).catch((error) => error);
  await t.rejects(ourFetch(originOf(quic), { agent: newAgent(t, { tcp: false }) }), { cause: { code: cause.code } });
});

t.test('the export uses globalAgent, and takes what fetch takes', async (t) => {
  const original = quillon.globalAgent;
  quillon.globalAgent = agent;
  t.teardown(() => {
    quillon.globalAgent = original;
  });
  current = echo;
  versions.clear();
  const url = originOf(quic);
  const ask = async (...args) => (await ourFetch(...args)).json();
  t.match(await ask(new URL('/a', url)), { url: '/a' });
  t.match(await ask(new Request(url, { referrer: `${url}/from` })), { headers: { referer: `${url}/from` } });
  t.match(await ask(url, new Request(url, { method: 'PUT', body: 'in' })), { method: 'PUT', body: 'in' });
  t.strictSame([...versions], ['3.0']);
  t.equal(await (await ourFetch('data:,text')).text(), 'text');
  t.match(await ask(originOf(tcp), { dispatcher: reference }), { url: '/' });
  await t.rejects(ourFetch(url, { agent: {} }), { code: 'ERR_INVALID_ARG_TYPE' });
  await t.rejects(ourFetch(plainOrigin, { agent: newAgent(t, { tcp: false }) }), { cause: { message: /"tcp"/ } });
});

t.test('close waits for requests, and destroy ends them', async (t) => {
  const waiting = [];
  current = (_req, res) => waiting.push(res);
  const own = newAgent(t, { ...TLS, tcp: false });
  const answered = ourFetch(originOf(quic), { agent: own });
  await until(() => waiting.length === 1);
  const closed = own.close();
  waiting[0].end('late');
  t.equal(await (await answered).text(), 'late');
  await closed;
  const cutOff = ourFetch(originOf(quic), { agent: own });
  await until(() => waiting.length === 2);
  own.destroy();
  await t.rejects(cutOff, { cause: { code: 'UND_ERR_DESTROYED' } });
});

t.test('a WebSocket takes TCP', { skip: !globalThis.WebSocket && 'needs Node 22' }, async (t) => {
  const server = await listen(t, quillon);
  new WebSocketServer({ server }).on('connection', (socket) => socket.send('hello'));
  const socket = new WebSocket(`wss://${HOST}:${server.port}`, { dispatcher: agent });
  t.equal((await once(socket, 'message'))[0].data, 'hello');
  socket.close();
  await once(socket, 'close');
});
