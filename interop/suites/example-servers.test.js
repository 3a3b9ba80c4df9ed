// People copy the servers of the docs and the examples. Each must outlive rough clients, and go on serving a good one.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { openChannels } from '../../dist/channels/index.js';
import { connect } from '../../dist/node/fallback/client.js';
import { generateCertificate } from '../../dist/node/index.js';
import { connect as connectQuic } from '../../dist/node/quic/index.js';
import { layout as arenaLayout, MAX_PLAYERS } from '../../examples/arena/public/layout.js';
import { publisherLayout, viewerLayout } from '../../examples/video/public/layout.js';
import { until } from '../../test/fallback/sockets.js';
import { abuseChannels, abuseSessions } from './rough-clients.js';

t.setTimeout(600_000);

const ROOT = join(import.meta.dirname, '../..');
const read = (file) => readFileSync(join(ROOT, file), 'utf8').replaceAll('\r\n', '\n');
const { key, cert } = await generateCertificate();
const TRUST = { rejectUnauthorized: false, fallbackDelay: 60_000 };
const OVER_SOCKET = { forceFallback: true };
const ignore = () => {};

/** Resolves to the first match of `pattern` in the program's output. The test fails if the program ends before it. */
async function start(t, args, pattern) {
  const child = spawn(process.execPath, args, { cwd: ROOT, stdio: ['ignore', 'pipe', 'pipe'] });
  const errors = text(child.stderr);
  const onExit = async (code) => t.fail(`The server ended with ${code}: ${await errors}`);
  child.on('exit', onExit);
  t.teardown(() => child.off('exit', onExit).kill('SIGKILL'));
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  await until(() => pattern.test(output));
  return pattern.exec(output)[0];
}

/** Runs `program` up to where its client begins, and resolves to the server's port. */
async function startServerOf(t, program, clientStart) {
  const pems = `[${JSON.stringify(key)}, ${JSON.stringify(cert)}]`;
  const server = program
    .slice(0, program.indexOf(clientStart))
    .replace("[readFileSync('key.pem'), readFileSync('cert.pem')]", pems);
  const code = `${server}\nconsole.log(String(server.address().port));`;
  return Number(await start(t, ['--input-type=module', '--eval', code], /\d+\n/));
}

async function startServerIn(t, page) {
  const [, program] = /^```js\n(.*?)^```/ms.exec(read(page));
  const port = await startServerOf(t, program, '\nconst session =');
  return (options) => connect(`https://localhost:${port}/`, { ...TRUST, ...options });
}

async function startExample(t, name) {
  const page = await start(t, [`examples/${name}/main.js`], /http\S+(?= )/);
  const { origin } = await (await fetch(`${page}config.json`)).json();
  return { page, open: (path, options) => connect(origin + path, { ...TRUST, ...options }) };
}

async function openWith(t, opening, layout) {
  const session = await opening;
  t.teardown(() => session.close());
  return openChannels(session, layout);
}

function collect(channel) {
  const messages = [];
  channel.onmessage = (message) => messages.push(message);
  return messages;
}

async function requestOddPaths(t, page) {
  for (const path of ['/%', '/%00', '/../package.json', '//', '/..%2f..%2fpackage.json', `/${'a'.repeat(8000)}`]) {
    const [response] = await once(get(page, { path, agent: false }), 'response');
    t.notMatch(await text(response), /"dependencies"/, path.slice(0, 30));
  }
}

t.test('the chat of docs/channels.md', async (t) => {
  const open = await startServerIn(t, 'docs/channels.md');
  const layout = new Function(`return ${/const layout = (.*?^});/ms.exec(read('docs/channels.md'))[1]}`)();
  const { chat } = await openWith(t, open(), layout);
  const heard = collect(chat);
  await abuseChannels(open, layout);
  await abuseSessions(open);

  const flooder = (await openWith(t, open(), layout)).chat;
  for (let i = 0; i < 500; i++) flooder.send('x'.repeat(layout.chat.maxMessageSize));
  await t.resolves(flooder.closed, 'a flood ends the session that it comes from');
  chat.send('still here');
  await until(() => heard.includes('still here'));
  t.notOk(heard.some((message) => message.includes('\ufffd')));
});

