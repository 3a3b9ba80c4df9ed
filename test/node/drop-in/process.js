// What shows only in a process of its own.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import t from 'tap';
import { identity } from '../client/support.js';

const ENTRY = JSON.stringify(join(import.meta.dirname, '../../../dist/node/index.js'));
const runNode = async (...args) => JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);

t.test('each exception of the app is uncaught once', async (t) => {
  const { client, server } = await runNode(join(import.meta.dirname, 'throwing-app.js'));
  for (const [side, { node, ...ours }] of Object.entries({ client, server })) {
    const thrown = (list) => list.filter((entry) => !entry.startsWith('event HPE_'));
    // Node's parser tells of the exception again if more bytes come.
    const expected = Object.fromEntries(Object.entries(node).map(([site, list]) => [site, thrown(list)]));
    t.ok(Object.values(expected).every((list) => list[0] === 'mine'));
    if (side === 'server') expected['a write callback, then the one of end'] = ['mine', 'second'];
    for (const [protocol, actual] of Object.entries(ours)) t.strictSame(actual, expected, `${side}, ${protocol}`);
  }
});

const PROGRAM = `
  const Module = require('node:module');
  const http = require('node:http');
  const net = require('node:net');
  const identity = ${JSON.stringify({ key: String(identity.key), cert: String(identity.cert) })};
  const names = () => [globalThis, Reflect].flatMap(Reflect.ownKeys).map(String);
  const [before, seen, failures] = [names(), [], []];
  const { require: load } = Module.prototype;
  Module.prototype.require = function (id) {
    seen.push(id);
    return load.call(this, id);
  };
  const { connect } = net.Socket.prototype;
  net.Socket.prototype.connect = function () {
    setImmediate(() => this.destroy(new Error('blocked')));
    return this;
  };
  const https = require(${ENTRY});
  Module.prototype.require = load;

  function failWith(holder, name, value, start) {
    const original = holder[name];
    holder[name] = value;
    try {
      start();
    } catch (error) {
      failures.push(error.code + ' ' + error.message);
    }
    holder[name] = original;
  }
  failWith(http.OutgoingMessage.prototype, '_storeHeader', undefined, () => https.createServer(identity));
  failWith(http.OutgoingMessage.prototype, 'write', () => true, () => https.createServer(identity));
  failWith(http.IncomingMessage.prototype, '_addHeaderLines', undefined, () => https.get('https://localhost'));

  const server = https.createServer({ ...identity, http2: true }, (req, res) => res.end()).listen(0, '127.0.0.1', () => {
    const options = { host: '127.0.0.1', port: server.address().port, servername: 'localhost', ca: identity.cert };
    const report = (blocked) => async (res) => {
      server.on('webtransport', (request) => request.accept());
      const { ca, servername } = options;
      await new https.WebTransport('https://127.0.0.1:' + options.port, { ca, servername }).ready;
      const added = names().filter((name) => !before.includes(name));
      const result = { added, seen, failures, blocked: blocked.message, version: res.httpVersion };
      process.stdout.write(JSON.stringify(result), () => process.exit());
    };
    https.get(options, report({})).on('error', (error) => {
      net.Socket.prototype.connect = connect;
      https.get({ ...options, tcp: false }, report(error));
    });
  });
`;

t.test('a CommonJS app', async (t) => {
  const { added, seen, failures, blocked, version } = await runNode('-e', PROGRAM);
  t.strictSame(added, [], 'nothing is added to globalThis or Reflect');
  t.ok(seen.includes('node:https') && seen.includes('node:http'), "a tracer's hook on require is set off");
  t.same([blocked, version], ['blocked', '3.0'], 'a mock that was there first holds until it is taken away');
  t.match(failures, [
    /^ERR_QUIC_UNSUPPORTED_NODE Quillon's server .* ServerResponse._storeHeader\./,
    /^ERR_QUIC_UNSUPPORTED_NODE Quillon's server .* ServerResponse._send\./,
    /^ERR_QUIC_UNSUPPORTED_NODE Quillon's client .* IncomingMessage._addHeaderLines\./,
  ]);
});
