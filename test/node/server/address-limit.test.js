import { once } from 'node:events';
import net from 'node:net';
import t from 'tap';
import { clientOf } from '../../../dist/node/address-limit.js';
import { connect as connectSession } from '../../../dist/node/fallback/client.js';
import { createServer, WebTransport } from '../../../dist/node/index.js';
import { connect, identity, serve, until } from './clients.js';

const version = (req, res) => res.end(req.httpVersion);
const count = (server) => new Promise((resolve) => server.getConnections((_error, n) => resolve(n)));

t.test('what counts as one client', async (t) => {
  const clients = [
    ['10.1.2.3', '::ffff:10.1.2.3', '::FFFF:a01:203', '0:0:0:0:0:ffff:10.1.2.3'],
    ['10.1.2.4', '::ffff:10.1.2.4'],
    ['2001:db8::1', '2001:db8::ffff:10.1.2.3', '2001:0db8:0:0:1:2:3:4', '2001:db8::'],
    ['2001:db8:0:1::1', '2001:db8::1:2:3:4:5'],
    ['fe80::1%eth0', 'fe80::2'],
    ['::1'],
  ].map((addresses) => [...new Set(addresses.map(clientOf))]);
  t.ok(clients.every((names) => names.length === 1));
  t.equal(new Set(clients.flat()).size, clients.length);
});

t.test('bad limits are named', async (t) => {
  t.throws(() => createServer({ maxConnectionsPerAddress: 0 }), /"maxConnectionsPerAddress"/);
  t.throws(() => createServer({ webTransport: { maxSessionsPerAddress: '1' } }), /maxSessionsPerAddress"/);
});

t.test('maxConnectionsPerAddress counts both transports, and no other client', async (t) => {
  const server = await serve(t, { maxConnectionsPerAddress: 2 }, version);
  const drops = [];
  server.on('drop', ({ remoteAddress }) => drops.push(remoteAddress));
  const open = (protocol) => connect(t, protocol, server.port);
  const [h1, h3] = [await open('h1'), await open('h3')];
  await Promise.all([h1.fetch(), h3.fetch()]);
  t.match(await (await open('h1')).fetch(), { aborted: true });
  await t.rejects(open('h3'), { code: 'ERR_QUIC_CONNECTION_REFUSED' });
  t.strictSame([...new Set(drops)], ['127.0.0.1']);

  const stranger = Object.defineProperty(new net.Socket(), 'remoteAddress', { value: '127.0.0.2' });
  t.teardown(() => stranger.destroy());
  t.ok(server.emit('connection', stranger) && !stranger.destroyed);

  h1.close();
  h3.close();
  await until(async () => (await count(server)) === 0);
  for (const protocol of ['h3', 'h1'])
    t.match(await (await open(protocol)).fetch(), { aborted: false }, 'room comes back');
});

t.test('a handshake that has not proven its address counts for nothing, and cannot slip past', async (t) => {
  const held = [];
  const SNICallback = (name, callback) => (name === 'held' ? held.push(callback) : callback(null));
  const server = await serve(t, { maxConnectionsPerAddress: 1, SNICallback }, version);
  const late = connect(t, 'h3', server.port, { servername: 'held', rejectUnauthorized: false });
  await until(() => held.length === 1);
  t.match(await (await connect(t, 'h3', server.port)).fetch(), { text: '3.0' });
  held[0](null);
  t.match(await (await late).closed, { code: 0x107 });
});

t.test('maxSessionsPerAddress counts HTTP/3 and WebSockets, by the address of the handshake', async (t) => {
  const server = await serve(t, { webTransport: { maxSessionsPerAddress: 2, fallback: true } });
  const accepted = [];
  server.on('webtransport', (request) => accepted.push(request.accept()));
  const url = `https://localhost:${server.port}/`;
  const options = { ca: identity.cert };
  const overQuic = async () => {
    const session = new WebTransport(url, options);
    return session.ready.then(() => session);
  };
  const overTcp = () => connectSession(url, { ...options, forceFallback: true });
  const first = await overQuic();
  await overTcp();
  await t.rejects(overTcp());
  // As after a migration to an address that the client has forged.
  server.once('secureConnection', ({ connection }) =>
    Object.defineProperty(connection.quic, 'remote', { value: { address: '127.0.0.2', port: 1024 } }),
  );
  await t.rejects(overQuic(), /429/);
  first.close();
  await accepted[0].closed;
  await until(() => overQuic().catch(() => false));
  t.equal(accepted.length, 3);
  server.closeAllConnections();
  await once(server.close(), 'close');
});
