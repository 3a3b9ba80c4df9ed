// `quillon/fallback` and `quillon/channels` in real browsers, loaded as they are published: with no bundler.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect as connectTcp, createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import serveStatic from 'serve-static';
import t from 'tap';
import { openChannels } from '../../dist/channels/index.js';
import { createServer } from '../../dist/node/index.js';
import { scenarios } from '../../test/webtransport/scenarios/client.js';
import { serveScenarios } from '../../test/webtransport/scenarios/server.js';
import { BROWSERS, needs, testIdentity } from '../launch/index.js';

t.setTimeout(600_000);

const ROOT = join(import.meta.dirname, '..', '..');
const HOST = '127.0.0.1';
const { key, cert, hash } = await testIdentity();

for (const [title, limit, ofChannels, ofFallback] of [
  ['a page with connect, openChannels and json', 15_000, '{ openChannels, json }', '{ connect }'],
  ['all of both modules', 18_000, '*', '*'],
]) {
  t.test(`${title}: under ${limit} bytes, minified and gzipped`, async (t) => {
    const contents = `
      export ${ofChannels} from './dist/channels/index.js';
      export ${ofFallback} from './dist/fallback/index.js';`;
    const options = { bundle: true, minify: true, format: 'esm', write: false };
    const { outputFiles } = await build({ ...options, stdin: { contents, resolveDir: ROOT } });
    const size = gzipSync(outputFiles[0].contents, { level: 9 }).length;
    t.ok(size < limit, `${size} bytes`);
  });
}

