import { generateKeyPairSync, sign, X509Certificate } from 'node:crypto';

const ED25519 = Buffer.from('300506032b6570', 'hex');

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

/**
 * A self-signed certificate for `localhost`, valid on the test network's clock. Ed25519 signatures have one length,
 * so a seed replays exactly; and no certificate library is loaded, which would slow the start of every test file.
 * `extraNames` makes it larger, by 20 bytes each.
 */
export function makeCertificate(extraNames = 0) {
  const { privateKey, publicKey } = generateKeyPairSync('ed25519');
  const name = der(0x30, der(0x31, der(0x30, der(6, [0x55, 4, 3]), der(12, 'localhost'))));
  const hosts = Array.from({ length: extraNames }, (_, i) => `${String(i).padStart(8, 'h')}.localhost`);
  const altNames = der(0x30, ...['localhost', ...hosts].map((host) => der(0x82, host)));
  const body = der(
    0x30,
    der(0xa0, der(2, [2])),
    der(2, [1]),
    ED25519,
    name,
    der(0x30, der(0x17, '200101000000Z'), der(0x17, '491231000000Z')),
    name,
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, der(0x30, der(0x30, der(6, [0x55, 0x1d, 0x11]), der(4, altNames)))),
  );
  const certificate = new X509Certificate(der(0x30, body, ED25519, der(3, [0], sign(null, body, privateKey))));
  return { key: privateKey.export({ type: 'pkcs8', format: 'pem' }), cert: certificate.toString() };
}
