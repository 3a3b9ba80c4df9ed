import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { type CodedError, codedError, invalidOption, orNull } from './errors.js';
import { explainWrongFile, isPkcs7 } from './file-kinds.js';
import { MAX_CHAIN_LENGTH, MIN_OWN_RSA_BITS, MIN_RSA_BITS } from './limits.js';
import {
  isCertificateBlock,
  type PemInput,
  type PemSource,
  readAuthorities,
  readPem,
  toBuffer,
  toList,
} from './pem.js';
import { readPfx } from './pfx.js';

/** These options of `tls.createSecureContext`, in all their forms. */
export interface CredentialOptions {
  key?: PemSource | readonly (PemSource | { pem: PemSource; passphrase?: string })[];
  cert?: PemInput;
  pfx?: PemSource | readonly (PemSource | { buf: PemSource; passphrase?: string })[];
  passphrase?: string;
  /** As in Node, completes the chain of a `cert` that comes alone. */
  ca?: PemInput;
  /** False where node:tls is given the same pfx, and so checks it. Default true. */
  checksMac?: boolean;
}

export interface Credential {
  readonly privateKey: KeyObject;
  /** DER, the leaf first. */
  readonly chain: readonly Uint8Array[];
  readonly leaf: X509Certificate;
  /** The further certificates of a pfx, as PEM. Node trusts them as if they were in `ca`. */
  readonly bundledAuthorities: readonly string[];
}

const hasField = <K extends string>(value: unknown, field: K): value is Record<K, unknown> =>
  typeof value === 'object' && value !== null && field in value;

function readKey(source: PemSource, passphrase: string | undefined): KeyObject {
  const block = readPem('key', source).find(
    ({ label }) => label.endsWith('PRIVATE KEY') && !label.startsWith('OPENSSH'),
  );
  if (!block) {
    const explanation = explainWrongFile(toBuffer('key', source), 'key');
    throw codedError('ERR_OSSL_UNSUPPORTED', `The option "key" has no "BEGIN PRIVATE KEY" block. ${explanation}`);
  }
  try {
    return createPrivateKey({ key: block.pem, passphrase: passphrase ?? '' });
  } catch (cause) {
    if (!block.pem.includes('ENCRYPTED')) {
      throw codedError('ERR_OSSL_UNSUPPORTED', 'The option "key" is damaged, or not PKCS#8, PKCS#1 or SEC1.', cause);
    }
    if (passphrase && (cause as CodedError).code === 'ERR_OSSL_EVP_UNSUPPORTED') {
      const cure = 'Convert it: openssl pkey -provider legacy -provider default -in FILE -aes256 -out key.pem';
      throw codedError(
        'ERR_OSSL_EVP_UNSUPPORTED',
        `The option "key" is encrypted with a legacy cipher. ${cure}`,
        cause,
      );
    }
    const message = `The option "key" is encrypted, and "passphrase" is ${passphrase ? 'wrong' : 'missing'}.`;
    throw codedError('ERR_OSSL_BAD_DECRYPT', message, cause);
  }
}

function readChain(source: PemSource): X509Certificate[] {
  const blocks = readPem('cert', source).filter(isCertificateBlock);
  if (blocks.length === 0) {
    const explanation = explainWrongFile(toBuffer('cert', source), 'certificate');
    throw codedError(
      'ERR_OSSL_PEM_NO_START_LINE',
      `The option "cert" has no "BEGIN CERTIFICATE" block. ${explanation}`,
    );
  }
  try {
    return blocks.map(({ pem }) => new X509Certificate(pem));
  } catch (cause) {
    // Windows exports a PKCS#7 bundle under the label of a certificate.
    if (isPkcs7(Buffer.from(blocks[0].der))) {
      const cure = 'Convert it: openssl pkcs7 -print_certs -in FILE -out cert.pem';
      throw codedError('ERR_OSSL_PEM_ASN1_LIB', `The option "cert" is a PKCS#7 bundle. ${cure}`, cause);
    }
    throw codedError('ERR_OSSL_PEM_ASN1_LIB', 'The option "cert" has a damaged certificate. Export it again.', cause);
  }
}

