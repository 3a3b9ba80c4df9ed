import { createCipheriv, type KeyObject } from 'node:crypto';
import type { ECDSA } from '@noble/curves/abstract/weierstrass.js';
import libraries from '#noble';
import { concatBytes, copyBytes } from '../bytes/index.js';
import { orNull } from './errors.js';
import { signWithNode, verifyWithNode } from './node-signatures.js';
import type {
  Aead,
  AeadName,
  CryptoProvider,
  CurveName,
  Encapsulation,
  HeaderCipher,
  KeyShare,
  RandomSource,
  SignatureAlgorithm,
} from './provider.js';
import { randomBytes } from './random.js';

const { aes, chacha, curve25519, nistCurves, hkdf, hmac, sha2, mlKem } = libraries;

const SAMPLE_LENGTH = 16;
const MASK_LENGTH = 5;
const UNCOMPRESSED_POINT = 4;

function createAead(aead: AeadName, key: Uint8Array): Aead {
  const cipher = aead === 'chacha20-poly1305' ? chacha().chacha20poly1305 : aes().gcm;
  const ownKey = copyBytes(key);
  return {
    seal(nonce: Uint8Array, buffer: Uint8Array, start: number, payloadStart: number, payloadEnd: number): void {
      const sealer = cipher(ownKey, nonce, buffer.subarray(start, payloadStart));
      buffer.set(sealer.encrypt(buffer.subarray(payloadStart, payloadEnd)), payloadStart);
    },
    open(nonce: Uint8Array, buffer: Uint8Array, start: number, payloadStart: number, end: number): Uint8Array | null {
      const opener = cipher(ownKey, nonce, buffer.subarray(start, payloadStart));
      return orNull(() => opener.decrypt(buffer.subarray(payloadStart, end)));
    },
  };
}

/** RFC 9001 §5.4.4: a sample is the block counter and the nonce. */
function chachaMasks(key: Uint8Array, samples: Uint8Array): Uint8Array {
  const masks = new Uint8Array(samples.length);
  for (let at = 0; at < samples.length; at += SAMPLE_LENGTH) {
    const counter = (samples[at] | (samples[at + 1] << 8) | (samples[at + 2] << 16) | (samples[at + 3] << 24)) >>> 0;
    const nonce = samples.subarray(at + 4, at + SAMPLE_LENGTH);
    const zeros = new Uint8Array(MASK_LENGTH);
    // noble refuses the last counter, which any packet may have, and any peer can choose.
    const mask =
      counter === 0xffff_ffff
        ? createCipheriv('chacha20', key, samples.subarray(at, at + SAMPLE_LENGTH)).update(zeros)
        : chacha().chacha20(key, nonce, zeros, undefined, counter);
    masks.set(mask, at);
  }
  return masks;
}

function createHeaderCipher(aead: AeadName, key: Uint8Array): HeaderCipher {
  const ownKey = copyBytes(key);
  if (aead === 'chacha20-poly1305') return { masks: (samples) => chachaMasks(ownKey, samples) };
  return { masks: (samples) => aes().ecb(ownKey, { disablePadding: true }).encrypt(samples) };
}

/** A private key for a NIST curve, without the bias of a plain reduction. */
export function randomScalar(curve: 'P-256' | 'P-384', random: RandomSource): Uint8Array {
  return curve === 'P-256'
    ? nistCurves().p256.utils.randomSecretKey(randomBytes(random, 48))
    : nistCurves().p384.utils.randomSecretKey(randomBytes(random, 72));
}

/** RFC 8446 §4.2.8.2 allows no other form. */
export function isUncompressedPoint(point: Uint8Array): boolean {
  return point[0] === UNCOMPRESSED_POINT;
}

