import { readFileSync } from 'node:fs';
import t from 'tap';
import { loadCredentials, TrustStore } from '../../dist/crypto/index.js';
import { TicketKeys } from '../../dist/tls13/index.js';
import { ReplayWindow } from '../../dist/tls13/replay-window.js';
import { decodeSavedSession } from '../../dist/tls13/resumption-state.js';
import { authority, DAY, leaf, rawExtension, revocationList } from '../crypto/pki.js';
import { handshake, Link } from './link.js';

const HOUR = DAY / 24;
const [secretA, secretB] = [1, 2].map((byte) => new Uint8Array(32).fill(byte));
const later = (delay) => ({ now: () => Date.now() + delay });
const root = authority('root');

/** Makes a session, and returns a function that tries it with some options changed. */
function prepare(first = {}) {
  const server = { tickets: new TicketKeys([secretA]), earlyData: true, ...first.server };
  const [session] = handshake({ client: first.client, server }).client.sessions;
  const again = (changes = {}) =>
    handshake({
      client: { earlyData: true, session, ...first.client, ...changes.client },
      server: { ...server, ...changes.server },
      ...changes.link,
    });
  return Object.assign(again, { session, tickets: server.tickets });
}

/** 'early', 'resumed' or 'full', once both ends agree on it. */
function kind({ outcome, client, server }) {
  if (outcome !== 'complete') return outcome;
  const of = ({ tls }) => (tls.earlyDataAccepted ? 'early' : tls.resumed ? 'resumed' : 'full');
  const hasEarlyKey = server.read[1] !== undefined;
  return of(client) === of(server) && hasEarlyKey === (of(server) === 'early') ? of(server) : 'disagreement';
}

t.test('resumption with early data, for each suite', async (t) => {
  for (const suite of ['TLS_AES_128_GCM_SHA256', 'TLS_AES_256_GCM_SHA384', 'TLS_CHACHA20_POLY1305_SHA256']) {
    const link = prepare({ client: { cipherSuites: [suite] } })();
    t.equal(kind(link), 'early');
    t.same(link.client.write, link.server.read);
    t.same(link.client.events, ['remembered server', 'parameters of server']);
    t.same([link.server.sentTypes, link.client.tls.peerCertificates.length], [[2, 8, 20, 4], 1]);
  }
});

t.test('early data is off unless both ends ask for it', async (t) => {
  t.equal(kind(prepare()({ client: { earlyData: undefined } })), 'resumed');
  t.equal(kind(prepare()({ server: { earlyData: undefined } })), 'resumed');
  const link = prepare({ server: { earlyData: undefined } })({ server: { earlyData: true } });
  t.same([kind(link), link.client.write[1]], ['resumed', undefined]);
  t.same(handshake().client.sessions, [], 'no keys, no ticket');
});

t.test('RFC 8446 §8: early data is accepted once, and only where the ticket was issued', async (t) => {
  const again = prepare();
  t.equal(kind(again({ server: { tickets: new TicketKeys([secretA]) } })), 'resumed', 'after a restart');
  t.equal(kind(again({ server: { tickets: prepare().tickets } })), 'resumed', 'on another worker');
  t.equal(kind(again()), 'early');
  const replay = again();
  t.equal(kind(replay), 'resumed');
  t.same(replay.client.events, ['remembered server', 'early data rejected', 'parameters of server']);
});

t.test('the replay window forgets old tickets without reviving them', async (t) => {
  const window = new ReplayWindow(16);
  for (let i = 0; i < 20; i++) window.issue();
  t.same(
    [3, 4, 4, 19, 19, 20].map((serial) => window.redeem(serial)),
    [false, true, false, true, false, false],
  );
  t.same([window.issue(), window.redeem(4), window.redeem(20)], [20, false, true]);
});

t.test('RFC 8446 §4.2.10: early data needs all that it relied on', async (t) => {
  const again = prepare();
  t.equal(kind(again({ server: later(11_000) })), 'resumed', 'a ClientHello that was held back');
  t.equal(kind(again({ client: later(11_000) })), 'resumed', 'an age that is too high');
  t.equal(kind(again({ server: { cipherSuites: ['TLS_CHACHA20_POLY1305_SHA256'] } })), 'resumed');
  t.equal(kind(again({ link: { serverEnd: { context: Uint8Array.of(2) } } })), 'resumed', 'other settings');
  const retried = again({ client: { groups: ['X25519', 'P-256'] }, server: { groups: ['P-256'] } });
  t.same([kind(retried), retried.client.events[1]], ['resumed', 'early data rejected'], 'HelloRetryRequest');
  const tamper = (message) => Buffer.concat([message.subarray(0, -1), Buffer.of(message.at(-1) ^ 1)]);
  t.equal(kind(again({ link: { tamper } })), 'server: 51', 'a wrong binder');
  t.equal(kind(again({ client: later(HOUR), server: later(HOUR) })), 'early', 'none of that used up the ticket');
});

t.test('secrets rotate', async (t) => {
  const again = prepare({ client: { earlyData: false } });
  again.tickets.setSecrets([secretB, secretA]);
  const link = again();
  t.equal(kind(link), 'resumed');
  again.tickets.setSecrets([secretB]);
  t.equal(kind(again()), 'full');
  t.equal(kind(again({ client: { session: link.client.sessions[0] } })), 'resumed', 'the first secret seals');
  t.throws(() => new TicketKeys([new Uint8Array(15)]), { message: '"secret"' });
  t.throws(() => new TicketKeys([]), { message: '"secret"' });
  t.throws(() => new TicketKeys([secretA], 604_801), { message: '"sessionTimeout"' });
});

