import { createHmac, hkdfSync } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { loadAcceleration } from '../../../dist/node/accelerate/index.js';

const supported = process.platform === 'linux' && ['x64', 'arm64'].includes(process.arch);
const skip = !supported && 'accelerate needs Linux on x64 or arm64';

t.test("HMAC and HKDF give node:crypto's bytes, on both sides of each bound", { skip }, async (t) => {
  const { hmac, hkdfExtract, hkdfExpand } = loadAcceleration().crypto;
  const bytes = (...lengths) =>
    fc.constantFrom(...lengths).chain((length) => fc.uint8Array({ minLength: length, maxLength: length }));
  const property = fc.property(
    fc.constantFrom('sha256', 'sha384'),
    bytes(0, 1, 32, 48, 64, 65),
    bytes(0, 13, 254, 255, 256, 257),
    fc.constantFrom(1, 12, 32, 33, 48, 49),
    (hash, key, data, length) =>
      createHmac(hash, key)
        .update(data)
        .digest()
        .equals(hmac(hash, key, data)) &&
      Buffer.from(hkdfSync(hash, 'material', key, data, length)).equals(
        hkdfExpand(hash, hkdfExtract(hash, key, Buffer.from('material')), data, length),
      ),
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
});
