import { randomBytes } from 'node:crypto';
import { equalBytes } from '../../bytes/index.js';
import { AEAD_NONCE_LENGTH, AEAD_TAG_LENGTH, type CryptoProvider } from '../../crypto/index.js';
import { performance } from '../timers.js';
import type { NativeSockets } from './sockets.js';

const ECT_0 = 2;
/** Loopback delivers before `sendmmsg` returns, unless the kernel is too busy and leaves it to a thread. */
const DELIVERY_TIME = 200;

function expect(holds: boolean, what: string): void {
  if (!holds) throw new Error(`its self-test of ${what} failed`);
}

/** Throws unless `fast` gives the same bytes as `portable`, and refuses a forged packet. */
export function testCrypto(fast: CryptoProvider, portable: CryptoProvider): void {
  for (const hash of ['sha256', 'sha384'] as const) {
    const [secret, info] = [randomBytes(32), randomBytes(20)];
    expect(equalBytes(fast.hkdfExpand(hash, secret, info, 32), portable.hkdfExpand(hash, secret, info, 32)), hash);
  }
  for (const [name, keyLength] of [
    ['aes-128-gcm', 16],
    ['aes-256-gcm', 32],
    ['chacha20-poly1305', 32],
  ] as const) {
    const [key, nonce, samples, plain] = [keyLength, AEAD_NONCE_LENGTH, 32, 200].map((length) => randomBytes(length));
    const [start, end] = [20, plain.length - AEAD_TAG_LENGTH];
    const aead = fast.createAead(name, key);
    const [sealed, expected] = [aead, portable.createAead(name, key)].map((sealer) => {
      const packet = new Uint8Array(plain);
      sealer.seal(nonce, packet, 0, start, end);
      return packet;
    });
    const opened = aead.open(nonce, sealed, 0, start, sealed.length);
    expect(equalBytes(sealed, expected) && opened !== null && equalBytes(opened, plain.subarray(start, end)), name);
    sealed[0] ^= 1;
    expect(aead.open(nonce, sealed, 0, start, sealed.length) === null, name);
    const [mask, expectedMask] = [fast, portable].map((provider) =>
      provider.createHeaderCipher(name, key).masks(samples).slice(16, 21),
    );
    expect(equalBytes(mask, expectedMask), `${name} header protection`);
  }
}

/** Throws unless a segmented send arrives on loopback as its datagrams, with their source and ECN bits. */
export function testSockets(sockets: NativeSockets): void {
  const sent = [1200, 1200, 300].map((length) => randomBytes(length));
  const intact: boolean[] = [];
  const socket = sockets.open(
    { address: '127.0.0.1', port: 0 },
    {
      onDatagram(datagram, { address, port }, _socket, ecn): void {
        if (address !== socket.address || port !== socket.port || intact.length === sent.length) return;
        intact.push(ecn === ECT_0 && equalBytes(datagram, sent[intact.length]));
      },
      onError(): void {},
    },
  );
  try {
    for (const datagram of sent) socket.send(datagram, 0, datagram.length, socket, ECT_0);
    socket.flush();
    const giveUpAt = performance.now() + DELIVERY_TIME;
    do socket.read();
    while (intact.length < sent.length && performance.now() < giveUpAt);
  } finally {
    void socket.close();
  }
  expect(intact.length === sent.length && !intact.includes(false), 'UDP segmentation on loopback');
}
