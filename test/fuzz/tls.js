// TLS messages inside a handshake, and the certificates and keys around it.
import { readFileSync } from 'node:fs';
import { checkHostName, loadCredentials, TrustStore } from '../../dist/crypto/index.js';
import { TicketKeys } from '../../dist/tls13/index.js';
import { authority, leaf, revocationList } from '../crypto/pki.js';
import { clientDefaults, handshake, serverDefaults } from '../tls13/link.js';
import { mutate, tolerate } from './mutate.js';

const resuming = { tickets: new TicketKeys([Buffer.alloc(32)]), earlyData: true };
const [session] = handshake({ server: resuming }).client.sessions;
const hybrid = { groups: ['X25519MLKEM768'] };

const SCENARIOS = [
  () => ({ server: resuming }),
  () => ({ client: hybrid, server: hybrid }),
  () => ({ client: { groups: ['X25519', 'P-256'] }, server: { groups: ['P-256'] } }),
  () => ({ client: { session, earlyData: true }, server: resuming }),
  (random) => ({ client: { session: mutate(random, session), earlyData: true }, server: resuming }),
  () => ({
    client: { credentials: serverDefaults.credentials },
    server: { requestCert: true, trust: clientDefaults.trust },
  }),
  () => ({ client: { rejectUnauthorized: false } }),
];

/** Keys are fresh in each run, so a seed gives the same edits, but not to the very same bytes. */
export function handshakes(random) {
  let countdown = random.below(8);
  const tamper = (message) => {
    if (countdown-- !== 0) return message;
    if (random.chance(0.1)) return mutate(random, message);
    const changed = Buffer.concat([message.subarray(0, 4), mutate(random, message.subarray(4))]);
    changed.writeUIntBE(changed.length - 4, 1, 3);
    return changed;
  };
  const link = handshake({ ...random.pick(SCENARIOS)(random), tamper, chunkSize: random.pick([7, 500, 5000]) });
  return `${link.outcome} ${(link.client.error ?? link.server.error)?.message.replace(/\d+/g, 'N').slice(0, 50)}`;
}

const root = authority('root');
const middle = authority('middle', root, { pathLength: 0, permit: [{ dNSName: 'example.test' }] });
const server = leaf(middle, { purposes: ['1.3.6.1.5.5.7.3.1'] });
const trust = new TrustStore(root.cert);
const crl = revocationList(middle, [server]);
const pfx = readFileSync(new URL('../crypto/fixtures/ec-plain.pfx', import.meta.url));

function mutatePem(random, pem) {
  if (random.chance(0.3)) return mutate(random, pem);
  const lines = pem.trim().split('\n');
  const der = mutate(random, Buffer.from(lines.slice(1, -1).join(''), 'base64'));
  return [lines[0], der.toString('base64').replace(/.{64}(?!$)/g, '$&\n'), lines.at(-1), ''].join('\n');
}

function verifyMutatedChain(random) {
  const changed = random.below(2);
  const chain = [server.der, middle.der].map((der, i) => (i === changed ? mutate(random, der) : der));
  const { error, chain: path } = trust.verify(chain, 'server', Date.now());
  if (path.length > 0) checkHostName('www.example.test', path);
  return error?.code;
}

/** Files that a user supplies may be refused, but only with a coded error. */
const FILES = [
  (random) => loadCredentials({ key: mutatePem(random, server.key), cert: server.cert }),
  (random) => loadCredentials({ key: server.key, cert: mutatePem(random, server.cert) }),
  (random) => loadCredentials({ pfx: mutate(random, pfx) }),
  (random) =>
    new TrustStore(root.cert, { crl: mutatePem(random, crl) }).verify([server.der, middle.der], 'server', Date.now()),
];

export function certificates(random) {
  if (random.chance(0.7)) return verifyMutatedChain(random);
  return tolerate(
    (error) => typeof error.code === 'string',
    () => typeof random.pick(FILES)(random),
  ).slice(0, 40);
}
