// What other systems do with sockets, played by mocks. interop/suites/hosts.test.js has what a real kernel can show.
import dgram from 'node:dgram';
import dns from 'node:dns';
import { once } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import os from 'node:os';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { createServer, get } from '../../../dist/node/index.js';
import { canonical } from '../../../dist/node/sockets/index.js';
import { ServerSockets } from '../../../dist/node/udp/server-sockets.js';
import { identity, needsIPv6 } from './support.js';

function replace(t, object, name, makeReplacement) {
  const original = object[name];
  object[name] = makeReplacement(original);
  syncBuiltinESMExports();
  t.teardown(() => {
    object[name] = original;
    syncBuiltinESMExports();
  });
}

function serve(t, ...args) {
  const server = createServer({ ...identity, accelerate: false }, (req, res) => res.end(req.socket.remoteAddress));
  t.teardown(() => server.close().closeAllConnections());
  return server.listen(...args);
}

async function askOverHttp3(host, port, options) {
  const trust = { ca: identity.cert, servername: 'localhost', ecdhCurve: 'X25519' };
  const [response] = await once(get({ host, port, ...trust, agent: false, tcp: false, ...options }), 'response');
  return text(response);
}

/** Has `dgram` fail with the code that `codeFor` returns for a bind. */
function refuseBinds(t, codeFor) {
  replace(
    t,
    dgram.Socket.prototype,
    'bind',
    (bind) =>
      function (options) {
        const code = codeFor(options);
        if (!code) return bind.call(this, options);
        this.emit('error', Object.assign(new Error(`bind ${code}`), { code }));
        return this;
      },
  );
}

t.test('listen(0) gets past UDP ports that Windows has reserved', async (t) => {
  let reserved = 0;
  refuseBinds(t, ({ port }) => port !== 0 && reserved-- > 0 && 'EACCES');
  process.on('warning', ({ name }) => t.not(name, 'MaxListenersExceededWarning'));
  for (const args of [[0], [0, '127.0.0.1'], [{ port: 0, host: '127.0.0.1', signal: new AbortController().signal }]]) {
    reserved = 101;
    const server = serve(t, ...args);
    const early = server.address()?.port;
    await once(server, 'listening');
    t.match(await askOverHttp3('127.0.0.1', early ?? server.address().port), '127.0.0.1');
  }

  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  reserved = 1;
  t.match(await once(serve(t, port, '127.0.0.1'), 'error'), [{ code: 'EACCES', message: /UDP/ }], 'a named one fails');
});

t.test('without a host, every UDP socket is bound when listen returns', async (t) => {
  let binds = 0;
  refuseBinds(t, () => void binds++);
  const server = serve(t, 0);
  const atOnce = binds;
  await once(server, 'listening');
  t.ok(atOnce > 0);
  t.equal(binds, atOnce);
});

t.test('where IPv6 sockets serve only IPv6, IPv4 works and looks as it does over TCP', needsIPv6, async (t) => {
  refuseBinds(t, ({ address }) => address.startsWith('::ffff:') && 'EINVAL');
  for (const host of [undefined, '::ffff:127.0.0.1']) {
    const server = serve(t, 0, host);
    await once(server, 'listening');
    t.equal(await askOverHttp3('127.0.0.1', server.address().port), '::ffff:127.0.0.1');
    if (!host) t.equal(await askOverHttp3('::1', server.address().port), '::1');
  }
});

t.test('the socket of an address closes when the host loses it', async (t) => {
  let addresses = ['10.0.0.1', '10.0.0.2'];
  replace(t, os, 'networkInterfaces', () => () => ({ link: addresses.map((address) => ({ address })) }));
  const open = new Set();
  const provider = {
    open(options) {
      const socket = { ...options, receiveBufferSize: 2 ** 22, setRef() {}, close: () => open.delete(socket) };
      open.add(socket);
      return socket;
    },
  };
  const sockets = new ServerSockets(provider, 'none', {});
  await sockets.bind({ port: 4433, host: '0.0.0.0' });
  const scan = () => {
    sockets.scannedAt = Number.NEGATIVE_INFINITY;
    sockets.findOrCover({ address: 'unknown', port: 0 });
    return [...open].map(({ address }) => address);
  };
  addresses = ['10.0.0.2', '10.0.0.3'];
  t.same(scan(), ['0.0.0.0', '10.0.0.2', '10.0.0.3']);
  addresses = undefined;
  t.same(scan(), ['0.0.0.0', '10.0.0.2', '10.0.0.3'], 'a failure to list them closes none');
  await sockets.close();
  t.same(scan(), []);
});

t.test('an address has one spelling', async (t) => {
  t.same(['0:0::0', '::FFFF:7f00:1', 'FE80:0::1%eth0', '127.0.0.1'].map(canonical), [
    '::',
    '::ffff:127.0.0.1',
    'fe80::1%eth0',
    '127.0.0.1',
  ]);
});

t.test('servers and clients take every spelling of a host', needsIPv6, async (t) => {
  for (const [bound, dialled] of [
    ['0:0:0:0:0:0:0:0', ['::ffff:7f00:1', '::ffff:127.0.0.1', '0:0:0:0:0:0:0:1']],
    ['LocalHost', ['127.0.0.1', '::1', 'LOCALHOST']],
  ]) {
    const server = serve(t, 0, bound);
    await once(server, 'listening');
    for (const host of dialled) t.match(await askOverHttp3(host, server.address().port), /127\.0\.0\.1$|^::1$/, host);
  }
});

t.test('UDP takes the address that TCP got, whatever a second lookup says', async (t) => {
  let second;
  let calls = 0;
  replace(t, dns, 'lookup', (lookup) => (host, options, callback) => {
    if (host !== 'name.test') return lookup(host, options, callback);
    return calls++ % 2 === 0 ? lookup('127.0.0.1', options, callback) : callback(...second);
  });
  refuseBinds(t, ({ address }) => ({ '10.0.0.1': 'EADDRNOTAVAIL', 'fe80::1': 'EINVAL' })[address]);
  for (second of [[null, [{ address: '10.0.0.1' }, { address: 'fe80::1' }]], [new Error('EAI_AGAIN')]]) {
    const server = serve(t, 0, 'name.test');
    await once(server, 'listening');
    t.equal(await askOverHttp3('127.0.0.1', server.address().port), '127.0.0.1');
  }
});

t.test('an international name is sent in its ASCII form', async (t) => {
  const server = serve(t, 0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  const lookup = (_host, options, callback) => dns.lookup('127.0.0.1', options, callback);
  const [[request]] = await Promise.all([once(server, 'request'), askOverHttp3('Bücher.test', port, { lookup })]);
  t.equal(request.headers.host, `xn--bcher-kva.test:${port}`);
});
