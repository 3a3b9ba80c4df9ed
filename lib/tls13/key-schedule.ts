import { timingSafeEqual } from 'node:crypto';
import { EMPTY_BYTES, fromHex } from '../bytes/index.js';
import type { CryptoProvider, HashName } from '../crypto/index.js';
import type { CipherSuite } from './api.js';

const LABEL_PREFIX = 'tls13 ';

/** HKDF-Expand-Label of RFC 8446 §7.1. Each character of `label` stands for one byte. */
export function hkdfExpandLabel(
  crypto: CryptoProvider,
  hash: HashName,
  secret: Uint8Array,
  label: string,
  context: Uint8Array,
  length: number,
): Uint8Array {
  const info = new Uint8Array(4 + LABEL_PREFIX.length + label.length + context.length);
  info[0] = length >> 8;
  info[1] = length;
  info[2] = LABEL_PREFIX.length + label.length;
  let at = 3;
  for (let i = 0; i < LABEL_PREFIX.length; i++) info[at++] = LABEL_PREFIX.charCodeAt(i);
  for (let i = 0; i < label.length; i++) info[at++] = label.charCodeAt(i);
  info[at++] = context.length;
  info.set(context, at);
  return crypto.hkdfExpand(hash, secret, info, length);
}

const HASH_OF_NOTHING: Record<HashName, Uint8Array> = {
  sha256: fromHex('e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855'),
  sha384: fromHex('38b060a751ac96384cd9327eb1b1e36a21fdb71114be07434c0cc7bf63f6e1da274edebfe76f65fbd51ad2f14898b95b'),
};

/** Without a PSK, the first stage always ends in the same salt. RFC 8448 §3 shows the first. */
const SALT_WITHOUT_PSK: Record<HashName, Uint8Array> = {
  sha256: fromHex('6f2615a108c702c5678f54fc9dbab69716c076189c48250cebeac3576c3611ba'),
  sha384: fromHex('1591dac5cbbf0330a4a84de9c753330e92d01f0a88214b4464972fd668049e93e52f2b16fad922fdc0584478428f282b'),
};

/** The chain of secrets of RFC 8446 §7.1. It starts at the Early Secret, and each `advance` moves down one stage. */
export class KeySchedule {
  /** Empty in a first stage without a PSK, from which nothing is derived. */
  private secret: Uint8Array;

  constructor(
    private readonly crypto: CryptoProvider,
    readonly suite: CipherSuite,
    psk: Uint8Array | undefined,
  ) {
    this.secret = psk ? crypto.hkdfExtract(suite.hash, new Uint8Array(suite.hashLength), psk) : EMPTY_BYTES;
  }

  /** To the Handshake Secret with the key exchange's result; then to the Master Secret without one. */
  advance(sharedSecret: Uint8Array = new Uint8Array(this.suite.hashLength)): void {
    const { hash } = this.suite;
    const salt = this.secret === EMPTY_BYTES ? SALT_WITHOUT_PSK[hash] : this.derive('derived', HASH_OF_NOTHING[hash]);
    this.secret = this.crypto.hkdfExtract(hash, salt, sharedSecret);
  }

  /** Derive-Secret, from the current stage. */
  derive(label: string, transcriptHash: Uint8Array): Uint8Array {
    return this.expand(this.secret, label, transcriptHash);
  }

  /** The `verify_data` of RFC 8446 §4.4.4. */
  finished(trafficSecret: Uint8Array, transcriptHash: Uint8Array): Uint8Array {
    return this.crypto.hmac(this.suite.hash, this.expand(trafficSecret, 'finished', EMPTY_BYTES), transcriptHash);
  }

  /** RFC 8446 §4.2.11.2. Assumes the first stage. */
  binder(truncatedTranscriptHash: Uint8Array): Uint8Array {
    return this.finished(this.derive('res binder', HASH_OF_NOTHING[this.suite.hash]), truncatedTranscriptHash);
  }

  private expand(secret: Uint8Array, label: string, context: Uint8Array): Uint8Array {
    return hkdfExpandLabel(this.crypto, this.suite.hash, secret, label, context, this.suite.hashLength);
  }
}

/** The key that a ticket stands for (RFC 8446 §4.6.1). */
export function resumptionPsk(
  crypto: CryptoProvider,
  suite: CipherSuite,
  resumptionSecret: Uint8Array,
  ticketNonce: Uint8Array,
): Uint8Array {
  return hkdfExpandLabel(crypto, suite.hash, resumptionSecret, 'resumption', ticketNonce, suite.hashLength);
}

/** RFC 8446 §7.5. */
export function exportKey(
  crypto: CryptoProvider,
  { hash, hashLength }: CipherSuite,
  exporterSecret: Uint8Array,
  label: Uint8Array,
  context: Uint8Array,
  length: number,
): Uint8Array {
  const maxLabelLength = 255 - LABEL_PREFIX.length;
  if (label.length > maxLabelLength || !Number.isInteger(length) || length < 0 || length > 255 * hashLength) {
    const message = `An exporter takes a label of up to ${maxLabelLength} bytes, and gives up to ${255 * hashLength}.`;
    throw Object.assign(new RangeError(message), { code: 'ERR_OUT_OF_RANGE' });
  }
  const labelText = String.fromCharCode(...label);
  const secret = hkdfExpandLabel(crypto, hash, exporterSecret, labelText, HASH_OF_NOTHING[hash], hashLength);
  return hkdfExpandLabel(crypto, hash, secret, 'exporter', crypto.hash(hash, context), length);
}

/** Compares in a time that depends only on the lengths. */
export function equalSecrets(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && timingSafeEqual(a, b);
}
