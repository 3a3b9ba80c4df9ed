import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import t from 'tap';
import { createServer, generateCertificate, get, WebTransport } from '../../dist/node/index.js';

const DAY = 86_400_000;
const TURN = 6.5 * DAY;
const realNow = Date.now;
const hex = (hashes) => hashes.map(({ value }) => Buffer.from(value).toString('hex'));

/** Sets the wall clock to `time`, from where it runs on. */
function setClock(t, time) {
  const offset = time - realNow();
  Date.now = () => realNow() + offset;
  t.teardown(() => Object.assign(Date, { now: realNow }));
}
const nextTurn = () => Math.ceil(Date.now() / TURN) * TURN;

async function serve(t, options, handler) {
  const server = createServer(options, handler);
  server.on('webtransport', (request) => request.accept());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return server;
}

async function connect(t, server, serverCertificateHashes) {
  const session = new WebTransport(`https://127.0.0.1:${server.address().port}/`, { serverCertificateHashes });
  session.closed.catch(() => {});
  await session.ready;
  t.teardown(() => session.close());
  return session;
}

async function shownOverTcp(server) {
  const socket = tls.connect({ host: '127.0.0.1', port: server.address().port, rejectUnauthorized: false });
  await once(socket, 'secureConnect');
  const { raw } = socket.getPeerCertificate();
  socket.destroy();
  return { hash: createHash('sha256').update(raw).digest('hex'), certificate: new X509Certificate(raw) };
}

t.test('hashes last through one change of certificate, which comes by itself', async (t) => {
  setClock(t, nextTurn() - DAY);
  const server = createServer({ pinnedCertificate: true }).on('webtransport', (request) => request.accept());
  const hashes = server.certificateHashes();
  t.same(JSON.parse(JSON.stringify(hashes))[1], { algorithm: 'sha-256', value: [...hashes[1].value] });
  setClock(t, nextTurn() - 300);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const open = await connect(t, server, hashes);

  let shown;
  do shown = await shownOverTcp(server);
  while (shown.hash === hex(hashes)[0]);
  t.equal(shown.hash, hex(hashes)[1]);
  t.equal(Date.parse(shown.certificate.validTo) - Date.parse(shown.certificate.validFrom), 13 * DAY);
  t.equal(hex(server.certificateHashes())[0], shown.hash);
  await t.resolves(connect(t, server, hashes));
  await t.resolves(open.createBidirectionalStream(), 'an open session stays');

  setClock(t, Date.now() + 100 * DAY);
  await t.resolves(connect(t, server, server.certificateHashes()), 'after a long sleep');
  await t.rejects(connect(t, server, hashes));
});

t.test('the other TLS options outlast a change', async (t) => {
  const [first, second] = [await generateCertificate(), await generateCertificate()];
  const options = { pinnedCertificate: true, requestCert: true, rejectUnauthorized: false, ca: first.cert };
  const server = await serve(t, options, (req, res) => res.end(String(req.socket.authorized)));
  async function isAuthorizedAfterChange({ key, cert }) {
    setClock(t, nextTurn() + 1);
    server.certificateHashes();
    const client = { key, cert, rejectUnauthorized: false, agent: false, tcp: false };
    return text((await once(get(`https://127.0.0.1:${server.address().port}`, client), 'response'))[0]);
  }
  t.equal(await isAuthorizedAfterChange(first), 'true');
  server.setSecureContext({ ca: second.cert });
  t.same([await isAuthorizedAfterChange(first), await isAuthorizedAfterChange(second)], ['false', 'true']);
});

t.test('servers with one folder have the same certificates', async (t) => {
  const folder = join(t.testdir(), 'keys');
  const start = () => createServer({ pinnedCertificate: { folder } });
  const first = start();
  for (let turn = 0; turn < 5; turn++) {
    setClock(t, nextTurn() + 1);
    t.same(hex(start().certificateHashes()), hex(first.certificateHashes()));
  }
  t.equal(readdirSync(folder).length, 3, 'the previous, the current and the next are left');

  rmSync(folder, { recursive: true });
  writeFileSync(folder, '');
  t.throws(start, /pinnedCertificate.folder/);
  const warnings = t.capture(process, 'emitWarning');
  const [, next] = hex(first.certificateHashes());
  setClock(t, nextTurn() + 1);
  t.equal(hex(first.certificateHashes())[0], next, 'a running server goes on');
  t.match(warnings.args(), [[/only in memory/, { code: 'QUILLON_CERTIFICATE_FOLDER' }]]);
});

t.test('bad options', async (t) => {
  const { key, cert } = await generateCertificate();
  for (const pinnedCertificate of ['yes', { days: 15 }, { days: 0 }, { days: '3' }, { folder: 1 }, { dir: 'a' }])
    t.throws(() => createServer({ pinnedCertificate }), /pinnedCertificate/);
  t.throws(() => createServer({ pinnedCertificate: { hosts: ['a b'] } }), /hosts/);
  t.throws(() => createServer({ pinnedCertificate: true, key, cert }), /Remove it, or "key"/);
  t.throws(() => createServer({ key, cert }).certificateHashes(), /pinnedCertificate/);
});
