// With the fallback on, an offer to upgrade that is not the fallback's fares as it does on node:https.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { connect as connectTcp } from 'node:net';
import { connect as connectTls } from 'node:tls';
import t from 'tap';
import { connect } from '../../dist/node/fallback/client.js';
import { createServer, generateCertificate } from '../../dist/node/index.js';

const { key, cert } = await generateCertificate();
const H2C = 'Connection: Upgrade\r\nUpgrade: h2c\r\n';
const OURS = 'Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Protocol: webtransport.quillon.v1\r\n';
const head = (method, fields) => `${method} / HTTP/1.1\r\nHost: localhost\r\n${fields}\r\n`;
const LAST = head('GET', 'Connection: close\r\n');

async function echo(request, response) {
  response.sendDate = false;
  response.end(`${request.method} [${(await request.toArray()).join('')}]`);
}

async function listen(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return server;
}

/** Sends the first part, and each further one once the server has the head of a request, or has answered. */
async function converse(server, [first, ...rest]) {
  const socket = connectTls({ port: server.address().port, host: '127.0.0.1', ca: cert });
  const advance = () => setImmediate(() => rest.length > 0 && socket.write(rest.shift()));
  const onRequest = (_, response) => [advance(), response.once('finish', advance)];
  server.on('request', onRequest);
  socket.write(first);
  const text = (await socket.toArray()).join('');
  server.off('request', onRequest);
  return text.replace(/^alt-svc:.*\r\n/gim, '');
}

const CLOSING = H2C.replace('Upgrade', 'Upgrade, close');
const CONVERSATIONS = {
  'no body, on a connection that stays open': [head('GET', H2C), '', LAST],
  'a body with the head': [`${head('POST', `${H2C}Content-Length: 5\r\n`)}hello`, '', LAST],
  'a late body': [head('POST', `${CLOSING}Content-Length: 5\r\n`), 'hello'],
  'a late chunked body': [head('PUT', `${CLOSING}Transfer-Encoding: chunked\r\n`), '2\r\nhi\r\n0\r\n\r\n'],
  'Expect: 100-continue': [head('POST', `${CLOSING}Content-Length: 2\r\nExpect: 100-continue\r\n`), 'hi'],
  'an unknown expectation': [head('GET', `${CLOSING}Expect: more\r\n`)],
  'no Host': [`GET / HTTP/1.1\r\n${H2C}\r\n`],
  "the fallback's subprotocol on a POST": [head('POST', `${OURS}Connection: close\r\nContent-Length: 2\r\n`), 'hi'],
  "the fallback's subprotocol with a body": [head('GET', `${OURS}Connection: close\r\nContent-Length: 2\r\n`), 'hi'],
  "the fallback's subprotocol without the wish to upgrade": [
    head('GET', OURS.replace('Connection: Upgrade', 'Connection: close')),
  ],
  CONNECT: ['CONNECT localhost:1 HTTP/1.1\r\nHost: localhost\r\n\r\n'],
};

const withFallback = (options) => createServer({ key, cert, webTransport: { fallback: true }, ...options }, echo);

async function opensSession(server, options = {}) {
  server.once('webtransport', (request) => request.accept());
  const session = await connect(`https://127.0.0.1:${server.address().port}/`, {
    ca: cert,
    forceFallback: true,
    ...options,
  });
  session.close();
  return session.reliability === 'reliable-only';
}

t.test('upgrades that nobody takes', async (t) => {
  const [ours, reference] = [await listen(t, withFallback()), await listen(t, https.createServer({ key, cert }, echo))];
  const undated = async (server, parts) => (await converse(server, parts)).replace(/^date:.*\r\n/gim, '');
  for (const [name, parts] of Object.entries(CONVERSATIONS)) {
    t.equal(await undated(ours, parts), await undated(reference, parts), name);
  }
  t.match(await converse(ours, CONVERSATIONS['a late body']), /200 OK.*POST \[hello\]$/s);
  t.equal(ours.listenerCount('upgrade'), 0);
  t.ok(await opensSession(ours.removeAllListeners('upgrade')), 'the fallback needs no listener of its own');
  t.equal(ours.listenerCount('upgrade'), 0);
});

t.test('shouldUpgradeCallback decides on the others alone', async (t) => {
  const asked = [];
  const shouldUpgradeCallback = ({ headers }) => asked.push(headers.upgrade) < 0;
  const server = await listen(t, withFallback({ shouldUpgradeCallback }));
  if (!server.shouldUpgradeCallback) return t.pass('this Node has no such option', { skip: true });
  server.on('upgrade', () => t.fail('the callback refused it'));
  t.match(await converse(server, CONVERSATIONS['a late body']), /POST \[hello\]$/);
  t.ok(await opensSession(server));
  t.same(asked, ['h2c']);
});

t.test('upgrades that a plain server passes on', async (t) => {
  const server = await listen(t, withFallback());
  const plain = await listen(t, http.createServer());
  plain.on('upgrade', (...args) => server.emit('upgrade', ...args));
  const { port } = plain.address();
  const ask = async (text) => {
    const socket = connectTcp(port, '127.0.0.1');
    socket.write(text);
    return (await socket.toArray()).join('');
  };
  t.ok(await opensSession(server, { fallbackUrl: `ws://127.0.0.1:${port}/` }));
  t.match(await ask(head('GET', H2C)), /200 OK.*GET \[\]$/s);
  t.match(await ask(head('POST', `${H2C}Content-Length: 5\r\n`)), /^HTTP\/1.1 400/);
  t.match(await ask(head('GET', `${OURS}Transfer-Encoding: chunked\r\n`)), /^HTTP\/1.1 400/);
});