async function listen(t, handler) {
  const server = createServer({ key, cert, webTransport: { fallback: true } }, handler);
  await once(server.listen(0, HOST), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return server;
}

/** A port that passes TCP on to `server`, and drops UDP without a word. */
async function firewallBefore(t, server) {
  for (;;) {
    const tcp = createTcpServer({ noDelay: true }, (near) => {
      const far = connectTcp({ port: server.address().port, host: HOST, noDelay: true });
      near.on('error', () => far.destroy()).pipe(far);
      far.on('error', () => near.destroy()).pipe(near);
    });
    const udp = createSocket('udp4');
    t.teardown(() => [tcp.close(), udp.close()]);
    await once(tcp.listen(0, HOST), 'listening');
    const firewall = { port: tcp.address().port, dropped: 0 };
    udp.on('message', () => firewall.dropped++);
    const isBound = await once(udp.bind(firewall.port, HOST), 'listening').catch(() => false);
    if (isBound) return firewall;
  }
}

/** In the page. */
async function runScenarios(port, options, names) {
  const { connect } = await import('/dist/fallback/index.js');
  const { runScenario } = await import('/test/webtransport/scenarios/client.js');
  const open = async (path, more) => {
    const serverCertificateHashes = [{ algorithm: 'sha-256', value: new Uint8Array(options.hash) }];
    const session = await connect(`https://127.0.0.1:${port}${path}`, { ...options, serverCertificateHashes, ...more });
    if (session.reliability !== 'reliable-only') throw new Error('This is not the fallback');
    return session;
  };
  const results = {};
  const worker = async () => {
    for (let name = names.shift(); name; name = names.shift()) results[name] = await runScenario(name, open);
  };
  await Promise.all(Array.from({ length: 4 }, worker));
  return results;
}

const LAYOUT = {
  ordered: { delivery: 'ordered', compress: true },
  unordered: { delivery: 'unordered', priority: 1 },
  unreliable: { delivery: 'unreliable' },
  latest: { delivery: 'latest' },
  timed: { delivery: 'timed', maxAge: 30_000 },
  grouped: { delivery: 'grouped' },
  // Together these want more streams at once than a session has.
  ...Object.fromEntries([...'abcdefgh'].map((name) => [name, { delivery: 'unordered' }])),
};

function echoChannels(request) {
  const layout = request.url === '/other' ? { ...LAYOUT, latest: { delivery: 'timed' } } : LAYOUT;
  for (const channel of Object.values(openChannels(request.accept(), layout))) {
    channel.onmessage = (message, info) => channel.send(message, info);
  }
}

/** In the page. */
async function useChannels(port, hash, layout) {
  const { connect } = await import('/dist/fallback/index.js');
  const { openChannels } = await import('/dist/channels/index.js');
  const { pattern, sameBytes, sleep } = await import('/test/webtransport/scenarios/tools.js');
  const options = {
    serverCertificateHashes: [{ algorithm: 'sha-256', value: new Uint8Array(hash) }],
    fallbackDelay: 30_000,
  };
  const session = await connect(`https://127.0.0.1:${port}/`, options);
  const channels = openChannels(session, layout);
  const result = { reliability: session.reliability };

  // More messages than a session has streams at once, each after the echo of the one before.
  const echoInTurn = async (channel) => {
    for (let i = 0; i < 120; i++) {
      const sent = i % 2 ? `é ${i}` : pattern(i % 40 ? 200 : 8000, i);
      const isEcho = (got) => (typeof got === 'string' ? got === sent : sameBytes(got, sent));
      const send = () => channel.send(sent, { key: true });
      const repeat = /latest|unreliable/.test(channel.name) && setInterval(send, 500);
      await new Promise((resolve, reject) => {
        channel.onmessage = (got) => isEcho(got) && resolve();
        channel.onerror = reject;
        send();
      }).finally(() => clearInterval(repeat));
    }
    return channel.name;
  };
  result.echoed = await Promise.all(Object.values(channels).slice(0, 6).map(echoInTurn));

  const burst = new Set();
  for (const name of 'abcdefgh') {
    channels[name].onmessage = (text) => burst.add(text);
    for (let i = 0; i < 100; i++) channels[name].send(name + i);
  }
  while (burst.size < 800 || channels.latest.getStats().rtt === null) await sleep(10);
  result.hasRate = channels.a.getStats().receiveRate > 0;
  session.close();
  await channels.ordered.closed;

  const other = openChannels(await connect(`https://127.0.0.1:${port}/other`, options), layout);
  result.mismatch = await other.ordered.ready.catch(({ code, channel }) => [code, channel]);
  return result;
}

for (const [name, open] of Object.entries(BROWSERS)) {
  t.test(name, { ...needs(name), timeout: 300_000 }, async (t) => {
    const files = serveStatic(ROOT);
    const server = await listen(t, (req, res) =>
      files(req, res, () => res.setHeader('content-type', 'text/html').end()),
    );
    serveScenarios(server);
    const firewall = await firewallBefore(t, server);
    const channelServer = await listen(t);
    channelServer.on('webtransport', echoChannels);
    const browser = await open({ trust: [cert] });
    t.teardown(() => browser.close());
    const page = await browser.newPage();
    const pageErrors = [];
    page.on('pageerror', (error) => pageErrors.push(error.message));
    await page.goto(`https://${HOST}:${firewall.port}/page`, { timeout: 120_000 });

    const checkScenarios = async (title, port, fallbackDelay) => {
      const results = await page.evaluate(
        runScenarios,
        port,
        { hash: [...hash], fallbackDelay },
        Object.keys(scenarios),
      );
      for (const [scenario, { expected }] of Object.entries(scenarios)) {
        // A page has no way to the TLS session under a WebSocket.
        if (scenario.includes('keying material')) t.match(results[scenario], /NotSupportedError/);
        else t.strictSame(results[scenario], expected, `${title}: ${scenario}`);
      }
    };
    const checkChannels = async (reliability) => {
      const result = await page.evaluate(useChannels, channelServer.address().port, [...hash], LAYOUT);
      const expected = {
        echoed: Object.keys(LAYOUT).slice(0, 6),
        hasRate: true,
        mismatch: ['ERR_CHANNEL_LAYOUT', 'latest'],
      };
      t.strictSame(result, { reliability, ...expected }, `channels, ${reliability}`);
    };

    await checkChannels('supports-unreliable');
    // Both browsers' own WebTransportError cuts a code to 255. Without the class, scenarios use a plain object.
    await page.evaluate(() => delete globalThis.WebTransportError);
    firewall.dropped = 0;
    await checkScenarios('UDP dropped', firewall.port, 50);
    t.ok(firewall.dropped > 0, 'the browser tried UDP');
    await page.evaluate(() => delete globalThis.WebTransport);
    await checkScenarios('no WebTransport', server.address().port, 600_000);
    await checkChannels('reliable-only');
    const openRelative = async () => (await (await import('/dist/fallback/index.js')).connect('/echo')).reliability;
    t.equal(await page.evaluate(openRelative), 'reliable-only', "a URL may be relative to the page's");
    t.same(pageErrors, []);
  });
}
