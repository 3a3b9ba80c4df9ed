// The WebTransport scenarios in Chromium and Firefox, and those of them that other servers can answer.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { createServer, WebTransport } from '../../dist/node/index.js';
import { runScenario, scenarios } from '../../test/webtransport/scenarios/client.js';
import { serveScenarios } from '../../test/webtransport/scenarios/server.js';
import { BROWSERS, needs, scratchFolder, startAioquic, startDeno, testIdentity, until } from '../launch/index.js';

t.setTimeout(600_000);

/** Where a browser differs, and what it does instead. docs/webtransport.md lists the same. */
const COMMON_GAPS = {
  'request headers are sent': /^null$/,
  'response headers are readable': /TypeError/,
  'both ends export the same keying material': /not a function/,
  'a stream joins a send group': /not a function/,
  'an abort by the client carries code 4294967295': /"streamErrorCode":255}/,
};
const GAPS = {
  chromium: {
    ...COMMON_GAPS,
    'a stream keeps its sendOrder': /^\[null/,
    'a stream counts its bytes': /not a function/,
    'a session has statistics': /not a function/,
    'a cancel by the client carries code 4294967295': /"streamErrorCode":255}/,
  },
  firefox: {
    ...COMMON_GAPS,
    'a protocol is negotiated': /"offered":\[\]/,
    'a stream counts its bytes': /NotSupportedError/,
    'a session has statistics': /not implemented/,
    'a reset by the server carries code 42': /^"TypeError"$/,
    'a reset by the server carries code 4294967295': /^"TypeError"$/,
    'a stop by the server carries code 4294967295': /"streamErrorCode":0}/,
  },
};

/** A gap that would only show as a wait with no end. */
function whySkipped(browser, title) {
  return browser === 'firefox' && title.startsWith('a cancel by') && 'Firefox sends no STOP_SENDING on cancel()';
}

/** Chromium takes a second off it, and a keep-alive PING goes out after two thirds. */
const IDLE_TIMEOUT = 6000;
const identity = await testIdentity();

/** Serves an empty page and the scenarios' modules. */
async function servePage(t) {
  const server = createHttpServer((req, res) => {
    if (!['/client.js', '/tools.js'].includes(req.url)) return res.setHeader('content-type', 'text/html').end();
    const file = new URL(`../../test/webtransport/scenarios${req.url}`, import.meta.url);
    return res.setHeader('content-type', 'text/javascript; charset=utf-8').end(readFileSync(file));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}/`;
}

async function listen(t, options) {
  const server = createServer({ key: identity.key, cert: identity.cert, ...options });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return server;
}

/** Gives the page `connect(path, options)` for `server`. */
function pointAt(page, server) {
  return page.evaluate(
    (port, hash) => {
      const serverCertificateHashes = [{ algorithm: 'sha-256', value: Uint8Array.from(hash) }];
      globalThis.connect = (path, options) =>
        new WebTransport(`https://127.0.0.1:${port}${path}`, { serverCertificateHashes, ...options });
    },
    server.address().port,
    [...identity.hash],
  );
}

/** The scenario's result, as JSON. */
function runInPage(page, title) {
  return page.evaluate(
    async (title) => JSON.stringify(await (await import('/client.js')).runScenario(title, connect)),
    title,
  );
}

/** A server that accepts all, and a page that has a session with it as `session`. */
async function openSession(t, page, options) {
  const server = await listen(t, options);
  const accepted = once(server, 'webtransport').then(([request]) => request.accept());
  await pointAt(page, server);
  await page.evaluate(() => {
    globalThis.session = connect('/');
    return session.ready;
  });
  return { server, session: await accepted };
}