function mismatch(problem: string): Error {
  return codedError('ERR_OSSL_X509_KEY_VALUES_MISMATCH', `${problem} Pass the key that the certificate was made for.`);
}

/** Finds the leaf by its key, as it need not stand first in a file. */
function pair(certificates: readonly X509Certificate[], keys: readonly KeyObject[]): Credential {
  for (const leaf of certificates) {
    const privateKey = keys.find((key) => leaf.checkPrivateKey(key));
    if (!privateKey) continue;
    const { modulusLength = MIN_OWN_RSA_BITS } = privateKey.asymmetricKeyDetails ?? {};
    if (modulusLength < MIN_OWN_RSA_BITS) {
      throw codedError(
        'ERR_SSL_EE_KEY_TOO_SMALL',
        `The key has only ${modulusLength} bits. Make one of ${MIN_RSA_BITS}.`,
      );
    }
    const chain = [leaf, ...certificates.filter((other) => !other.raw.equals(leaf.raw))].map(({ raw }) => raw);
    return { privateKey, chain, leaf, bundledAuthorities: [] };
  }
  throw mismatch(`No key matches the certificate ${JSON.stringify(certificates[0].subject ?? '')}.`);
}

function completeChain(credential: Credential, ca: PemInput | undefined): Credential {
  if (credential.chain.length > 1 || credential.leaf.subject === credential.leaf.issuer) return credential;
  const authorities = readAuthorities(ca).flatMap(({ pem }) => orNull(() => new X509Certificate(pem)) ?? []);
  const chain = [credential.leaf];
  while (chain.length < MAX_CHAIN_LENGTH) {
    const top = chain[chain.length - 1];
    const issuer = authorities.find((other) => top.checkIssued(other));
    if (!issuer || chain.includes(issuer)) break;
    chain.push(issuer);
  }
  return { ...credential, chain: chain.map(({ raw }) => raw) };
}

function loadPem({ key, cert, passphrase, ca }: CredentialOptions): Credential[] {
  if (toList(key).length > 0 !== toList(cert).length > 0) {
    const [given, missing] = toList(key).length > 0 ? ['key', 'cert'] : ['cert', 'key'];
    throw invalidOption(
      missing,
      `is needed beside "${given}", and is missing or empty. If one PEM holds both, pass it as both.`,
    );
  }
  const keys = toList(key).map((entry) =>
    hasField(entry, 'pem') ? readKey(entry.pem, entry.passphrase ?? passphrase) : readKey(entry, passphrase),
  );
  const credentials = toList(cert).map((source) => completeChain(pair(readChain(source), keys), ca));
  if (keys.some((spare) => !credentials.some(({ leaf }) => leaf.checkPrivateKey(spare)))) {
    throw mismatch('The option "key" has a key that matches no certificate.');
  }
  return credentials;
}

function loadPfx(source: PemSource, passphrase: string | undefined, checksMac: boolean): Credential {
  const { keys, certificates } = readPfx(toBuffer('pfx', source), passphrase ?? '', checksMac);
  const credential = pair(certificates, keys);
  const authorities = certificates.filter((certificate) => certificate !== credential.leaf);
  return { ...credential, bundledAuthorities: authorities.map(String) };
}

/** One credential for each certificate; none if the options name none. Errors have the codes of node:tls. */
export function loadCredentials(options: CredentialOptions): Credential[] {
  const { pfx, passphrase, checksMac = true } = options;
  for (const source of toList(options.ca)) toBuffer('ca', source);
  const bundled = toList(pfx).map((entry) =>
    hasField(entry, 'buf')
      ? loadPfx(entry.buf, entry.passphrase ?? passphrase, checksMac)
      : loadPfx(entry, passphrase, checksMac),
  );
  return [...bundled, ...loadPem(options)];
}
