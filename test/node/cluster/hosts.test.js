import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import https from 'node:https';
import { syncBuiltinESMExports } from 'node:module';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { MeetingPlace } from '../../../dist/node/cluster/meeting-place.js';
import { Mesh } from '../../../dist/node/cluster/mesh.js';
import { needsPosix } from '../../support/systems.js';
import { freePort, identity, until } from '../udp/support.js';

async function meet(t, port, id) {
  const place = new MeetingPlace({ address: '127.0.0.1', port }, id);
  const mesh = new Mesh(place, id, () => {});
  t.teardown(() => mesh.close());
  await mesh.greetOthers();
  return { mesh, folder: dirname(place.socketOf(id)) };
}

t.test('a later worker joins after a cleaner has been at the folder', needsPosix('Unix sockets'), async (t) => {
  for (const removed of ['.', 'secret', '1.sock']) {
    const port = await freePort();
    const { mesh, folder } = await meet(t, port, 1);
    fs.rmSync(join(folder, removed), { recursive: true });
    await until(() => ['secret', '1.sock'].every((name) => fs.existsSync(join(folder, name))));
    const later = (await meet(t, port, 2)).mesh;
    await until(() => later.peers.has(1));
    t.same(later.secret, mesh.secret, removed);
  }
});

t.test('workers meet under a TMPDIR that is too long for a socket', needsPosix('Unix sockets'), async (t) => {
  const { accessSync } = fs;
  const { env } = process;
  t.teardown(() => {
    fs.accessSync = accessSync;
    syncBuiltinESMExports();
  });
  const name = 'é'.repeat(60);
  const long = join(t.testdir({ [name]: {} }), name);
  const { TMPDIR } = env;
  t.teardown(() => (TMPDIR === undefined ? delete env.TMPDIR : Object.assign(env, { TMPDIR })));
  env.TMPDIR = long;
  let unwritable = ['/dev/shm'];
  fs.accessSync = (path, mode) => accessSync(unwritable.includes(path) ? join(long, 'absent') : path, mode);
  syncBuiltinESMExports();

  const port = await freePort();
  await meet(t, port, 1);
  const { mesh } = await meet(t, port, 2);
  await until(() => mesh.peers.has(1));
  unwritable = ['/dev/shm', '/tmp', '/var/tmp'];
  await t.rejects(meet(t, port, 3), { code: 'ERR_QUIC_CLUSTER', message: /Set TMPDIR/ });
});

t.test('on Windows a worker serves TCP, and warns once', async (t) => {
  const entry = new URL('../../../dist/node/index.js', import.meta.url);
  const app = `
    import cluster from 'node:cluster';
    import { once } from 'node:events';
    if (cluster.isPrimary) {
      cluster.fork().on('message', (message) => process.send(message));
      process.on('disconnect', () => cluster.disconnect());
    } else {
      const { createServer } = await import('${entry}');
      const { platform } = process;
      Object.defineProperty(process, 'platform', { value: 'win32' });
      const warnings = [];
      process.removeAllListeners('warning').on('warning', ({ code }) => code === 'QUILLON_NO_UDP' && warnings.push(code));
      const start = (tcp) => createServer({ ...${JSON.stringify(identity)}, tcp }, (_, res) => res.end()).listen(0, '127.0.0.1');
      const [server] = await Promise.all([start(), start()].map(async (each) => (await once(each, 'listening'), each)));
      const [{ code }] = await once(start(false), 'error');
      Object.defineProperty(process, 'platform', { value: platform });
      process.send({ port: server.address().port, warnings, code });
    }`;
  const primary = fork(join(t.testdir({ 'app.mjs': app }), 'app.mjs'), { execArgv: [] });
  t.teardown(() => primary.kill());
  const [{ port, warnings, code }] = await once(primary, 'message');
  t.same([warnings, code], [['QUILLON_NO_UDP'], 'ERR_QUIC_CLUSTER']);
  const [response] = await once(
    https.get({ host: '127.0.0.1', port, servername: 'localhost', ca: identity.cert, agent: false }),
    'response',
  );
  t.same([response.statusCode, response.headers['alt-svc'], await text(response)], [200, undefined, '']);
  primary.disconnect();
  t.same(await once(primary, 'exit'), [0, null]);
});
