// The endpoint for the QUIC Interop Runner, as processes: its client against its server, with the relay watching.
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { Relay } from '../../dist/relay/index.js';
import { Child, freePort, run, scratchFolder, testIdentity } from '../launch/index.js';
import { Capture } from '../wire/capture.js';
import { V2 } from '../wire/packets.js';

const MAIN = join(import.meta.dirname, '../endpoint/main.js');
const HOST = '127.0.0.1';
const { key, cert } = await testIdentity();
t.jobs = 3;

function container(ROLE, TESTCASE, files, more) {
  const root = scratchFolder(ROLE);
  const served = Object.entries(files).map(([name, bytes]) => [`www/${name}`, bytes]);
  for (const [path, bytes] of [['certs/priv.key', key], ['certs/cert.pem', cert], ...served]) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), bytes);
  }
  const env = { ROLE, TESTCASE, ENDPOINT_ROOT: root, SSLKEYLOGFILE: join(root, 'keys.log'), ...more };
  return { env, read: (path) => readFileSync(join(root, path)) };
}

/** `requests` are the client's paths. Resolves to the client's exit and the connections on the wire. */
async function exchange(t, server, client, requests) {
  // The second is the preferred address.
  const port = await freePort(HOST, 2);
  const child = new Child(process.execPath, [MAIN], {
    env: { ...server.env, ENDPOINT_HOST: HOST, ENDPOINT_PORT: port },
  });
  t.teardown(() => child.stop());
  await child.waitFor(/Listening/);
  const capture = new Capture();
  const impairment = { delay: 5 };
  const relay = await Relay.start({ target: { address: HOST, port }, hosts: [HOST], impairment, observer: capture });
  const REQUESTS = requests.map((path) => `https://${HOST}:${relay.port}/${path}`).join(' ');
  const result = await run(process.execPath, [MAIN], { env: { ...client.env, REQUESTS } });
  relay.close();
  await capture.decrypt(server.read('keys.log').toString());
  return { ...result, log: result.log + child.log, connections: capture.connections };
}

const makeFiles = (prefix, count, size) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`${prefix}${index}`, randomBytes(size)]));

function checkFiles(t, { code, log }, receiver, files) {
  t.equal(code, 0, 'the client succeeds', { log });
  t.ok(
    Object.entries(files).every(([name, bytes]) => receiver.read(`downloads/${name}`).equals(bytes)),
    'the files match',
  );
}

const alpn = (connection) => connection.message('server', 'EncryptedExtensions').alpn;

/** By the server's and the client's TESTCASE: what the connections must show. */
const QUIC_CASES = {
  'handshake handshake': ([only, ...more]) => alpn(only) === 'hq-interop' && !only.retry && more.length === 0,
  'transfer transfer': ([only]) => only.frames('client', 'MAX_STREAM_DATA').length > 0,
  'chacha20 chacha20': ([only]) => only.suite.name.includes('CHACHA20'),
  'retry retry': ([only]) => only.retry,
  'v2 v2': ([only]) => only.version === V2,
  'transfer keyupdate': ([only]) => only.packets.some(({ from, generation }) => from === 'server' && generation > 0),
  'multiconnect multiconnect': (all) => all.length === 3,
  'resumption resumption': ([, second]) => second.message('server', 'ServerHello').resumed,
  'zerortt zerortt': ([, second]) =>
    second.frames('client', 'STREAM')[0].packet.type === '0rtt' &&
    second.message('server', 'EncryptedExtensions').earlyData,
  'connectionmigration transfer': ([only]) => only.parameters('server').has(0x0dn),
  'http3 http3': ([only]) => alpn(only) === 'h3',
};

for (const [name, check] of Object.entries(QUIC_CASES)) {
  t.test(name, async (t) => {
    const [serverCase, clientCase] = name.split(' ');
    const files = makeFiles('file', 3, 150_000);
    const client = container('client', clientCase, {});
    const result = await exchange(t, container('server', serverCase, files), client, Object.keys(files));
    checkFiles(t, result, client, files);
    t.ok(check(result.connections), 'the wire shows the feature');
  });
}

t.test("WebTransport handshake: both save the client's first protocol that the server has", async (t) => {
  const server = container('server', 'handshake', {}, { PROTOCOLS: 'x c b' });
  const client = container('client', 'handshake', {}, { PROTOCOLS: 'a b c' });
  const result = await exchange(t, server, client, ['room']);
  for (const end of [server, client]) checkFiles(t, result, end, { 'negotiated_protocol.txt': Buffer.from('b') });
});

for (const kind of ['unidirectional', 'bidirectional', 'datagram']) {
  const [count, size] = kind === 'datagram' ? [40, 998] : [2, 100_000];
  const files = { ...makeFiles('one/file', count, size), ...makeFiles('two/file', 1, size) };
  const PROTOCOLS = 'files';

  t.test(`WebTransport transfer-${kind}-receive`, async (t) => {
    const client = container('client', `transfer-${kind}-receive`, {}, { PROTOCOLS });
    const result = await exchange(t, container('server', 'transfer', files, { PROTOCOLS }), client, Object.keys(files));
    checkFiles(t, result, client, files);
    t.equal(result.connections.length, 1, 'both sessions share a connection');
  });

  t.test(`WebTransport transfer-${kind}-send`, async (t) => {
    const server = container(
      'server',
      `transfer-${kind}-send`,
      {},
      { PROTOCOLS, REQUESTS: Object.keys(files).join(' ') },
    );
    const result = await exchange(t, server, container('client', 'transfer', files, { PROTOCOLS }), ['one', 'two']);
    checkFiles(t, result, server, files);
  });
}

t.test('a file outside /www is not served, and the client exits with 1', async (t) => {
  const client = container('client', 'handshake', {});
  t.equal((await exchange(t, container('server', 'handshake', {}), client, ['..%2fcerts%2fpriv.key'])).code, 1);
});

t.test('an unknown case exits with 127', async (t) => {
  for (const role of ['client', 'server'])
    t.equal((await run(process.execPath, [MAIN], container(role, 'toString', {}))).code, 127);
});
