import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { Agent, get } from '../../dist/node/index.js';
import {
  freePort,
  gtlsclient,
  isUdpBound,
  needs,
  nginxStreamModule,
  scratchFolder,
  spawnNginx,
  testIdentity,
  until,
} from '../launch/index.js';
import { startApp } from './deploy/start.js';

t.test("ngtcp2's client keeps its worker through NAT rebinding", needs('gtlsclient'), async (t) => {
  const port = await freePort();
  const app = await startApp(t, { port, host: '127.0.0.1', workers: 3 });
  const size = 300_000;
  const answers = await Promise.all(
    Array.from({ length: 12 }, async () => {
      const folder = scratchFolder();
      const flags = [`--download=${folder}`, '--change-local-addr=1s', '--nat-rebinding', '--delay-stream=1500ms'];
      const { log } = await gtlsclient([`https://127.0.0.1:${port}/file?size=${size}`], flags);
      const body = readFileSync(join(folder, `file?size=${size}`), 'utf8');
      return { complete: body.length === size, rebound: /Local address is now/.test(log), ...JSON.parse(body) };
    }),
  );
  t.ok(answers.every(({ complete, rebound }) => complete && rebound));
  t.ok(new Set(answers.map(({ name }) => name)).size > 1, 'the workers share the clients');
  t.equal(await app.stop(), 0);
  t.match(app.log, /"datagramsForwarded":[1-9]/);
});

t.test("two servers behind nginx's stream balancer", needs('nginx', 'gtlsclient'), async (t) => {
  const { ca } = await testIdentity();
  const [front, ...ports] = [await freePort(), await freePort(), await freePort()];
  const secret = randomBytes(32).toString('hex');
  const start = (index, name) => startApp(t, { name, port: ports[index], host: '127.0.0.1', secret });
  const apps = await Promise.all([start(0, 'a'), start(1, 'b')]);
  // As in docs/deploy.md, but in turns and not by the client's address, which is the same for all clients here.
  const nginx = spawnNginx(
    `stream {
      upstream app { ${ports.map((port) => `server 127.0.0.1:${port} max_fails=0;`).join(' ')} }
      server { listen 127.0.0.1:${front} udp; proxy_pass app; proxy_timeout 60s; }
      server { listen 127.0.0.1:${front}; proxy_pass app; }
    }`,
    { modules: nginxStreamModule() },
  );
  t.teardown(() => nginx.stop());
  await nginx.waitFor(() => isUdpBound(front));
  const origin = `https://127.0.0.1:${front}`;

  await t.test("ngtcp2's client resumes on the other server", async (t) => {
    const folder = scratchFolder();
    const flags = [`--download=${folder}`, `--session-file=${folder}/session`, `--tp-file=${folder}/parameters`];
    const visit = async () => {
      await gtlsclient([`${origin}/answer`], flags);
      return JSON.parse(readFileSync(join(folder, 'answer'), 'utf8'));
    };
    const [first, second] = [await visit(), await visit()];
    t.not(first.name, second.name);
    t.same([first.resumed, second.resumed], [false, true]);
  });

  await t.test('a rolling restart under load loses no request', async (t) => {
    const served = new Map();
    const failures = [];
    let running = true;
    // Each client is replaced now and then, so new connections arrive in every phase of the restart.
    const load = async () => {
      while (running) {
        const agent = new Agent({ ca, keepAlive: true });
        for (let i = 0; i < 10; i++) {
          try {
            const [response] = await once(get(`${origin}/?delay=${10 * i}&size=5000`, { agent }), 'response');
            const { name, version } = await json(response);
            served.set(`${name} ${version}`, (served.get(`${name} ${version}`) ?? 0) + 1);
          } catch (error) {
            failures.push(error);
          }
        }
        agent.destroy();
      }
    };
    const clients = Array.from({ length: 8 }, (_, i) => sleep(50 * i).then(load));
    const serves = (name) => until(() => served.get(`${name} 3.0`) >= 20, `${name} to serve HTTP/3`);
    try {
      await Promise.all([serves('a'), serves('b')]);
      for (const [index, name] of ['new a', 'new b'].entries()) {
        t.equal(await apps[index].stop(), 0, 'the old server exits by itself');
        apps[index] = await start(index, name);
        await serves(name);
      }
    } finally {
      running = false;
      await Promise.all(clients);
    }
    t.same(failures, []);
    t.comment(JSON.stringify(Object.fromEntries(served)));
  });
});
