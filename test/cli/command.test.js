import { spawn } from 'node:child_process';
import { createHash, randomBytes, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import nodeHttps from 'node:https';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import t from 'tap';
import { DURATION, PORT, printable, readQuantity } from '../../dist/cli/command.js';
import { formatBytes } from '../../dist/cli/progress.js';
import { createServer, generateCertificate, request } from '../../dist/node/index.js';
import { IS_WINDOWS, needsPosix } from '../support/systems.js';

const MAIN = join(import.meta.dirname, '../../dist/cli/main.js');
const { key, cert } = await generateCertificate();
const content = randomBytes(100_000);
const cwd = t.testdir({
  'ca.pem': cert,
  'both.pem': key + cert,
  site: { 'index.html': 'home', 'data.bin': content, '.env': 'hidden' },
  linked: IS_WINDOWS ? {} : { 'live.pem': t.fixture('symlink', '../both.pem') },
  keyed: { 'key.pem': key },
  saved: { 'old.txt': 'old' },
});

function start(...args) {
  // The accelerated path makes Node warn about node:ffi.
  const child = spawn(process.execPath, ['--disable-warning=ExperimentalWarning', MAIN, ...args], { cwd });
  const firstOutput = once(child.stdout, 'data').then(String);
  const chunks = [];
  child.stdout.on('data', (chunk) => chunks.push(chunk));
  const result = Promise.all([once(child, 'close'), text(child.stderr)]).then(([[code], stderr]) => {
    const bytes = Buffer.concat(chunks);
    return { code, bytes, stdout: String(bytes), stderr };
  });
  return { child, firstOutput, result };
}

/** Runs a command in this process, which is far cheaper than a new one. */
const inProcess = async (name, ...args) => (await import(`../../dist/cli/${name}.js`)).run(args);

const quillon = (...args) => start(...args).result;

/** Starts a command that runs until it is interrupted, and reads its port from its first line. */
async function background(t, ...args) {
  const { child, firstOutput, result } = start(...args);
  t.teardown(() => child.kill('SIGKILL'));
  const greeting = await Promise.race([firstOutput, result.then(({ stderr }) => Promise.reject(new Error(stderr)))]);
  return { port: Number(/localhost:(\d+)/.exec(greeting)[1]), child, stop: () => child.kill('SIGINT') && result };
}

async function listening(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return `https://127.0.0.1:${server.address().port}`;
}

async function fetch3(port, path, options) {
  const outgoing = request({
    host: '127.0.0.1',
    port,
    path,
    tcp: false,
    agent: false,
    rejectUnauthorized: false,
    ...options,
  });
  const [response] = await once(outgoing.end(), 'response');
  return { status: response.statusCode, headers: response.headers, body: await buffer(response) };
}

t.test('numbers, sizes and text', async (t) => {
  t.strictSame(
    ['0', '40ms', '1.5S'].map((it) => readQuantity('delay', it, DURATION)),
    [0, 40, 1500],
  );
  for (const bad of ['40', '-1ms', '', '2h', '1constructor', '9999999s']) {
    t.throws(() => readQuantity('delay', bad, DURATION), { message: /^--delay takes/ }, bad);
  }
  for (const bad of ['65536', '1.5', '0x50'])
    t.throws(() => readQuantity('port', bad, PORT), { message: /^--port/ }, bad);
  t.strictSame([0, 999, 1500, 2.5e9].map(formatBytes), ['0 B', '999 B', '1.5 kB', '2.5 GB']);
  t.equal(printable('é\x1b[2J\x9b\n'), 'é\\x1b[2J\\x9b\\x0a');
});

t.test('help, version and wrong usage', async (t) => {
  t.match(await quillon('--help'), { code: 0, stdout: /serve.*cert.*get.*impair/s });
  t.match(await quillon('--version'), { code: 0, stdout: /^\d+\.\d+\.\d+\n$/ });
  t.match(await quillon(), { code: 2, stdout: /^$/, stderr: /^Usage/ });
  t.match(await quillon('sevre'), { code: 2, stderr: /Unknown command "sevre"/ });
  t.match(await quillon('get', 'http://localhost'), { code: 2, stderr: /not an https: URL\nTry "quillon get --help"/ });
  t.match(await quillon('cert', '-h'), { code: 0, stdout: /--days/ });
  const usageErrors = [
    [/^Unknown option '--los'$/, 'impair', '1', '--los', '1%'],
    [/^--loss takes a percentage/, 'impair', '1', '--loss', '5'],
    [/^Name the server/, 'impair', '::1:80'],
    [/must differ/, 'impair', '4433', '-p', '4433', '--host', '127.0.0.1'],
    [/^--header takes/, 'get', 'localhost', '-H', 'a: b\r\nc: d'],
    // The bad timeout keeps this from being sent anywhere, should the port pass.
    [/has port 0$/, 'get', 'localhost:0', '--timeout', 'x'],
    [/^Unexpected argument "b"/, 'serve', 'a', 'b'],
    [/^--key needs --cert/, 'serve', '--key', 'k'],
    [/^Anyone could download the key/, 'serve', cwd, '--cert', join(cwd, 'both.pem')],
    [/^Anyone could download the key/, 'serve', join(cwd, 'keyed')],
    [/has no PEM key/, 'serve', join(cwd, 'site'), '--cert', join(cwd, 'ca.pem')],
    [/^The list of hosts has "a b"/, 'cert', 'a b', '--out', join(cwd, 'unmade')],
    [/^--type takes/, 'cert', '--type', 'dsa'],
  ];
  for (const [message, ...args] of usageErrors)
    await t.rejects(inProcess(...args), { code: 'ERR_QUILLON_USAGE', message });
});

t.test('serve refuses a key that a link leads to', needsPosix('symbolic links without a privilege'), (t) =>
  t.rejects(inProcess('serve', join(cwd, 'linked'), '--cert', join(cwd, 'linked/live.pem')), {
    message: /^Anyone could download the key/,
  }),
);

t.test('cert', async (t) => {
  const logged = t.capture(console, 'log');
  const make = async (...args) => {
    t.equal(await inProcess('cert', '--out', join(cwd, 'made'), ...args), 0);
    return logged.args().join();
  };
  const output = await make('example.test', '10.0.0.1');
  const certificate = new X509Certificate(readFileSync(join(cwd, 'made/cert.pem')));
  t.match(output, createHash('sha256').update(certificate.raw).digest('base64'));
  t.equal(certificate.subjectAltName, 'DNS:example.test, IP Address:10.0.0.1');
  t.equal(statSync(join(cwd, 'made/key.pem')).mode & 0o777, 0o600, 'the key is private', needsPosix('file modes'));
  await t.rejects(make(), { code: 'EEXIST', message: /key.pem exists.*--force/ });
  t.match(await make('--force', '--days', '90'), /will not pin/);
});

t.test('serve, through impair', needsPosix('SIGINT for a child process'), async (t) => {
  const server = await background(t, 'serve', 'site', '--port', '0');
  const relay = await background(t, 'impair', String(server.port), '--delay', '1ms', '--duplicate', '50%');
  t.strictSame((await fetch3(relay.port, '/data.bin')).body, content);
  t.match(await relay.stop(), {
    code: 0,
    stdout: /From the server: \d+ passed, 0 lost, 0 corrupted, [1-9]\d* duplicated/,
  });

  const get = (...args) => fetch3(server.port, ...args);
  t.match(await get('/'), { status: 200, headers: { 'content-type': /html/ }, body: Buffer.from('home') });
  t.strictSame((await get('/data.bin', { headers: { range: 'bytes=5-9' } })).body, content.subarray(5, 10));
  const statuses = { '/.env': 404, '/missing': 404, '/../both.pem': 403, '/%2e%2e/both.pem': 403, '/%zz': 400 };
  for (const [path, status] of Object.entries(statuses)) t.equal((await get(path)).status, status, path);
  t.equal((await get('/', { method: 'DELETE' })).status, 405);
  await t.rejects(inProcess('serve', cwd, '-p', String(server.port)), { code: 'EADDRINUSE' });
  t.match(await server.stop(), { code: 0, stdout: /HTTP\/3.0 GET \/missing 404/ });
});

t.test('serve with a certificate', async (t) => {
  const server = await background(t, 'serve', 'site', '-p', '0', '--cert', 'both.pem');
  server.child.stdout.destroy();
  for (let i = 0; i < 3; i++) {
    const { status } = await fetch3(server.port, '/', { ca: cert, rejectUnauthorized: true });
    t.equal(status, 200, 'also once nobody reads the log');
  }
  await t.rejects(inProcess('serve', join(cwd, 'nowhere')), { message: /nowhere is not a folder/ });
});

t.test('get', async (t) => {
  const echo = (incoming, response) => response.end(`HTTP/${incoming.httpVersion} ${incoming.headers.authorization}`);
  const tcpOnly = await listening(t, nodeHttps.createServer({ key, cert }, echo));
  const routes = {
    '/data': (_, response) => response.end(content),
    '/echo': echo,
    '/here': (_, response) => response.writeHead(302, { location: '/echo' }).end(),
    '/away': (_, response) => response.writeHead(302, { location: tcpOnly }).end(),
    '/gone': (_, response) => response.writeHead(404).end('no such page'),
    '/stall': (_, response) => response.writeHead(200, { 'content-length': 2000 }).write(content.subarray(0, 1000)),
  };
  const origin = await listening(
    t,
    createServer({ key, cert }, (incoming, response) => routes[incoming.url](incoming, response)),
  );
  const get = (path, ...args) => quillon('get', origin + path, '--cacert', 'ca.pem', ...args);
  const stalling = get('/stall', '--http3-only', '-o', 'saved/old.txt', '--timeout', '4s');

  const verbose = await get('/data', '-v', '--http3-only');
  t.strictSame([verbose.code, verbose.bytes], [0, content]);
  t.match(
    verbose.stderr,
    /over QUIC v1: TLSv1.3, TLS_AES_\w+, X25519.*< HTTP\/3.0 200.*Handshake [\d.]+ ms, first byte.*100.0 kB/s,
  );
  t.match(await get('/here', '-H', 'Authorization: x', '--http3-only', '-o', 'saved/new.txt'), {
    code: 0,
    stderr: /^$/,
  });
  t.equal(readFileSync(join(cwd, 'saved/new.txt'), 'utf8'), 'HTTP/3.0 x');
  t.match(await get('/away', '-H', 'Authorization: x'), {
    code: 0,
    stdout: 'HTTP/1.1 undefined',
    stderr: /using HTTP\/1.1/,
  });
  await t.rejects(inProcess('get', tcpOnly, '--http3-only'), { code: 'ERR_QUIC_NO_ANSWER' });
  t.match(await get('/gone', '--http3-only', '-o', '-'), { code: 3, stdout: 'no such page', stderr: /answered 404/ });
  await t.rejects(inProcess('get', `${origin}/data`), { code: /SELF_SIGNED/, message: /--cacert.*-k/ });
  await t.rejects(inProcess('get', origin, '--cacert', join(cwd, 'keyed/key.pem')), { message: /^--cacert takes/ });
  await t.rejects(inProcess('get', origin, '-o', ''), { message: /^--output takes/ });

  t.match(await stalling, { code: 1, stderr: /1.0 kB of 2.0 kB \(50%\).*silent for 4000 ms/s });
  t.strictSame(readdirSync(join(cwd, 'saved')), ['new.txt', 'old.txt'], 'no partial file is left');
  t.equal(readFileSync(join(cwd, 'saved/old.txt'), 'utf8'), 'old');
});
