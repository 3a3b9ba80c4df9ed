// The password-based ciphers of a pfx. node:crypto does all the work that grows with the count of iterations.
import { createDecipheriv, getCipherInfo, hash, pbkdf2Sync } from 'node:crypto';
import type * as Forge from 'node-forge';
import libraries from './libraries.cjs';

export type Asn1Node = Forge.asn1.Asn1;

export const partsOf = (node: Asn1Node): Asn1Node[] => node.value as Asn1Node[];

/** BER, which Windows and NSS write, may cut a string into parts. */
export function bytesOf({ value }: Asn1Node): Buffer {
  return typeof value === 'string' ? Buffer.from(value, 'latin1') : Buffer.concat(value.map(bytesOf));
}

export const oidOf = (node: Asn1Node): string => libraries.forgeAsn1().derToOid(node.value as string);

const integerOf = (node: Asn1Node): number => Number.parseInt(bytesOf(node).toString('hex'), 16);

const PBES2 = '1.2.840.113549.1.5.13';
const PBKDF2 = '1.2.840.113549.1.5.12';

/** RFC 8018, Appendix B. */
const PBKDF2_HASHES: Readonly<Record<string, string>> = {
  '1.2.840.113549.2.7': 'sha1',
  '1.2.840.113549.2.8': 'sha224',
  '1.2.840.113549.2.9': 'sha256',
  '1.2.840.113549.2.10': 'sha384',
  '1.2.840.113549.2.11': 'sha512',
};
const PBES2_CIPHERS: Readonly<Record<string, string>> = {
  '1.2.840.113549.3.7': 'des-ede3-cbc',
  '2.16.840.1.101.3.4.1.2': 'aes-128-cbc',
  '2.16.840.1.101.3.4.1.22': 'aes-192-cbc',
  '2.16.840.1.101.3.4.1.42': 'aes-256-cbc',
  '1.2.392.200011.61.1.1.1.2': 'camellia-128-cbc',
  '1.2.392.200011.61.1.1.1.3': 'camellia-192-cbc',
  '1.2.392.200011.61.1.1.1.4': 'camellia-256-cbc',
  '1.2.410.200046.1.1.2': 'aria-128-cbc',
  '1.2.410.200046.1.1.7': 'aria-192-cbc',
  '1.2.410.200046.1.1.12': 'aria-256-cbc',
};

/** RFC 7292, Appendix C. */
const PKCS12_CIPHERS: Readonly<Record<string, { name: string; keyLength: number }>> = {
  '1.2.840.113549.1.12.1.3': { name: 'des-ede3-cbc', keyLength: 24 },
  '1.2.840.113549.1.12.1.4': { name: 'des-ede-cbc', keyLength: 16 },
  '1.2.840.113549.1.12.1.5': { name: 'rc2', keyLength: 16 },
  '1.2.840.113549.1.12.1.6': { name: 'rc2', keyLength: 5 },
};
const Derived = { key: 1, iv: 2 } as const;
const PKCS12_IV_LENGTH = 8;

function lookUp<T>(table: Readonly<Record<string, T>>, algorithm: Asn1Node): T {
  const entry = table[oidOf(algorithm)];
  if (entry === undefined) throw new Error(`it uses the legacy or unknown algorithm ${oidOf(algorithm)}`);
  return entry;
}

function decipher(name: string, key: Buffer, iv: Buffer, data: Buffer): Buffer {
  if (name !== 'rc2') {
    const cipher = createDecipheriv(name, key, iv);
    return Buffer.concat([cipher.update(data), cipher.final()]);
  }
  // OpenSSL 3 has no RC2.
  const { rc2, util } = libraries.forge();
  const cipher = rc2.createDecryptionCipher(key.toString('latin1'), 8 * key.length);
  cipher.start(iv.toString('latin1'));
  cipher.update(util.createBuffer(data.toString('latin1')));
  if (!cipher.finish()) throw new Error('bad decrypt');
  return Buffer.from(cipher.output.getBytes(), 'latin1');
}

function decryptPbes2(parameters: Asn1Node, data: Buffer, passphrase: string): Buffer {
  const [[derivation, settings], [cipher, iv]] = partsOf(parameters).map(partsOf);
  const derive = lookUp({ [PBKDF2]: pbkdf2Sync }, derivation);
  const [salt, iterations, ...optional] = partsOf(settings);
  const prf = optional.find(({ constructed }) => constructed);
  const digest = prf ? lookUp(PBKDF2_HASHES, partsOf(prf)[0]) : 'sha1';
  const name = lookUp(PBES2_CIPHERS, cipher);
  const key = derive(passphrase, bytesOf(salt), integerOf(iterations), getCipherInfo(name)?.keyLength ?? 0, digest);
  return decipher(name, key, bytesOf(iv), data);
}

/** SHA-1 applied `iterations` times, shaped as the library's hashes, whose own loop is many times slower. */
function repeatedSha1(iterations: number): Forge.md.MessageDigest {
  let state = Buffer.alloc(0);
  const digest = {
    digestLength: 20,
    blockLength: 64,
    start(): void {},
    update(bytes: string): void {
      state = Buffer.from(hash('sha1', Buffer.from(bytes, 'latin1'), 'binary'), 'latin1');
      for (let round = 1; round < iterations; round++) state.write(hash('sha1', state, 'binary'), 'latin1');
    },
    digest: (): Forge.util.ByteStringBuffer => libraries.forge().util.createBuffer(state.toString('latin1')),
  };
  // The derivation uses no other member.
  return digest as unknown as Forge.md.MessageDigest;
}

function decryptPkcs12(algorithm: Asn1Node, data: Buffer, passphrase: string | null): Buffer {
  const { pkcs12, util } = libraries.forge();
  const [id, parameters] = partsOf(algorithm);
  const { name, keyLength } = lookUp(PKCS12_CIPHERS, id);
  const [salt, iterations] = partsOf(parameters);
  const derive = (purpose: number, length: number): Buffer => {
    const saltBytes = util.createBuffer(bytesOf(salt).toString('latin1'));
    const bytes = pkcs12.generateKey(passphrase, saltBytes, purpose, 1, length, repeatedSha1(integerOf(iterations)));
    return Buffer.from(bytes.getBytes(), 'latin1');
  };
  return decipher(name, derive(Derived.key, keyLength), derive(Derived.iv, PKCS12_IV_LENGTH), data);
}

/** The older ciphers tell no passphrase, which is null, from an empty one. Throws if it is wrong. */
export function decrypt(algorithm: Asn1Node, data: Buffer, passphrase: string | null): Buffer {
  const [id, parameters] = partsOf(algorithm);
  if (oidOf(id) === PBES2) return decryptPbes2(parameters, data, passphrase ?? '');
  return decryptPkcs12(algorithm, data, passphrase);
}
