// Packet headers and packet protection (RFC 9000 §17, RFC 9001 §5, RFC 9369).
import { createCipheriv, createDecipheriv, createHmac } from 'node:crypto';
import { readAll } from './cursor.js';

export const V1 = 0x00000001;
export const V2 = 0x6b3343cf;
const VERSIONS = {
  [V1]: {
    types: ['initial', '0rtt', 'handshake', 'retry'],
    salt: '38762cf7f55934b34d179ae6a4c80cadccbb7f0a',
    label: 'quic',
  },
  [V2]: {
    types: ['retry', 'initial', '0rtt', 'handshake'],
    salt: '0dede3def700a6db819381be6e269dcbf9bd2ed9',
    label: 'quicv2',
  },
};
export const SUITES = {
  4865: { name: 'TLS_AES_128_GCM_SHA256', hash: 'sha256', size: 16, aead: 'aes-128-gcm', mask: 'aes-128-ecb' },
  4866: { name: 'TLS_AES_256_GCM_SHA384', hash: 'sha384', size: 32, aead: 'aes-256-gcm', mask: 'aes-256-ecb' },
  4867: { name: 'TLS_CHACHA20_POLY1305_SHA256', hash: 'sha256', size: 32, aead: 'chacha20-poly1305' },
};
const INITIAL_SUITE = SUITES[0x1301];
const TAG_SIZE = 16;

function readPacket(cursor) {
  const start = cursor.offset;
  const first = cursor.uint(1);
  const packet = { type: '1rtt' };
  let length;
  if (first & 0x80) {
    packet.version = cursor.uint(4);
    packet.destination = cursor.vector(1);
    packet.source = cursor.vector(1);
    const type = VERSIONS[packet.version]?.types[(first >> 4) & 3] ?? 'unknown-version';
    packet.type = packet.version === 0 ? 'version-negotiation' : type;
    if (type === 'initial') packet.token = cursor.vector();
    if (type === 'retry') packet.token = cursor.take(Math.max(0, cursor.remaining - TAG_SIZE));
    if (['initial', '0rtt', 'handshake'].includes(type)) length = cursor.varint();
    packet.numberOffset = cursor.offset - start;
  }
  cursor.take(length);
  packet.bytes = cursor.buffer.subarray(start, cursor.offset);
  return packet;
}

/** The packets of a datagram, with what their headers show without keys. Zeros that pad a datagram are no packet. */
export function splitDatagram(bytes) {
  return readAll(bytes, readPacket).filter((packet) => packet.bytes.some((byte) => byte !== 0));
}

function expandLabel(hash, secret, label, length) {
  const name = Buffer.from(`tls13 ${label}`);
  const info = Buffer.from([0, length, name.length, ...name, 0, 1]);
  return createHmac(hash, secret).update(info).digest().subarray(0, length);
}

/** Opens the packets of one sender at one encryption level. */
export class Opener {
  #suite;
  #expand;
  #maskKey;
  #maskCipher;
  #generations = [];
  #current = 0;
  #space;

  static forInitial(destination, version, sender, space) {
    const salt = Buffer.from(VERSIONS[version].salt, 'hex');
    const secret = expandLabel('sha256', createHmac('sha256', salt).update(destination).digest(), `${sender} in`, 32);
    return new Opener(INITIAL_SUITE, version, secret, space);
  }

  /** `space` is `{ largest }`, shared by the openers of one packet number space. */
  constructor(suite, version, secret, space) {
    this.#suite = suite;
    this.#space = space;
    this.#expand = (from, name, length) => expandLabel(suite.hash, from, `${VERSIONS[version].label} ${name}`, length);
    this.#maskKey = this.#expand(secret, 'hp', suite.size);
    this.#maskCipher = suite.mask && createCipheriv(suite.mask, this.#maskKey, null);
    this.#addGeneration(secret);
  }

  #addGeneration(secret) {
    const key = this.#expand(secret, 'key', this.#suite.size);
    this.#generations.push({ secret, key, iv: this.#expand(secret, 'iv', 12) });
  }

  /** `{ number, generation, payload }`, where `generation` counts key updates; undefined if these keys do not fit. */
  open(bytes, numberOffset) {
    const sample = bytes.subarray(numberOffset + 4, numberOffset + 20);
    if (sample.length < 16) return undefined;
    const mask =
      this.#maskCipher?.update(sample) ?? createCipheriv('chacha20', this.#maskKey, sample).update(Buffer.alloc(5));
    const isLong = (bytes[0] & 0x80) !== 0;
    const first = bytes[0] ^ (mask[0] & (isLong ? 0x0f : 0x1f));
    const size = (first & 3) + 1;
    const header = Buffer.from(bytes.subarray(0, numberOffset + size));
    header[0] = first;
    for (let index = 0; index < size; index++) header[numberOffset + index] ^= mask[1 + index];
    const truncated = header.readUIntBE(numberOffset, size);
    const window = 256 ** size;
    const number = truncated + window * Math.max(0, Math.round((this.#space.largest + 1 - truncated) / window));

    const phase = isLong ? 0 : (first >> 2) & 1;
    const candidates = phase === this.#current % 2 ? [this.#current] : [this.#current + 1, this.#current - 1];
    for (const generation of candidates.filter((candidate) => candidate >= 0)) {
      const payload = this.#decrypt(generation, number, header, bytes);
      if (!payload) continue;
      this.#current = Math.max(this.#current, generation);
      this.#space.largest = Math.max(this.#space.largest, number);
      return { number, generation, payload };
    }
    return undefined;
  }

  #decrypt(generation, number, header, bytes) {
    const { secret } = this.#generations.at(-1);
    if (generation === this.#generations.length) this.#addGeneration(this.#expand(secret, 'ku', secret.length));
    const { key, iv } = this.#generations[generation];
    const nonce = Buffer.from(iv);
    nonce.writeBigUInt64BE(nonce.readBigUInt64BE(4) ^ BigInt(number), 4);
    const decipher = createDecipheriv(this.#suite.aead, key, nonce, { authTagLength: TAG_SIZE });
    decipher.setAuthTag(bytes.subarray(-TAG_SIZE)).setAAD(header);
    const payload = decipher.update(bytes.subarray(header.length, -TAG_SIZE));
    try {
      decipher.final();
      return payload;
    } catch {
      return undefined;
    }
  }
}
