import crypto, { createECDH, createPrivateKey, createPublicKey, diffieHellman, type KeyObject } from 'node:crypto';
import { concatBytes, fromHex } from '../bytes/index.js';
import { orNull } from './errors.js';
import { isUncompressedPoint, nobleProvider, randomScalar } from './noble-provider.js';
import type { CurveName, Encapsulation, KeyShare, RandomSource } from './provider.js';
import { randomBytes, secureRandom } from './random.js';

// OpenSSL makes a key several times faster than it imports one, and it draws on the generator that is behind
// `secureRandom`. So only another source, such as a test's seeded one, takes the slow way.

const X25519_PKCS8_PREFIX = fromHex('302e020100300506032b656e04220420');
const MLKEM_SPKI_PREFIX = fromHex('308204b2300b0609608648016503040402038204a100');
const MLKEM_KEY_LENGTH = 1184;

/** What Node does but the types of Node 20 do not declare. */
interface NewerCrypto {
  generateKeyPairSync(type: 'x25519', options: object): { publicKey: { x: string }; privateKey: KeyObject };
  generateKeyPairSync(type: 'ml-kem-768', options: object): { publicKey: Buffer; privateKey: KeyObject };
  encapsulate(key: { key: Uint8Array; format: 'der'; type: 'spki' }): { sharedKey: Buffer; ciphertext: Buffer };
  decapsulate(key: KeyObject, ciphertext: Uint8Array): Buffer;
}
const newerCrypto = crypto as unknown as NewerCrypto;
const hasMlKem = 'encapsulate' in crypto && Number.parseFloat(process.versions.openssl) >= 3.5;

function x25519KeyPair(random: RandomSource): { publicKey: { x?: string }; privateKey: KeyObject } {
  // The public key is encoded by the same call: exporting a generated key as JWK later can deadlock with the collector.
  if (random === secureRandom)
    return newerCrypto.generateKeyPairSync('x25519', { publicKeyEncoding: { format: 'jwk' } });
  const key = Buffer.concat([X25519_PKCS8_PREFIX, randomBytes(random, 32)]);
  const privateKey = createPrivateKey({ key, format: 'der', type: 'pkcs8' });
  return { publicKey: privateKey.export({ format: 'jwk' }), privateKey };
}

function createX25519Share(random: RandomSource): KeyShare {
  const { publicKey, privateKey } = x25519KeyPair(random);
  const agree = (peer: Uint8Array): Uint8Array => {
    // A JWK is imported in 8 µs, DER in 80. OpenSSL refuses an all-zero result (RFC 8446 §7.4.2).
    const key = { kty: 'OKP', crv: 'X25519', x: Buffer.from(peer).toString('base64url') };
    return diffieHellman({ privateKey, publicKey: createPublicKey({ key, format: 'jwk' }) });
  };
  return {
    publicKey: Buffer.from(publicKey.x ?? '', 'base64url'),
    agree: (peer) => (peer.length === 32 ? orNull(() => agree(peer)) : null),
  };
}

export function createKeyShare(curve: CurveName, random: RandomSource): KeyShare {
  if (curve === 'X25519') return createX25519Share(random);
  const ecdh = createECDH(curve === 'P-256' ? 'prime256v1' : 'secp384r1');
  if (random === secureRandom) ecdh.generateKeys();
  else ecdh.setPrivateKey(randomScalar(curve, random));
  return {
    publicKey: ecdh.getPublicKey(),
    agree: (peer) => (isUncompressedPoint(peer) ? orNull(() => ecdh.computeSecret(peer)) : null),
  };
}

export function createMlKemKeyShare(random: RandomSource): KeyShare {
  if (!hasMlKem || random !== secureRandom) return nobleProvider.createMlKemKeyShare(random);
  const pair = newerCrypto.generateKeyPairSync('ml-kem-768', { publicKeyEncoding: { format: 'der', type: 'spki' } });
  return {
    publicKey: pair.publicKey.subarray(MLKEM_SPKI_PREFIX.length),
    agree: (ciphertext) => orNull(() => newerCrypto.decapsulate(pair.privateKey, ciphertext)),
  };
}

export function mlKemEncapsulate(publicKey: Uint8Array, random: RandomSource): Encapsulation | null {
  if (!hasMlKem || random !== secureRandom) return nobleProvider.mlKemEncapsulate(publicKey, random);
  if (publicKey.length !== MLKEM_KEY_LENGTH) return null;
  const key = concatBytes([MLKEM_SPKI_PREFIX, publicKey]);
  const result = orNull(() => newerCrypto.encapsulate({ key, format: 'der', type: 'spki' }));
  return result && { ciphertext: result.ciphertext, secret: result.sharedKey };
}
