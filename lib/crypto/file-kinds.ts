// Tells what a file is when it is not the PEM that was asked for, and how to get that PEM from it.
import { createPrivateKey, createPublicKey, X509Certificate } from 'node:crypto';
import { orNull } from './errors.js';
import { labelsOf, type PemInput, readAuthorities, textOf, toBuffer, toList } from './pem.js';

export type WantedKind = 'key' | 'certificate' | 'revocation list' | 'pfx';

interface FileKind {
  /** Completes "It is …". */
  readonly name: string;
  readonly holds: readonly WantedKind[];
  /** For where it holds what is wanted. */
  readonly cure?: string;
}

const convert = (command: string): string => `Convert it: ${command}`;

const PFX: FileKind = {
  name: 'a PKCS#12 (pfx) file',
  holds: ['key', 'certificate'],
  cure: 'Pass a key with its certificate as "pfx", or convert it: openssl pkcs12 -in FILE -nodes -out all.pem',
};
const REQUEST: FileKind = {
  name: 'a certificate request (CSR), which an authority answers with the certificate',
  holds: [],
};
const PUBLIC_KEY: FileKind = { name: 'a public key', holds: [] };

const pkcs7 = (form: 'PEM' | 'DER'): FileKind => ({
  name: `a PKCS#7 bundle in ${form}`,
  holds: ['certificate'],
  cure: convert(`openssl pkcs7 -print_certs -inform ${form} -in FILE -out cert.pem`),
});

