import { createCipheriv, createPrivateKey, createPublicKey, generateKeyPairSync, hkdfSync } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { fromHex, toHex } from '../../dist/bytes/index.js';
import { getCryptoProvider, secureRandom } from '../../dist/crypto/index.js';

const node = getCryptoProvider('node');
const noble = getCryptoProvider('noble');
const PAIRS = [
  [node, noble],
  [noble, node],
];
const KEY_LENGTHS = { 'aes-128-gcm': 16, 'aes-256-gcm': 32, 'chacha20-poly1305': 32 };
const bytes = (minLength, maxLength = minLength) => fc.uint8Array({ minLength, maxLength, size: 'max' });
const same = (a, b) => toHex(a) === toHex(b);
const holds = (t, ...property) => t.doesNotThrow(() => fc.assert(fc.property(...property), { seed: 1, numRuns: 40 }));
const fixedRandom = (target) => target.fill(7);

t.test('hashes, HMAC and HKDF agree', async (t) => {
  const keys = fc.oneof(bytes(32), bytes(48), bytes(0, 200));
  holds(
    t,
    fc.constantFrom('sha256', 'sha384'),
    keys,
    bytes(1, 300),
    fc.integer({ min: 1, max: 100 }),
    (hash, key, data, length) => {
      const expected = new Uint8Array(hkdfSync(hash, data, key, data, length));
      return (
        same(node.hash(hash, data), noble.hash(hash, data)) &&
        same(node.hmac(hash, key, data), noble.hmac(hash, key, data)) &&
        [node, noble].every((p) => same(p.hkdfExpand(hash, p.hkdfExtract(hash, key, data), data, length), expected))
      );
    },
  );
});

for (const [aead, keyLength] of Object.entries(KEY_LENGTHS)) {
  t.test(`${aead}: each provider opens what the other seals, and nothing else`, async (t) => {
    holds(t, bytes(keyLength), bytes(12), bytes(0, 40), bytes(0, 1400), fc.nat(), (key, nonce, header, payload, flip) =>
      PAIRS.every(([sender, receiver]) => {
        const buffer = new Uint8Array([9, 9, 9, ...header, ...payload, ...new Uint8Array(16), 9]).subarray(1);
        const payloadStart = 2 + header.length;
        const end = buffer.length - 1;
        sender.createAead(aead, key).seal(nonce, buffer, 2, payloadStart, end - 16);
        const sealed = buffer.slice();
        const open = (to = end) => receiver.createAead(aead, key).open(nonce, buffer, 2, payloadStart, to);
        const isIntact = same(open(), payload) && same(buffer, sealed) && buffer[1] === 9 && buffer[end] === 9;
        const refusesShort = open(payloadStart + 15) === null;
        buffer[2 + (flip % (end - 2))] ^= 1;
        return isIntact && refusesShort && open() === null;
      }),
    );
  });

  t.test(`${aead}: header masks agree, one by one or in a batch`, async (t) => {
    holds(t, bytes(keyLength), bytes(48), (key, samples) => {
      const batch = noble.createHeaderCipher(aead, key).masks(samples);
      const cipher = node.createHeaderCipher(aead, key);
      return [0, 16, 32].every((at) =>
        same(cipher.masks(samples.subarray(at, at + 16)).subarray(0, 5), batch.subarray(at, at + 5)),
      );
    });
  });
}

t.test('ChaCha20 masks', async (t) => {
  const key = fromHex('25a282b9e82f06f21f488917a4fc8f1b73573685608597d0efcb076b0ab7a7a4');
  const mask = (sample) => toHex(node.createHeaderCipher('chacha20-poly1305', key).masks(sample).subarray(0, 5));
  t.equal(mask(fromHex('5e5cd55c41f69080575d7999c25a5bfb')), 'aefefe7d03', 'RFC 9001 §A.5');
  for (const lowByte of [0xfe, 0xff]) {
    const sample = Uint8Array.of(lowByte, ...Array(15).fill(0xff));
    t.equal(
      mask(sample),
      toHex(createCipheriv('chacha20', key, sample).update(new Uint8Array(5))),
      'the last counters',
    );
  }
});