function createKeyShare(name: CurveName, random: RandomSource): KeyShare {
  if (name === 'X25519') {
    const secret = randomBytes(random, 32);
    return {
      publicKey: curve25519().x25519.getPublicKey(secret),
      agree: (peer) => orNull(() => curve25519().x25519.getSharedSecret(secret, peer)),
    };
  }
  const curve = name === 'P-256' ? nistCurves().p256 : nistCurves().p384;
  const secret = randomScalar(name, random);
  return {
    publicKey: curve.getPublicKey(secret, false),
    agree: (peer) => (isUncompressedPoint(peer) ? orNull(() => curve.getSharedSecret(secret, peer).slice(1)) : null),
  };
}

function createMlKemKeyShare(random: RandomSource): KeyShare {
  const { publicKey, secretKey } = mlKem().ml_kem768.keygen(randomBytes(random, 64));
  return { publicKey, agree: (ciphertext) => orNull(() => mlKem().ml_kem768.decapsulate(ciphertext, secretKey)) };
}

function mlKemEncapsulate(publicKey: Uint8Array, random: RandomSource): Encapsulation | null {
  const result = orNull(() => mlKem().ml_kem768.encapsulate(publicKey, randomBytes(random, 32)));
  return result && { ciphertext: result.cipherText, secret: result.sharedSecret };
}

/** The curve that signs with `algorithm` and `key`, if its own hash is the one asked for. */
function ecdsaCurve(algorithm: SignatureAlgorithm, key: KeyObject): ECDSA | undefined {
  if (algorithm.kind !== 'ecdsa') return undefined;
  const name = key.asymmetricKeyDetails?.namedCurve;
  if (algorithm.hash === 'sha256') return name === 'prime256v1' ? nistCurves().p256 : undefined;
  if (algorithm.hash === 'sha384') return name === 'secp384r1' ? nistCurves().p384 : undefined;
  return name === 'secp521r1' ? nistCurves().p521 : undefined;
}

function keyPart(key: KeyObject, part: 'd' | 'x' | 'y'): Uint8Array {
  return Buffer.from(key.export({ format: 'jwk' })[part] ?? '', 'base64url');
}

function sign(algorithm: SignatureAlgorithm, key: KeyObject, data: Uint8Array): Uint8Array {
  if (key.asymmetricKeyType === 'ed25519') return curve25519().ed25519.sign(data, keyPart(key, 'd'));
  const curve = ecdsaCurve(algorithm, key);
  return curve ? curve.sign(data, keyPart(key, 'd'), { format: 'der' }) : signWithNode(algorithm, key, data);
}

function verify(algorithm: SignatureAlgorithm, key: KeyObject, data: Uint8Array, signature: Uint8Array): boolean {
  if (key.asymmetricKeyType === 'ed25519') {
    return orNull(() => curve25519().ed25519.verify(signature, data, keyPart(key, 'x'), { zip215: false })) === true;
  }
  const curve = ecdsaCurve(algorithm, key);
  if (!curve) return verifyWithNode(algorithm, key, data, signature);
  const point = (): Uint8Array =>
    concatBytes([Uint8Array.of(UNCOMPRESSED_POINT), keyPart(key, 'x'), keyPart(key, 'y')]);
  return orNull(() => curve.verify(signature, data, point(), { format: 'der', lowS: false })) === true;
}

/** Plain JavaScript throughout, except for RSA and Ed448, which stay with node:crypto. */
export const nobleProvider: CryptoProvider = {
  name: 'noble',
  hash: (hash, data) => sha2()[hash](data),
  hmac: (hash, key, data) => hmac().hmac(sha2()[hash], key, data),
  hkdfExtract: (hash, salt, keyMaterial) => hmac().hmac(sha2()[hash], salt, keyMaterial),
  hkdfExpand: (hash, secret, info, length) => hkdf().expand(sha2()[hash], secret, info, length),
  createAead,
  createHeaderCipher,
  createKeyShare,
  createMlKemKeyShare,
  mlKemEncapsulate,
  sign,
  verify,
};