const BY_LABEL: readonly (readonly [RegExp, FileKind])[] = [
  [
    /^OPENSSH PRIVATE KEY$/,
    { name: 'an OpenSSH key', holds: ['key'], cure: convert('ssh-keygen -p -m PKCS8 -f COPY') },
  ],
  [/^PGP /, { name: 'a PGP block', holds: [] }],
  [/^(PKCS ?#?7|CMS)/, pkcs7('PEM')],
  [/CERTIFICATE REQUEST$/, REQUEST],
  [/CERTIFICATE$/, { name: 'a certificate in PEM', holds: ['certificate'] }],
  [/PRIVATE KEY$/, { name: 'a private key in PEM', holds: ['key'] }],
  [/PUBLIC KEY$/, PUBLIC_KEY],
  [/CRL$/, { name: 'a revocation list in PEM', holds: ['revocation list'] }],
];

// These match DER or BER in hex.
const SEQUENCE = '30(?:[0-7].|80|81..|82....|83......|84........)';
const PKCS7_OID = '06092a864886f70d0107';
const startsAs = (bytes: Buffer, pattern: string): boolean =>
  new RegExp(`^${pattern}`).test(bytes.toString('hex', 0, 64));

export const isPkcs7 = (der: Buffer): boolean => startsAs(der, `${SEQUENCE}${PKCS7_OID}`);

function isDerKey(key: Buffer): boolean {
  // An EncryptedPrivateKeyInfo starts with an algorithm of PKCS#5 or PKCS#12.
  if (startsAs(key, `${SEQUENCE}${SEQUENCE}06..2a864886f70d01(05|0c)`)) return true;
  const types = ['pkcs8', 'pkcs1', 'sec1'] as const;
  return types.some((type) => orNull(() => createPrivateKey({ key, format: 'der', type })));
}

function derKindOf(der: Buffer): FileKind | undefined {
  if (!startsAs(der, SEQUENCE)) return undefined;
  if (startsAs(der, `${SEQUENCE}020103${SEQUENCE}${PKCS7_OID}`)) return PFX;
  if (isPkcs7(der)) return pkcs7('DER');
  if (isDerKey(der)) {
    const cure = convert('openssl pkey -inform DER -in FILE -out key.pem');
    return { name: 'a private key in DER', holds: ['key'], cure };
  }
  if (orNull(() => new X509Certificate(der))) {
    const cure = convert('openssl x509 -inform DER -in FILE -out cert.pem');
    return { name: 'a certificate in DER', holds: ['certificate'], cure };
  }
  if (orNull(() => createPublicKey({ key: der, format: 'der', type: 'spki' }))) return PUBLIC_KEY;
  if (startsAs(der, `${SEQUENCE}${SEQUENCE}020100`)) return REQUEST;
  if (!startsAs(der, `${SEQUENCE}${SEQUENCE}(020101)?${SEQUENCE}06`)) return undefined;
  const cure = convert('openssl crl -inform DER -in FILE -out crl.pem');
  return { name: 'a revocation list in DER', holds: ['revocation list'], cure };
}

function binaryKindOf(bytes: Buffer): FileKind | undefined {
  if (!startsAs(bytes, '(feedfeed|cececece)0000000[12]')) return derKindOf(bytes);
  const command = 'keytool -importkeystore -srckeystore FILE -destkeystore site.pfx -deststoretype PKCS12';
  return { name: 'a Java keystore', holds: ['key', 'certificate', 'pfx'], cure: convert(command) };
}

function kindOf(bytes: Buffer): FileKind | undefined {
  const labels = labelsOf(bytes);
  const labelled = BY_LABEL.find(([pattern]) => labels.some((label) => pattern.test(label)));
  return labelled?.[1] ?? binaryKindOf(bytes);
}

/** Environment variables and secret stores hold files in base64. */
function decodeBase64(text: string): Buffer | undefined {
  return text.length >= 64 && /^[A-Za-z\d+/\s]+=*$/.test(text) ? Buffer.from(text, 'base64') : undefined;
}

export const isPfx = (bytes: Buffer): boolean => derKindOf(bytes) === PFX;

/** Whether it is a key in DER, or a store of keys. */
export const isBinaryKey = (bytes: Buffer): boolean => binaryKindOf(bytes)?.holds.includes('key') ?? false;

function adviceOn({ holds, cure }: FileKind, wanted: WantedKind): string {
  if (holds.includes(wanted) && cure) return cure;
  if (holds.includes(wanted)) return 'It is cut off or damaged.';
  if (wanted === 'pfx') return 'Pass PEM files as "key" and "cert".';
  const other = wanted === 'key' ? 'certificate' : 'key';
  const isSwapped = wanted !== 'revocation list' && holds.includes(other);
  return `${isSwapped ? 'Are the key and the certificate swapped? ' : ''}Pass the ${wanted} in PEM.`;
}

/** Sentences that say what `bytes` are in place of the `wanted` file, and what to do. They never quote the file. */
export function explainWrongFile(bytes: Buffer, wanted: WantedKind): string {
  const kind = kindOf(bytes);
  if (kind) return `It is ${kind.name}. ${adviceOn(kind, wanted)}`;
  const text = textOf(bytes).trim();
  if (text === '') return 'It is empty.';
  const decoded = decodeBase64(text);
  const inner = decoded && kindOf(decoded);
  if (inner) {
    const isBareBody = inner.name.endsWith('DER') && wanted !== 'pfx';
    const cure = isBareBody ? 'Put its BEGIN and END lines around it.' : "Decode it: Buffer.from(text, 'base64')";
    return `It is the base64 of ${inner.name}. ${cure}`;
  }
  if (bytes.includes('\ufffd')) return 'It is a binary file, such as DER or a pfx, that was read as text.';
  if (text.startsWith('{')) return 'It is JSON. A JSON Web Key converts to PEM with crypto.createPrivateKey().';
  if (text.length < 1024 && !/\p{Cc}/u.test(text.replace(/[\x80-\xff]/g, ''))) {
    return 'Pass the contents of the file, not its path.';
  }
  return `It is neither PEM nor DER of a known kind. Export the ${wanted} again.`;
}

/** Node passes over an entry of `ca` that has no certificate. This says so, for a chain that was then refused. */
export function explainEmptyAuthorities(ca: PemInput | undefined): string | undefined {
  const entry = toList(ca).find((source) => readAuthorities(source).length === 0);
  if (!entry) return undefined;
  return `"ca" has an entry without a certificate in PEM. ${explainWrongFile(toBuffer('ca', entry), 'certificate')}`;
}
