import { createHash, X509Certificate } from 'node:crypto';
import { types } from 'node:util';
import { copyBytes, equalBytes } from '../../bytes/index.js';
import { toBytes, type WebTransportHash } from '../../webtransport/w3c/index.js';
import { codedError, invalidType } from '../errors.js';

const MAX_VALIDITY = 14 * 86_400_000;
/** Where a certificate's version stands if it is 3: `[0] { INTEGER 2 }`, first in the part that is signed. */
const VERSION_3 = Uint8Array.of(0xa0, 3, 2, 1, 2);

function isVersion3(der: Uint8Array): boolean {
  const skipHeader = (at: number): number => at + 2 + (der[at + 1] > 0x80 ? der[at + 1] & 0x7f : 0);
  const start = skipHeader(skipHeader(0));
  return equalBytes(der.subarray(start, start + VERSION_3.length), VERSION_3);
}

/** The W3C's "custom certificate requirements". */
function unfitness(der: Uint8Array): string | undefined {
  const certificate = new X509Certificate(der);
  const [from, to] = [Date.parse(certificate.validFrom), Date.parse(certificate.validTo)];
  const keyType = certificate.publicKey.asymmetricKeyType;
  if (!isVersion3(der)) return 'is not X.509 version 3';
  if (keyType !== 'ec' && keyType !== 'ed25519') return `has a key of type ${keyType}, not ECDSA or Ed25519`;
  if (!(to - from <= MAX_VALIDITY)) return 'is valid for more than 14 days';
  if (Date.now() < from) return `is not valid before ${certificate.validFrom}`;
  return Date.now() > to ? `expired on ${certificate.validTo}` : undefined;
}

function digestsOf(hashes: readonly WebTransportHash[]): Uint8Array[] {
  return hashes.flatMap((hash, index) => {
    const name = `serverCertificateHashes[${index}]`;
    if (typeof hash?.algorithm !== 'string') throw invalidType(`${name}.algorithm`, 'a string', hash?.algorithm);
    if (!types.isArrayBuffer(ArrayBuffer.isView(hash.value) ? hash.value.buffer : hash.value)) {
      throw invalidType(`${name}.value`, 'an ArrayBuffer or a view of one', hash.value);
    }
    return hash.algorithm.toLowerCase() === 'sha-256' ? [copyBytes(toBytes(hash.value))] : [];
  });
}

/** The check of a server's chain for `serverCertificateHashes`. Hashes of unknown algorithms match nothing. */
export function hashVerifier(hashes: readonly WebTransportHash[]): (chain: readonly Uint8Array[]) => Error | undefined {
  const digests = digestsOf(hashes);
  return ([leaf]) => {
    const digest = createHash('sha256').update(leaf).digest();
    if (!digests.some((each) => equalBytes(each, digest))) {
      return codedError(
        'ERR_WEBTRANSPORT_CERT_HASH_MISMATCH',
        `The SHA-256 of the server's certificate, ${digest.toString('hex')}, is not in serverCertificateHashes`,
      );
    }
    const problem = unfitness(leaf);
    if (problem === undefined) return undefined;
    return codedError(
      'ERR_WEBTRANSPORT_CERT_UNFIT',
      `The server's certificate cannot be pinned by its hash: it ${problem}. generateCertificate() makes one that can`,
    );
  };
}