for (const curve of ['X25519', 'P-256', 'P-384']) {
  t.test(`${curve}: the providers agree, and refuse bad points`, async (t) => {
    const shares = [node, noble].map((provider) => provider.createKeyShare(curve, secureRandom));
    t.equal(toHex(shares[0].agree(shares[1].publicKey)), toHex(shares[1].agree(shares[0].publicKey)));
    const [first, second] = [node, noble].map((provider) =>
      toHex(provider.createKeyShare(curve, fixedRandom).publicKey),
    );
    t.equal(first, second, 'a key follows from the random source');

    const point = shares[0].publicKey;
    const bad = [
      new Uint8Array(0),
      Uint8Array.of(0),
      new Uint8Array(point.length),
      point.subarray(1),
      Uint8Array.of(...point, 0),
    ];
    if (curve === 'X25519') bad.push(Uint8Array.of(1, ...new Uint8Array(31)));
    else {
      bad.push(Uint8Array.of(...point.subarray(0, -1), point.at(-1) ^ 1));
      bad.push(Uint8Array.of(2, ...point.subarray(1, (point.length + 1) / 2)));
    }
    for (const share of shares)
      t.same(
        bad.filter((value) => share.agree(value) !== null),
        [],
      );
  });
}

t.test('ML-KEM-768: the providers agree, and refuse bad keys', async (t) => {
  for (const [client, server] of PAIRS) {
    const share = client.createMlKemKeyShare(secureRandom);
    const { ciphertext, secret } = server.mlKemEncapsulate(share.publicKey, secureRandom);
    t.equal(toHex(share.agree(ciphertext)), toHex(secret));
    t.equal(share.agree(ciphertext.subarray(1)), null);
    t.equal(server.mlKemEncapsulate(share.publicKey.subarray(1), secureRandom), null);
    t.equal(server.mlKemEncapsulate(new Uint8Array(1184).fill(0xff), secureRandom), null, 'coefficients out of range');
  }
});

t.test('each provider verifies what the other signs, and nothing else', async (t) => {
  const data = Buffer.from('data');
  for (const [algorithm, type, options] of [
    [{ kind: 'ecdsa', hash: 'sha256' }, 'ec', { namedCurve: 'P-256' }],
    [{ kind: 'ecdsa', hash: 'sha384' }, 'ec', { namedCurve: 'P-384' }],
    [{ kind: 'ecdsa', hash: 'sha512' }, 'ec', { namedCurve: 'P-521' }],
    [{ kind: 'eddsa' }, 'ed25519'],
    [{ kind: 'rsa-pss', hash: 'sha256' }, 'rsa', { modulusLength: 1024 }],
  ]) {
    // Through PEM, as keys come: exporting a freshly generated key as JWK can deadlock Node.
    const pem = generateKeyPairSync(type, options).privateKey.export({ type: 'pkcs8', format: 'pem' });
    const [privateKey, publicKey] = [createPrivateKey(pem), createPublicKey(pem)];
    for (const [signer, verifier] of PAIRS) {
      const signature = signer.sign(algorithm, privateKey, data);
      const verify = (message, proof) => verifier.verify(algorithm, publicKey, message, proof);
      const verdicts = [
        verify(data, signature),
        verify(data.subarray(1), signature),
        verify(data, signature.subarray(1)),
      ];
      t.same(verdicts, [true, false, false], `${type} ${algorithm.hash} by ${signer.name}`);
    }
  }
});

t.test('secureRandom never repeats, across refills of its pool', async (t) => {
  const seen = new Set();
  for (let i = 0; i < 1000; i++) {
    const target = new Uint8Array(i % 100 === 0 ? 5000 : 17);
    secureRandom(target);
    seen.add(toHex(target.subarray(-8)));
  }
  t.equal(seen.size, 1000);
});

t.test('an unknown provider is refused by name', async (t) => {
  t.throws(() => getCryptoProvider('other'), { code: 'ERR_INVALID_ARG_VALUE', message: /"crypto"/ });
});