t.test('the echo of docs/fallback.md', async (t) => {
  const open = await startServerIn(t, 'docs/fallback.md');
  for (const options of [{}, OVER_SOCKET]) {
    const session = await open(options);
    await abuseSessions(() => open(options));
    const { readable, writable } = await session.createBidirectionalStream();
    await new Blob(['still here']).stream().pipeTo(writable);
    t.equal(await text(readable), 'still here', session.reliability);
    session.close();
  }
});

t.test('examples/arena', async (t) => {
  const { page, open } = await startExample(t, 'arena');
  const { news, say, state } = await openWith(t, open('/arena', OVER_SOCKET), arenaLayout);
  const [heard, states] = [collect(news), collect(state)];
  await abuseChannels(() => open('/arena', OVER_SOCKET), arenaLayout);
  await abuseSessions(() => open('/arena'));
  await requestOddPaths(t, page);

  const crowd = await Promise.allSettled(Array.from({ length: MAX_PLAYERS }, () => open('/arena', OVER_SOCKET)));
  t.equal(crowd.find(({ reason }) => reason)?.reason.cause.statusCode, 503, 'a full arena says so');
  for (const { value } of crowd) value?.close();
  say.send('still here');
  await until(() => heard.some(({ said }) => said?.text === 'still here') && states.length > 0);
  t.ok(states.every(({ ships }) => ships.flat().every(Number.isFinite)));
});

t.test('examples/video', async (t) => {
  const { open } = await startExample(t, 'video');
  const frames = collect((await openWith(t, open('/watch'), viewerLayout)).video);
  const speeds = ['1', '1e999', '-1', 'x', '%', '1.0000001&kbps=2'];
  let visits = 0;
  await abuseChannels(() => open('/publish', OVER_SOCKET), publisherLayout);
  await abuseChannels(() => open(`/watch?kbps=${speeds[visits++ % speeds.length]}`, OVER_SOCKET), viewerLayout);
  await abuseSessions(() => open('/watch'));

  const { low } = await openWith(t, open('/publish'), publisherLayout);
  low.send({ timestamp: 7, data: Uint8Array.of(1) }, { key: true });
  await until(() => frames.at(-1)?.timestamp === 7);
  t.ok(
    frames.every(({ timestamp }) => Number.isSafeInteger(timestamp)),
    'no viewer gets a frame that its decoder throws on',
  );
});

t.test('examples/quic-echo.js', async (t) => {
  const port = await startServerOf(t, read('examples/quic-echo.js'), '\nconst connection = await');
  const open = () => connectQuic({ port, alpn: 'shout/1', rejectUnauthorized: false });
  const [good, rough] = [await open(), await open()];
  const acts = [
    (stream) => stream.end(Buffer.alloc(300_000, 0xe9)),
    (stream) => stream.write('ΐ'.repeat(100_000)),
    (stream) => stream.write('x', () => stream.reset(2 ** 53 - 1)),
    (stream) => stream.write('x', () => stream.unidirectional || stream.stopSending(1)),
    (stream) => stream.end(),
  ];
  for (const unidirectional of [true, false]) {
    for (const act of acts) act((await rough.openStream({ unidirectional })).on('error', ignore));
  }
  for (const size of [0, rough.maxDatagramSize]) rough.sendDatagram(Buffer.alloc(size));
  const shout = async (connection) => text((await connection.openStream()).end('still here'));
  await shout(rough);
  rough.destroy(1, 'gone');
  t.equal(await shout(good), 'STILL HERE');
  await good.close();
});

t.test('the demo', async (t) => {
  const page = await start(t, ['dist/cli/demo/main.js'], /http:\S+(?= )/);
  const { host, networks } = await (await fetch(`${page}config.json`)).json();
  const open = () => connect(`https://${host}:${networks[0].port}/demo`, TRUST);
  await abuseSessions(open);
  await requestOddPaths(t, page);
  const session = await open();
  const { value: stream } = await session.incomingUnidirectionalStreams.getReader().read();
  t.ok((await stream.getReader().read()).value.length > 0);
  session.close();
});
