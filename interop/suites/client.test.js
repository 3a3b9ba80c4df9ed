// `request`, `get` and `Agent` against servers that we did not write.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { Agent, get, request } from '../../dist/node/index.js';
import {
  freePort,
  needs,
  scratchFolder,
  spawnNginx,
  startCaddy,
  startGtlsserver,
  startNginx,
  testIdentity,
} from '../launch/index.js';

const root = scratchFolder('client');
const LARGE = randomBytes(2_000_000);
writeFileSync(join(root, 'large'), LARGE);
writeFileSync(join(root, 'small'), 'hello');

async function start(t, launch, options) {
  const server = await launch({ root, ...options });
  const agent = new Agent({ ca: server.identity.ca, keepAlive: true, tcp: false });
  t.teardown(() => {
    agent.destroy();
    return server.stop();
  });
  const fetch = async (path, requestOptions, content) => {
    const [res] = await once(request(server.origin + path, { agent, ...requestOptions }).end(content), 'response');
    const { socket } = res;
    return { res, socket, quic: socket.connection.quic, body: await buffer(res) };
  };
  return { server, agent, fetch };
}

const SERVERS = [
  ['nginx', startNginx],
  ['caddy', startCaddy],
  ['gtlsserver', startGtlsserver, { args: ['--quiet'] }],
];

for (const [name, launch, options] of SERVERS) {
  t.test(name, needs(name), async (t) => {
    const { server, agent, fetch } = await start(t, launch, options);
    const first = await fetch('/large');
    t.same([first.res.httpVersion, first.res.statusCode, first.body.equals(LARGE)], ['3.0', 200, true]);

    const head = await fetch('/large', { method: 'HEAD' });
    t.same([head.res.headers['content-length'], head.body.length], [`${LARGE.length}`, 0]);
    t.equal((await fetch('/missing')).res.statusCode, 404);
    const secrets = { authorization: 'Bearer a', cookie: 'a=1' };
    t.equal((await fetch('/small', { headers: secrets })).res.statusCode, 200, 'fields that are never indexed');

    const controller = new AbortController();
    const req = get(`${server.origin}/large`, { agent, signal: controller.signal }, (res) => {
      res.on('error', () => {}).once('data', () => controller.abort());
    });
    t.equal((await once(req, 'error'))[0].code, 'ABORT_ERR');

    const fields = (i) => ({ 'x-request': `${i % 40}`.repeat(60), cookie: `session=${'s'.repeat(30)}` });
    const many = await Promise.all(Array.from({ length: 300 }, (_, i) => fetch('/small', { headers: fields(i) })));
    t.ok(
      many.every(({ res, body }) => res.statusCode === 200 && `${body}` === 'hello'),
      '300 requests at once',
    );
    t.ok(
      many.every(({ quic }) => quic === first.quic),
      'all on the first connection, which the abort left alive',
    );

    agent.destroy();
    t.ok((await fetch('/small')).socket.isSessionReused(), 'the next connection is resumed');

    const untrusting = get(`${server.origin}/small`, { agent: false, fallbackDelay: 60_000 });
    t.equal((await once(untrusting, 'error'))[0].code, 'UNABLE_TO_VERIFY_LEAF_SIGNATURE');
  });
}

t.test('nginx sends GOAWAY every 10 requests, and none is lost or done twice', needs('nginx'), async (t) => {
  // nginx closes a connection that reaches twice its limit, so no more than that may be on the way.
  const directives = 'keepalive_requests 10; http3_max_concurrent_streams 9;';
  const { fetch } = await start(t, startNginx, { directives });
  const contents = Array.from({ length: 60 }, () => randomBytes(5000));
  const results = await Promise.all(contents.map((content, i) => fetch(`/upload-${i}`, { method: 'PUT' }, content)));
  t.same(new Set(results.map(({ res }) => res.statusCode)), new Set([201]), 'a second PUT would get 204');
  t.ok(contents.every((content, i) => content.equals(readFileSync(join(root, `upload-${i}`)))));
  t.ok(new Set(results.map(({ quic }) => quic)).size >= 6);
});

t.test('nginx refuses an upload before it is over', needs('nginx'), async (t) => {
  const { fetch } = await start(t, startNginx, { directives: 'location /small-only { client_max_body_size 1k; }' });
  t.equal((await fetch('/small-only', { method: 'PUT' }, LARGE)).res.statusCode, 413);
});

t.test('gtlsserver sends trailers', needs('gtlsserver'), async (t) => {
  const { fetch } = await start(t, startGtlsserver, { args: ['--quiet', '--send-trailers'] });
  t.same((await fetch('/small')).res.trailers, { 'x-ngtcp2-stream-id': '0' });
});

t.test('an nginx without QUIC is reached over TCP', needs('nginx'), async (t) => {
  const { ca, certFile, keyFile } = await testIdentity();
  const port = await freePort('127.0.0.1');
  const temporary = ['client_body', 'proxy', 'fastcgi', 'scgi', 'uwsgi'].map((name) => `${name}_temp_path ${name};`);
  const site = `listen 127.0.0.1:${port} ssl; ssl_certificate ${certFile}; ssl_certificate_key ${keyFile}; root ${root};`;
  const server = spawnNginx(`http { ${temporary.join(' ')} access_log off; server { ${site} } }`, {
    logLevel: 'notice',
  });
  t.teardown(() => server.stop());
  await server.waitFor(/getrlimit/);
  const [res] = await once(get(`https://127.0.0.1:${port}/large`, { ca, agent: false }), 'response');
  t.same([res.httpVersion, LARGE.equals(await buffer(res))], ['1.1', true]);
});
