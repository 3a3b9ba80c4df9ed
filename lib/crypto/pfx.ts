// PKCS#12 (RFC 7292). Node opens such a file but gives up no key, so its bags are unpacked here.
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import tls from 'node:tls';
import { type CodedError, codedError, orNull } from './errors.js';
import { explainWrongFile, isPfx } from './file-kinds.js';
import libraries from './libraries.cjs';
import { type Asn1Node, bytesOf, decrypt, oidOf, partsOf } from './pfx-ciphers.js';

export interface PfxContents {
  readonly keys: KeyObject[];
  readonly certificates: X509Certificate[];
}

const ENCRYPTED_DATA = '1.2.840.113549.1.7.6';
const X509_CERTIFICATE = '1.2.840.113549.1.9.22.1';
const Bag = {
  key: '1.2.840.113549.1.12.10.1.1',
  shroudedKey: '1.2.840.113549.1.12.10.1.2',
  certificate: '1.2.840.113549.1.12.10.1.3',
  nested: '1.2.840.113549.1.12.10.1.6',
} as const;

export const LEGACY_PFX_CURE: string =
  'Convert it: openssl pkcs12 -legacy -in FILE -nodes -out all.pem, and pass all.pem as "key" and "cert"';

/** Whether this is how node:tls refuses a pfx whose cipher OpenSSL 3 has retired, such as RC2. */
export function isLegacyPfxError(error: unknown): boolean {
  return error instanceof Error && /^unsupported( PKCS12 PFX data)?$/i.test(error.message);
}

function parse(bytes: Buffer): Asn1Node {
  // The library's types lack these options. Without the first, it would write bit strings back in its own way.
  const options = { decodeBitStrings: false, parseAllBytes: false } as unknown as boolean;
  return libraries.forgeAsn1().fromDer(bytes.toString('latin1'), options);
}

const toDer = (node: Asn1Node): Buffer => Buffer.from(libraries.forgeAsn1().toDer(node).getBytes(), 'latin1');

/** A ContentInfo and a bag both start with a type and a wrapped value. */
function unwrap(node: Asn1Node): [type: string, value: Asn1Node] {
  const [type, wrapper] = partsOf(node);
  return [oidOf(type), partsOf(wrapper)[0]];
}

function bagsOf(contentInfo: Asn1Node, passphrase: string | null): Asn1Node[] {
  const [type, content] = unwrap(contentInfo);
  if (type !== ENCRYPTED_DATA) return partsOf(parse(bytesOf(content)));
  const [, algorithm, data] = partsOf(partsOf(content)[1]);
  return partsOf(parse(decrypt(algorithm, bytesOf(data), passphrase)));
}

const readKey = (key: Buffer, passphrase?: string): KeyObject =>
  createPrivateKey({ key, passphrase, format: 'der', type: 'pkcs8' });

function readShroudedKey(info: Asn1Node, passphrase: string | null): KeyObject {
  const [algorithm, data] = partsOf(info);
  const byOpenSsl = passphrase === null ? null : orNull(() => readKey(toDer(info), passphrase));
  return byOpenSsl ?? readKey(decrypt(algorithm, bytesOf(data), passphrase));
}

function collect(bags: readonly Asn1Node[], passphrase: string | null, contents: PfxContents): void {
  for (const [type, value] of bags.map(unwrap)) {
    if (type === Bag.key) contents.keys.push(readKey(toDer(value)));
    else if (type === Bag.shroudedKey) contents.keys.push(readShroudedKey(value, passphrase));
    else if (type === Bag.nested) collect(partsOf(value), passphrase, contents);
    else if (type === Bag.certificate) {
      const [format, certificate] = unwrap(value);
      if (format === X509_CERTIFICATE) contents.certificates.push(new X509Certificate(bytesOf(certificate)));
    }
  }
}

function unpack(pfx: Buffer, passphrase: string | null): PfxContents {
  const [, safe] = unwrap(partsOf(parse(pfx))[1]);
  const contents: PfxContents = { keys: [], certificates: [] };
  for (const part of partsOf(parse(bytesOf(safe)))) collect(bagsOf(part, passphrase), passphrase, contents);
  return contents;
}

function unreadable(problem: string, cause?: unknown): CodedError {
  return codedError('ERR_TLS_PFX_UNREADABLE', `The option "pfx" ${problem}`, cause);
}

/** OpenSSL checks the MAC first. What else it minds, such as a legacy cipher, is not decided here. */
function checkMac(pfx: Buffer, passphrase: string): void {
  try {
    tls.createSecureContext({ pfx, passphrase });
  } catch (error) {
    if (!/\bmac (verify failure|generation error)|INCORRECT_PASSWORD/.test(String(error))) return;
    throw unreadable(`does not open (mac verify failure): "passphrase" is ${passphrase ? 'wrong' : 'missing'}.`, error);
  }
}

/** Checking the MAC costs as much as all the rest, so `checksMac` is false where node:tls opens the file too. */
export function readPfx(pfx: Buffer, passphrase: string, checksMac: boolean): PfxContents {
  if (!isPfx(pfx)) throw unreadable(`is no PKCS#12 file. ${explainWrongFile(pfx, 'pfx')}`);
  if (!orNull(() => parse(pfx))) throw unreadable('is damaged or cut off. Export it again.');
  if (checksMac) checkMac(pfx, passphrase);
  let contents: PfxContents;
  try {
    contents = (passphrase ? null : orNull(() => unpack(pfx, null))) ?? unpack(pfx, passphrase);
  } catch (cause) {
    checkMac(pfx, passphrase);
    throw unreadable(`does not open (${(cause as Error).message}). Check "passphrase". ${LEGACY_PFX_CURE}`, cause);
  }
  const missing = contents.keys.length === 0 ? 'key' : contents.certificates.length === 0 ? 'certificate' : undefined;
  if (missing) throw unreadable(`holds no ${missing}. Export it again, with both the key and its certificate.`);
  return contents;
}
