// The TLS messages inside CRYPTO frames (RFC 8446 §4), as far as evidence needs them.
import { createHash } from 'node:crypto';
import { Cursor, readAll } from './cursor.js';

const RETRY_RANDOM = createHash('sha256').update('HelloRetryRequest').digest();
const GROUPS = { 23: 'P-256', 24: 'P-384', 29: 'X25519', 4588: 'X25519MLKEM768' };
const EXTENSION = { alpn: 16, preSharedKey: 41, earlyData: 42, keyShare: 51, transportParameters: 57 };

const readExtensions = (cursor) => new Map(readAll(cursor.vector(2), (item) => [item.uint(2), item.vector(2)]));

/** By id, as a BigInt: reserved ids pass 2^53. */
function readTransportParameters(extensions) {
  const read = (cursor) => {
    const id = Buffer.from(cursor.take(1 << (cursor.buffer[cursor.offset] >> 6)));
    id[0] &= 0x3f;
    return [BigInt(`0x${id.toString('hex')}`), cursor.vector()];
  };
  return new Map(readAll(extensions.get(EXTENSION.transportParameters) ?? Buffer.alloc(0), read));
}

function readHelloStart(cursor) {
  cursor.take(2);
  const random = cursor.take(32);
  cursor.vector(1);
  return random;
}

const MESSAGES = {
  1(cursor) {
    const random = readHelloStart(cursor);
    cursor.vector(2);
    cursor.vector(1);
    return { type: 'ClientHello', random, parameters: readTransportParameters(readExtensions(cursor)) };
  },
  2(cursor) {
    const type = readHelloStart(cursor).equals(RETRY_RANDOM) ? 'HelloRetryRequest' : 'ServerHello';
    const suite = cursor.uint(2);
    cursor.take(1);
    const extensions = readExtensions(cursor);
    const group = GROUPS[extensions.get(EXTENSION.keyShare)?.readUInt16BE()];
    return { type, suite, group, resumed: extensions.has(EXTENSION.preSharedKey) };
  },
  8(cursor) {
    const extensions = readExtensions(cursor);
    return {
      type: 'EncryptedExtensions',
      alpn: extensions.get(EXTENSION.alpn)?.subarray(3).toString(),
      earlyData: extensions.has(EXTENSION.earlyData),
      parameters: readTransportParameters(extensions),
    };
  },
  13: () => ({ type: 'CertificateRequest' }),
  15: (cursor) => ({ type: 'CertificateVerify', scheme: cursor.uint(2) }),
  20: () => ({ type: 'Finished' }),
};

export function readMessages(bytes) {
  return readAll(bytes, (cursor) => {
    const code = cursor.uint(1);
    const body = new Cursor(cursor.vector(3));
    return MESSAGES[code]?.(body) ?? { type: code };
  });
}