for (const [name, open] of Object.entries(BROWSERS)) {
  t.test(name, { ...needs(name), timeout: 300_000 }, async (t) => {
    const address = await servePage(t);
    const browser = await open();
    t.teardown(() => browser.connected && browser.close());
    const page = await browser.newPage();
    await page.goto(address);

    const quiet = await openSession(t, page, { quic: { idleTimeout: IDLE_TIMEOUT } });
    const quietLongEnough = sleep(1.25 * IDLE_TIMEOUT);

    await t.test('the scenarios', async (t) => {
      const server = await listen(t);
      serveScenarios(server);
      await pointAt(page, server);
      for (const [title, { expected }] of Object.entries(scenarios)) {
        const skip = whySkipped(name, title);
        if (skip) {
          t.pass(title, { skip });
          continue;
        }
        const result = await runInPage(page, title);
        const gap = GAPS[name][title];
        if (gap && result !== JSON.stringify(expected)) t.match(result, gap, `known gap: ${title}`);
        else t.strictSame(result && JSON.parse(result), expected, title);
      }
    });

    await t.test('a quiet session stays open', async (t) => {
      await quietLongEnough;
      quiet.session.close({ reason: 'still open' });
      t.equal(await page.evaluate(async () => (await session.closed).reason), 'still open');
    });

    await t.test('server.close() drains the session, then closes it cleanly', async (t) => {
      const { server, session } = await openSession(t, page, { webTransport: { drainTimeout: 200 } });
      const closed = once(server.close(), 'close');
      await session.draining;
      t.equal(await page.evaluate(async () => (await session.closed).reason), 'The server is shutting down');
      await closed;
    });

    await t.test('a page of another origin is refused', async (t) => {
      const server = await listen(t, { webTransport: { allowedOrigins: ['https://example.com'] } });
      server.on('webtransport', () => t.fail('the listener was called'));
      await pointAt(page, server);
      t.equal(await page.evaluate(() => connect('/').ready.catch((error) => error.name)), 'WebTransportError');
    });

    await t.test('the page is reloaded again and again', async (t) => {
      const server = await listen(t, { quic: { idleTimeout: 3000 } });
      const RELOADS = 5;
      let settled = 0;
      server.on('webtransport', async (request) => {
        const session = request.accept();
        const { readable, writable } = (await session.incomingBidirectionalStreams.getReader().read()).value;
        const next = session.incomingUnidirectionalStreams.getReader().read();
        await Promise.allSettled([
          readable.pipeTo(writable),
          session.datagrams.readable.pipeTo(new WritableStream()),
          next,
          session.closed,
        ]);
        settled++;
      });
      for (let i = 0; i < RELOADS; i++) {
        await pointAt(page, server);
        await page.evaluate(async () => {
          globalThis.session = connect('/');
          await session.ready;
          const { readable, writable } = await session.createBidirectionalStream();
          writable.getWriter().write(new Uint8Array(3e6));
          await readable.getReader().read();
        });
        await page.reload();
      }
      // Firefox can keep the sessions of pages that are gone, and need not say goodbye as it exits.
      await browser.close();
      await until(() => settled === RELOADS, 'every promise of every session settles');
      t.pass('no unhandled rejection, and every promise settled');
    });
  });
}

t.test('chromium with draft 07 and its unreleased features', needs('chromium'), async (t) => {
  const args = ['--enable-features=EnableWebTransportDraft07', '--enable-experimental-web-platform-features'];
  const browser = await BROWSERS.chromium({ args });
  t.teardown(() => browser.close());
  const page = await browser.newPage();
  await page.goto(await servePage(t));
  const server = await listen(t, { webTransport: { drafts: [7, 14, 16] } });
  serveScenarios(server);
  await pointAt(page, server);
  for (const title of Object.keys(scenarios).filter((each) =>
    /headers|datagram|send ?(order|group)|closes/i.test(each),
  )) {
    t.strictSame(JSON.parse(await runInPage(page, title)), scenarios[title].expected, title);
  }
});

/** Those that need nothing of a server but `/echo`. Deno's accepts every path, and never sends the end of a stream. */
const ANY_ECHO_SERVER = [
  'a datagram is echoed',
  'a stream echoes while it is open',
  'a unidirectional stream is echoed while it is open',
];
const ECHO_SCENARIOS = {
  deno: ANY_ECHO_SERVER,
  aioquic: [
    ...ANY_ECHO_SERVER,
    'a unidirectional stream is echoed on another',
    'a refusal rejects ready',
    'a bidirectional stream echoes 1 MB',
    'a stream with no bytes ends',
    'fifty streams run at once',
    'the client opens more streams in turn than the limit',
  ],
};

for (const [name, start] of Object.entries({ aioquic: startAioquic, deno: startDeno })) {
  t.test(`our client against ${name}`, needs(name), async (t) => {
    const server = await start({ root: scratchFolder('root'), identity });
    t.teardown(() => server.stop());
    const connect = (path, options) => new WebTransport(server.origin + path, { ca: identity.ca, ...options });
    for (const title of ECHO_SCENARIOS[name])
      t.strictSame(await runScenario(title, connect), scenarios[title].expected, title);
  });
}

t.test('our client against our server, in draft 16 on one shared connection', async (t) => {
  const server = await listen(t, { webTransport: { drafts: [16] } });
  serveScenarios(server);
  const ports = new Set();
  server.on('webtransport', (request) => ports.add(request.remotePort));
  const origin = `https://127.0.0.1:${server.address().port}`;
  const connect = (path, options) =>
    new WebTransport(origin + path, { ca: identity.ca, allowPooling: true, ...options });
  const keeper = connect('/echo');
  for (const [title, { expected }] of Object.entries(scenarios)) {
    // A shared connection does not show its byte counts.
    t.strictSame(await runScenario(title, connect), title === 'a session has statistics' ? false : expected, title);
  }
  keeper.close();
  t.equal(ports.size, 1);
});
