// Certificates that no setting lets through, as node:crypto or the application would fail on them.
import { generateKeyPairSync } from 'node:crypto';
import t from 'tap';
import { loadCredentials, TrustStore } from '../../dist/crypto/index.js';
import { decode, encode, rewrite } from '../crypto/der.js';
import { authority, leaf } from '../crypto/pki.js';
import { handshake } from './link.js';

const root = authority('root');
const good = leaf(root, { altNames: [{ dNSName: 'localhost' }] });
const [credential] = loadCredentials(good);
const trust = new TrustStore(root.cert);
const junk = Buffer.from('junk');

const withKey = (change) => rewrite(good, root, (body) => change(body.content[6])).der;
// Asked for the details of this key, Node 20 and 22 abort the process.
const atInfinity = withKey((key) => Object.assign(key.content[1], { content: Buffer.of(0, 0) }));
// Node takes time in the square of an exponent's length: over a second for one that fills the message.
const hugeExponent = withKey((key) => {
  const publicKeyEncoding = { type: 'spki', format: 'der' };
  const [rsa] = decode(generateKeyPairSync('rsa', { modulusLength: 1024, publicKeyEncoding }).publicKey);
  const [numbers] = decode(rsa.content[1].content.subarray(1));
  numbers.content[1].content = Buffer.alloc(5000, 0x55);
  rsa.content[1].content = Buffer.concat([Buffer.of(0), encode(numbers)]);
  key.content = rsa.content;
});

const CHAINS = {
  'junk after the leaf': [good.der, junk],
  'more certificates than the limit': Array(33).fill(good.der),
  'a huge RSA exponent': [hugeExponent],
  'a key at infinity': [atInfinity],
};

for (const [title, chain] of Object.entries(CHAINS)) {
  t.test(title, async (t) => {
    const credentials = [{ ...credential, chain }];
    for (const policy of [{ trust }, { rejectUnauthorized: false }, { verifyPeer: () => undefined }]) {
      const [name] = Object.keys(policy);
      t.equal(handshake({ server: { credentials }, client: policy }).outcome, 'client: 42', name);
      const server = { requestCert: true, ...policy };
      t.equal(handshake({ server, client: { credentials } }).outcome, 'server: 42', name);
    }
  });
}

t.test('the trust store refuses such keys on its own', async (t) => {
  for (const der of [atInfinity, hugeExponent])
    t.equal(trust.verify([der], 'server', Date.now()).error.code, 'UNSPECIFIED');
});
