// Packets of RFC 9000 §17 and their protection (RFC 9001 §5, RFC 9369), with AES-128-GCM only.
import { createCipheriv, createDecipheriv, createHmac } from 'node:crypto';
import { Cursor, concat, hex, uint, varint, withLength } from './wire.js';

export const V1 = 1;
export const V2 = 0x6b3343cf;

const VERSIONS = {
  [V1]: {
    label: 'quic',
    types: ['initial', '0rtt', 'handshake', 'retry'],
    salt: hex('38762cf7f55934b34d179ae6a4c80cadccbb7f0a'),
    retryKey: hex('be0c690b9f66575a1d766b54e368c84e'),
    retryNonce: hex('461599d35d632bf2239825bb'),
  },
  [V2]: {
    label: 'quicv2',
    types: ['retry', 'initial', '0rtt', 'handshake'],
    salt: hex('0dede3def700a6db819381be6e269dcbf9bd2ed9'),
    retryKey: hex('8fb4b01b56ac48e260fbcbcead7ccc92'),
    retryNonce: hex('d86969bc2d7c6d9990efb04a'),
  },
};
/** An unknown version is laid out like version 1. */
const rulesOf = (version) => VERSIONS[version] ?? VERSIONS[V1];
const hmac = (key, data) => createHmac('sha256', key).update(data).digest();

function expandLabel(secret, label, length) {
  return hmac(secret, concat(uint(length, 2), [6 + label.length], `tls13 ${label}`, [0, 1])).subarray(0, length);
}

function seal(key, nonce, header, payload) {
  const cipher = createCipheriv('aes-128-gcm', key, nonce).setAAD(header);
  return concat(header, cipher.update(payload), cipher.final(), cipher.getAuthTag());
}

export class Keys {
  #next;

  constructor(version, secret, headerCipher) {
    const { label } = rulesOf(version);
    this.version = version;
    this.secret = secret;
    this.key = expandLabel(secret, `${label} key`, 16);
    this.iv = expandLabel(secret, `${label} iv`, 12);
    this.headerCipher = headerCipher ?? createCipheriv('aes-128-ecb', expandLabel(secret, `${label} hp`, 16), null);
  }

  static initial(version, destinationId, role) {
    return new Keys(version, expandLabel(hmac(rulesOf(version).salt, destinationId), `${role} in`, 32));
  }

  /** The keys after `count` key updates. */
  updated(count) {
    if (count === 0) return this;
    const { version, secret, headerCipher } = this;
    this.#next ??= new Keys(version, expandLabel(secret, `${rulesOf(version).label} ku`, 32), headerCipher);
    return this.#next.updated(count - 1);
  }

  nonce(number) {
    return uint(number, 12).map((byte, i) => byte ^ this.iv[i]);
  }

  mask(packet, numberAt) {
    const mask = this.headerCipher.update(packet.subarray(numberAt + 4, numberAt + 20));
    mask[0] &= packet[0] & 0x80 ? 0x0f : 0x1f;
    return mask;
  }
}

function longHeader(firstByte, { version, dcid, scid }) {
  return concat([firstByte], uint(version, 4), [dcid.length], dcid, [scid.length], scid);
}

/** `flipBits` changes the first byte before it is protected. */
export function writePacket(packet, payload, keys) {
  const { type, version, number, numberLength = 4, generation = 0, token = [], flipBits = 0 } = packet;
  const low = (numberLength - 1) ^ flipBits;
  const start =
    type === '1rtt'
      ? concat([(0x40 | ((generation & 1) << 2)) ^ low], packet.dcid)
      : concat(
          longHeader((0xc0 | (rulesOf(version).types.indexOf(type) << 4)) ^ low, packet),
          type === 'initial' ? withLength(token) : [],
          varint(numberLength + payload.length + 16, payload.length < 16_000 ? 2 : 4),
        );
  const current = keys.updated(generation);
  const bytes = seal(current.key, current.nonce(number), concat(start, uint(number, numberLength)), payload);
  const mask = keys.mask(bytes, start.length);
  bytes[0] ^= mask[0];
  for (let i = 0; i < numberLength; i++) bytes[start.length + i] ^= mask[1 + i];
  return bytes;
}

export function writeRetry(packet, originalId) {
  const { retryKey, retryNonce, types } = rulesOf(packet.version);
  const body = concat(longHeader(packet.firstByte ?? 0xcf | (types.indexOf('retry') << 4), packet), packet.token);
  return seal(retryKey, retryNonce, concat([originalId.length], originalId, body), concat()).subarray(
    1 + originalId.length,
  );
}

export function writeVersionNegotiation({ dcid, scid, versions }) {
  return concat(longHeader(0x80, { version: 0, dcid, scid }), ...versions.map((version) => uint(version, 4)));
}

/** Splits a datagram into packets, and reads what is not protected. */
export function readHeaders(datagram, idLength) {
  const packets = [];
  for (let rest = datagram; rest.length > 0; rest = rest.subarray(packets.at(-1).bytes.length)) {
    packets.push(readHeader(rest, idLength));
  }
  return packets;
}

function readHeader(bytes, idLength) {
  const cursor = new Cursor(bytes, 1);
  if (bytes[0] < 0x80) return { type: '1rtt', dcid: cursor.bytes(idLength), numberAt: cursor.at, bytes };
  const header = { version: cursor.uint(4), dcid: cursor.bytes(cursor.uint(1)), scid: cursor.bytes(cursor.uint(1)) };
  if (header.version === 0) {
    const versions = Array.from({ length: cursor.left / 4 }, () => cursor.uint(4));
    return { type: 'version-negotiation', ...header, versions, bytes };
  }
  const type = rulesOf(header.version).types[(bytes[0] >> 4) & 3];
  if (type === 'retry') return { type, ...header, token: cursor.bytes(cursor.left - 16), bytes };
  const token = type === 'initial' ? cursor.bytes(cursor.varint()) : undefined;
  const length = cursor.varint();
  return { type, ...header, token, numberAt: cursor.at, bytes: bytes.subarray(0, cursor.at + length) };
}

/** Opens a packet that follows number `largest`, with the keys of `generation` or the next. Null if that fails. */
export function openPacket({ type, bytes, numberAt }, keys, largest, generation) {
  if (bytes.length < numberAt + 20) return null;
  const mask = keys.mask(bytes, numberAt);
  const firstByte = bytes[0] ^ mask[0];
  const numberLength = (firstByte & 3) + 1;
  const header = concat([firstByte], bytes.subarray(1, numberAt + numberLength));
  for (let i = 0; i < numberLength; i++) header[numberAt + i] ^= mask[1 + i];
  const truncated = header.readUIntBE(numberAt, numberLength);
  const range = 256 ** numberLength;
  const number = truncated + range * Math.max(0, Math.round((largest + 1 - truncated) / range));
  const used = type === '1rtt' ? generation + (((firstByte >> 2) ^ generation) & 1) : 0;
  const current = keys.updated(used);
  const decipher = createDecipheriv('aes-128-gcm', current.key, current.nonce(number));
  decipher.setAAD(header).setAuthTag(bytes.subarray(-16));
  try {
    const payload = concat(decipher.update(bytes.subarray(header.length, -16)), decipher.final());
    return { firstByte, number, numberLength, generation: used, payload };
  } catch {
    return null;
  }
}
