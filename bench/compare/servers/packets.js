// The least that node:crypto and node:dgram let a program do for one full-sized QUIC packet.
import { createCipheriv, createDecipheriv } from 'node:crypto';

const PACKET = 1452;
const HEADER = 12;
const TAG = 16;
export const PAYLOAD = PACKET - HEADER - TAG;

const packet = Buffer.alloc(PACKET);
/** It serves as the nonce too. */
const header = packet.subarray(0, HEADER);
let number = 0;

/** With this, `dgram` sends at once, and not on the next tick. */
export const noLookup = (address, family, done) => done(null, address, family);

/** The result is valid until the next call. */
export function seal(key, payload) {
  header.writeUInt32BE(number++, HEADER - 4);
  const cipher = createCipheriv('aes-128-gcm', key, header);
  cipher.setAAD(header);
  packet.set(cipher.update(payload), HEADER);
  cipher.final();
  packet.set(cipher.getAuthTag(), HEADER + PAYLOAD);
  return packet;
}

export function open(key, sealed) {
  const nonce = sealed.subarray(0, HEADER);
  const decipher = createDecipheriv('aes-128-gcm', key, nonce);
  decipher.setAAD(nonce);
  decipher.setAuthTag(sealed.subarray(HEADER + PAYLOAD));
  const payload = decipher.update(sealed.subarray(HEADER, HEADER + PAYLOAD));
  decipher.final();
  return payload;
}