t.test('tickets age', async (t) => {
  const again = prepare({ client: { earlyData: false } });
  t.equal(kind(again({ server: later(23 * HOUR) })), 'resumed');
  t.equal(kind(again({ server: later(DAY + 1000) })), 'full');
  t.equal(kind(again({ client: later(DAY + 1000) })), 'full');
  t.equal(kind(again({ server: later(-HOUR / 2) })), 'resumed', 'on a machine whose clock is behind');
  t.equal(kind(again({ server: later(-2 * HOUR) })), 'full');

  for (const side of ['client', 'server']) {
    let { session } = again;
    const kinds = Array.from({ length: 8 }, (_, i) => {
      const options = { client: { session }, server: {} };
      Object.assign(options[side], later((i + 1) * 23 * HOUR));
      const link = again(options);
      [session] = link.client.sessions;
      return kind(link);
    });
    t.same(kinds, [...Array(7).fill('resumed'), 'full'], `the ${side} wants a full handshake each week`);
  }
});

t.test('a ticket is bound to its name, protocol, hash and QUIC version', async (t) => {
  const again = prepare();
  t.equal(kind(again({ client: { servername: '' } })), 'full');
  t.equal(kind(again({ client: { alpn: ['h3', 'x'] }, server: { alpn: ['x'] } })), 'full');
  const sha384 = { cipherSuites: ['TLS_AES_256_GCM_SHA384'] };
  t.equal(kind(again({ server: sha384 })), 'full');
  t.equal(kind(again({ client: { groups: ['X25519', 'P-256'] }, server: { ...sha384, groups: ['P-256'] } })), 'full');
  for (const end of ['clientEnd', 'serverEnd'])
    t.equal(kind(again({ link: { [end]: { quicVersion: 2 } } })), 'full', end);
});

t.test('a session cannot bypass verification', async (t) => {
  const lenient = prepare({ client: { trust: undefined, rejectUnauthorized: false } });
  const strict = lenient({ client: { rejectUnauthorized: true } });
  t.same([strict.outcome, strict.client.write[1]], ['client: 48', undefined], 'and sends no early data');
  const link = lenient();
  t.same([kind(link), link.client.tls.authorizationError.code], ['early', 'DEPTH_ZERO_SELF_SIGNED_CERT']);

  const again = prepare();
  t.equal(kind(again({ client: { host: '127.0.0.1' } })), 'full');
  t.equal(kind(again({ client: { verifyPeer: () => new Error('not pinned') } })), 'client: 42');
  t.equal(kind(again({ client: { checkIdentity: () => new Error('no') } })), 'client: 42');
});

t.test('a ticket cannot bypass the check of client certificates', async (t) => {
  const certificate = leaf(root);
  const policy = { requestCert: true, trust: new TrustStore(root.cert) };
  t.equal(kind(prepare()({ server: policy })), 'server: 116');

  const again = prepare({ client: { credentials: loadCredentials(certificate) }, server: policy });
  const link = again();
  t.same([kind(link), Buffer.from(link.server.tls.peerCertificates[0])], ['early', certificate.der]);
  const crl = revocationList(root, [certificate]);
  t.equal(kind(again({ server: { trust: new TrustStore(root.cert, { crl }) } })), 'server: 44');
  t.equal(kind(again({ server: { trust: undefined } })), 'server: 48');
  t.equal(kind(again({ server: { requestCert: false } })), 'full');
  t.equal(kind(again({ client: { credentials: loadCredentials(leaf(root)) } })), 'full', 'the client is now another');
  t.equal(
    prepare({ server: { ...policy, rejectUnauthorized: false } }).session,
    undefined,
    'no certificate, no ticket',
  );
  const large = leaf(root, { extra: [rawExtension('1.2.3', false, new Uint8Array(9000))] });
  const unticketed = prepare({ client: { credentials: loadCredentials(large) }, server: policy });
  t.same([unticketed.session, kind(unticketed())], [undefined, 'full'], 'nor one that would be too large');
});

t.test('a damaged session or ticket leads to a full handshake', async (t) => {
  const again = prepare();
  const { session } = again;
  for (let length = 0; length < session.length; length++) {
    if (decodeSavedSession(session.subarray(0, length))) t.fail(`the first ${length} bytes were taken`);
  }
  t.equal(kind(again({ client: { session: Uint8Array.of(2, ...session.subarray(1)) } })), 'full', 'another version');
  const start = Buffer.from(session).indexOf(decodeSavedSession(session).ticket);
  for (const offset of [0, 1, 4, 10, 30]) {
    const damaged = session.slice();
    damaged[start + offset] ^= 1;
    t.equal(kind(again({ client: { session: damaged } })), 'full', `byte ${offset} of the ticket`);
  }
});

t.test('a client takes a bounded number of tickets', async (t) => {
  const tamper = (message) => (message[0] === 4 ? Buffer.concat(Array(100).fill(message)) : message);
  const link = new Link({ server: { tickets: new TicketKeys([secretA]) }, tamper }).run();
  t.same([link.outcome, link.client.sessions.length], ['complete', 32]);
});

t.test('a session and its ticket in version 1 of their formats still resume', async (t) => {
  const frozen = JSON.parse(readFileSync(new URL('session-v1.json', import.meta.url)));
  const now = () => frozen.time + HOUR;
  const link = handshake({
    client: {
      now,
      earlyData: true,
      trust: new TrustStore(frozen.cert),
      session: Buffer.from(frozen.session, 'base64'),
    },
    server: { now, earlyData: true, tickets: new TicketKeys([secretA]) },
  });
  t.same([kind(link), link.client.events[0]], ['resumed', 'remembered server']);
});
