// `#noble` where `require` takes no ES module: on Node 21, on 22 before 22.12, and under Jest.
import * as aes from '@noble/ciphers/aes.js';
import * as chacha from '@noble/ciphers/chacha.js';
import * as curve25519 from '@noble/curves/ed25519.js';
import * as nistCurves from '@noble/curves/nist.js';
import * as hkdf from '@noble/hashes/hkdf.js';
import * as hmac from '@noble/hashes/hmac.js';
import * as sha2 from '@noble/hashes/sha2.js';
import * as mlKem from '@noble/post-quantum/ml-kem.js';

export default {
  aes: (): typeof aes => aes,
  chacha: (): typeof chacha => chacha,
  curve25519: (): typeof curve25519 => curve25519,
  nistCurves: (): typeof nistCurves => nistCurves,
  hkdf: (): typeof hkdf => hkdf,
  hmac: (): typeof hmac => hmac,
  sha2: (): typeof sha2 => sha2,
  mlKem: (): typeof mlKem => mlKem,
};
